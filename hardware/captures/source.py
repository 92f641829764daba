"""Any capture file as a source: finds the format, picks the channels and checks the band."""

import contextlib
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from avaloc import band
from avaloc.errors import InputError
from avaloc.settings.files import CaptureSettings

from ..stream import Chunk, Source, StreamInfo, clipped_spans, from_mixers
from . import file_meta, foreign, picoscope_mat, raw, scope_text, sigmf_reader, wav
from .binary import PASSING_OVER
from .recording import CHUNK_FRAMES, Recording, merged, side_by_side
from .sigmf_meta import COLLECTION, DATA, META

MAX_GAP_S = 86_400.0  # in all

_FASTEST_SOUND_CARD = 768e3  # S/s
_ARCHIVES = (".sigmf", ".tar", ".gz", ".tgz", ".xz", ".bz2", ".zip")
_TEXT_START = re.compile(rb"(\xef\xbb\xbf)?([A-Za-z]{3,8}[,;\t]|X,CH|Record Length,)[ -~]{8}")


def capture_source(settings: CaptureSettings) -> Source:
    return _CaptureFile(settings)


class _CaptureFile(Source):
    def __init__(self, settings: CaptureSettings) -> None:
        super().__init__()
        self._settings = settings
        self._chunks: Iterator[Chunk] = iter(())
        self._held: Chunk | None = None  # after a gap that outlasted a skip
        self._mixed = False

    def open(self) -> StreamInfo:
        settings = self._settings
        if settings.oscillator_hz and settings.centre_hz is not None:
            raise InputError(
                f"{settings.path}: --oscillator is for real samples and --centre for I and Q; give only one"
            )
        with _read_errors(settings.path):
            recording = _read(Path(settings.path), settings)
        if not recording.frames:
            raise InputError(f"{recording.name}: holds no samples")
        rate, centre_hz = _rate_and_centre(recording, settings)
        self._mixed = centre_hz is not None and not recording.is_complex
        _check_band(recording, rate, centre_hz, settings)
        if (lost := sum(recording.gaps.values())) > MAX_GAP_S * rate:
            raise InputError(
                f"{recording.name}: its gaps add up to {lost / rate:.3g} s, over the limit of a day"
            )
        columns = _choose(recording, settings.channels)
        self.warnings[:] = recording.warnings
        self._chunks = recording.chunks(columns)
        return StreamInfo(
            name=recording.name,
            staged=Path(recording.name).name[-100:],
            rate=rate,
            channels=len(columns),
            centre_hz=centre_hz,
            unit=recording.unit,
            length=recording.frames + lost,
            epoch=recording.epoch,
            coherent=recording.coherent,
            filtered_hz=recording.filtered_hz,
        )

    def _next(self) -> Chunk | None:
        held, self._held = self._held, None
        with _read_errors(self._settings.path):
            return held or next(self._chunks, None)

    def skip(self, count: int) -> int:
        passed = 0
        before = PASSING_OVER.set(True)
        try:
            while count - passed >= CHUNK_FRAMES and (chunk := self._next()):
                length = chunk.lost + chunk.samples.shape[1]
                if passed + length > count:
                    self._held = chunk
                    break
                passed += length
        finally:
            PASSING_OVER.reset(before)
        return passed

    def read(self) -> Chunk | None:
        if (chunk := self._next()) is None:
            return None
        samples, clipped = chunk.samples, chunk.clipped
        if level := self._settings.clip_level:
            parts = np.vstack([samples.real, samples.imag]) if np.iscomplexobj(samples) else samples
            clipped = merged([*clipped, *clipped_spans(parts, -level, level)])
        if self._mixed:
            samples = from_mixers(samples)
        return Chunk(samples, chunk.lost, clipped)

    def close(self) -> None:
        self._chunks = iter(())  # the generator closes its files as it is dropped
        self._held = None


@contextlib.contextmanager
def _read_errors(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror or error}") from None
    except (
        tarfile.TarError,
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
        EOFError,
        NotImplementedError,
    ) as error:
        raise InputError(
            f"{path}: truncated, damaged or not an archive: {str(error).splitlines()[0].rstrip(':')}"
        ) from None


def _read(path: Path, settings: CaptureSettings) -> Recording:
    if "\0" in settings.path or not settings.path:
        raise InputError(f"'{settings.path}' is not the name of a capture")
    suffix = path.suffix.lower()
    if not path.is_file():
        return _read_by_stem(path, settings)
    if suffix == META or (suffix == DATA and (path.with_suffix(META).is_file() or not settings.rate)):
        return sigmf_reader.read_pair(path)
    if suffix == COLLECTION:
        return sigmf_reader.read_collection(path)
    if suffix in _ARCHIVES:
        return sigmf_reader.read_archive(path)
    with path.open("rb") as file:
        start = file.read(512)
    if not start:
        raise InputError(f"{path}: the file is empty")
    if suffix in wav.SUFFIXES or start.startswith(wav.MAGICS):
        return wav.read(path, settings)
    if suffix == ".mat" or start.startswith(b"MATLAB "):
        return picoscope_mat.read(path)
    if suffix in (".csv", ".txt", ".tsv") or _TEXT_START.match(start):
        return scope_text.read(path, settings)
    if not settings.rate and sigmf_reader.is_dataset(path):
        return sigmf_reader.read_pair(path.with_suffix(META))
    # With a datatype, the user says that the file is bare samples, whatever its name or its neighbour.
    if (headers := file_meta.headers_of(path)) and (headers == path or not settings.datatype):
        return file_meta.read(path, headers)
    if not settings.datatype and (refusal := foreign.refusal(path, start)):
        raise InputError(refusal)
    return raw.read(path, settings)


def _read_by_stem(path: Path, settings: CaptureSettings) -> Recording:
    for suffix in (META, DATA, COLLECTION, ".sigmf"):
        if (named := Path(f"{path}{suffix}")).is_file():
            return _read(named, settings)
    if members := raw.file_set(path):
        return side_by_side(str(path), [_read(member, settings) for member in members])
    cause = "a folder; name a capture in it" if path.is_dir() else "not a regular file"
    raise InputError(f"{path}: {cause if path.exists() else 'no such file'}")


def _rate_and_centre(recording: Recording, settings: CaptureSettings) -> tuple[float, float | None]:
    """A setting overrides the file, but not silently."""
    name, rate = recording.name, settings.rate or recording.rate
    if rate is None:
        raise InputError(f"{name}: states no sample rate; give --rate")
    if recording.rate and abs(rate / recording.rate - 1) > 1e-7:
        recording.warnings.append(
            f"{name}: states {recording.rate:.9g} S/s, but is read at {rate:.9g} S/s as asked"
        )
    if not recording.is_complex:
        return rate, settings.oscillator_hz or None
    # A recording of a sound card is complex, around the oscillator, and may be played with its settings.
    if settings.oscillator_hz and settings.oscillator_hz != recording.centre_hz:
        advice = "give --centre instead" if recording.centre_hz is None else "leave it out"
        raise InputError(f"{name}: holds I and Q, but --oscillator is for real samples; {advice}")
    centre_hz = recording.centre_hz if settings.centre_hz is None else settings.centre_hz
    if centre_hz is None:
        raise InputError(
            f"{name}: complex samples without a centre frequency (core:frequency); give --centre"
        )
    if recording.centre_hz not in (None, centre_hz):
        recording.warnings.append(
            f"{name}: states a centre of {recording.centre_hz:.9g} Hz, but is read at {centre_hz:.9g} Hz"
        )
    return rate, centre_hz


def _check_band(
    recording: Recording, rate: float, centre_hz: float | None, settings: CaptureSettings
) -> None:
    if settings.oscillator_hz and not recording.is_complex:
        problem = band.mixer_shortfall(rate, settings.oscillator_hz)
    else:
        problem = band.shortfall(rate, centre_hz, undersampled=settings.undersampled)
    if not problem:
        return
    advice = []
    if centre_hz is None and rate < band.MIN_REAL_RATE:
        if recording.advice:
            advice.append(recording.advice)
        if rate <= _FASTEST_SOUND_CARD:
            advice.append("if it was recorded behind mixers, give --oscillator")
        if band.folds_clear(rate):
            advice.append("if a bandpass before the converter let nothing else through, give --undersampled")
    raise InputError("; ".join([f"{recording.name}: {problem}", *advice]))


def _choose(recording: Recording, choice: str) -> list[int]:
    """Indices of the chosen channels. A scope's letter or number is its label; elsewhere A is the first."""
    names = recording.channels
    if not choice.strip():
        if len(names) > 3:
            recording.warnings.append(
                f"{recording.name}: has {len(names)} channels; reading {', '.join(names[:3])} "
                "(--channels chooses others)"
            )
        return list(range(min(3, len(names))))
    known = {str(index + 1): index for index in range(len(names))}
    known |= {name if name.isalpha() else chr(ord("A") + index): index for index, name in enumerate(names)}
    wanted = re.findall(r"\d+|[^\s,;]", re.sub(r"CH ?(?=\d)", "", choice.upper()))
    if set(wanted) <= set(names):
        known = {name: index for index, name in enumerate(names)}
    for name in wanted:
        if name not in known:
            raise InputError(f"{recording.name}: has no channel {name}; it has {', '.join(names)}")
    columns = [known[name] for name in wanted]
    if not 0 < len(set(columns)) == len(columns) <= 3:
        raise InputError(f"--channels {choice}: choose one to three different channels")
    return columns
