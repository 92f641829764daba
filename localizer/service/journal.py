"""The journal: one JSON entry per line, only ever appended to."""

import codecs
import contextlib
import itertools
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import get_args

import msgspec

from avaloc import __version__
from avaloc.errors import InputError
from avaloc.records import FORMAT_VERSION
from avaloc.settings import Settings

from . import seal
from .entries import Damage, Entry, Header, Mark, Unmark
from .lines import Appender, read_lines
from .reserve import Reserve

BLOCK_BYTES = 4096  # the most that one fault of the storage is taken to destroy

_PROBE_BYTES = 16 * BLOCK_BYTES
_OPENING = b'{"type":"journal"'
_HEADER_KEYS = b',"version":1,"at":'
_TYPES = {"status", *(kind.__struct_config__.tag for kind in get_args(Entry))}
_DECODER = msgspec.json.Decoder(Entry)
_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


class _EntryType(msgspec.Struct):
    type: str
    version: int = FORMAT_VERSION


def header(settings: Settings) -> Header:
    tables = msgspec.to_builtins({"solver": settings.solver, "search": settings.search})
    return Header(at=time.time(), avaloc=__version__, settings=tables)


class JournalReader:
    """A journal's intact entries, in order. Other lines are skipped and counted."""

    def __init__(
        self, path: Path, progress: Callable[[float], None] = lambda fraction: None, start: int = 0
    ) -> None:
        self.path, self._progress, self._start = path, progress, start
        self.offset = start  # of the end of the last line that was given whole
        self._skipped: dict[bool, list[int]] = {}  # the count and the first line, by whether they were cut

    def __iter__(self) -> Iterator[Entry]:
        return (entry for entry in self.with_damage() if not isinstance(entry, Damage))

    def with_damage(self) -> Iterator[Entry | Damage]:
        self._skipped = {}
        try:
            with self.path.open("rb") as file:
                size = max(self.path.stat().st_size, 1)
                if not self._start:
                    self._refuse_other_files(file.read(_PROBE_BYTES))
                self.offset = file.seek(self._start)
                for number, line in enumerate(read_lines(file), 1):
                    found = self._parse(_trimmed(line), number)
                    yield from found[:-1]
                    self.offset += len(line)
                    self._progress(self.offset / size)
                    yield from found[-1:]
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None

    def _refuse_other_files(self, head: bytes) -> None:
        """Damage may lie anywhere, so any sign of a journal will do."""
        lines = [line for line in map(_trimmed, head.splitlines()) if line]
        if not lines or any(_version(line) == FORMAT_VERSION or seal.was_sealed(line) for line in lines):
            return
        if version := _version(lines[0]):
            raise self._too_new(version, 1)
        is_begun = _OPENING.startswith(lines[0][: len(_OPENING)].rstrip(b"\0")) or _HEADER_KEYS in lines[0]
        is_ruin = self.path.suffix == ".jsonl" and len(head) <= 2 * BLOCK_BYTES and not _is_text(head)
        if not (is_begun or is_ruin):
            raise InputError(f"{self.path}: not an avaloc journal")

    def _too_new(self, version: int, number: int) -> InputError:
        return InputError(
            f"{self.path}, line {number}: version {version}; this release reads {FORMAT_VERSION}"
        )

    def _parse(self, line: bytes, number: int) -> list[Entry | Damage]:
        if not line:
            return []
        is_intact = seal.is_intact(line)
        if is_intact or not seal.was_sealed(line):
            with contextlib.suppress(*_UNREADABLE):
                envelope = msgspec.json.decode(line, type=_EntryType)
                if envelope.version <= FORMAT_VERSION:
                    return [] if envelope.type == "status" else [_DECODER.decode(line)]  # as `receive` prints
                if is_intact:  # else it is the digit that is damaged
                    raise self._too_new(envelope.version, number)
        damage = Damage(is_cut=_is_cut(line))
        self._skipped.setdefault(damage.is_cut, [0, number])[0] += 1
        return [damage, *_decoded(seal.salvage(line))]

    @property
    def warning(self) -> str:
        told = [
            f"{'incomplete' if is_cut else 'damaged'} line {first}"
            + (f" and {count - 1} more" if count > 1 else "")
            for is_cut, (count, first) in self._skipped.items()
        ]
        since = " after the checkpoint" if self._start else ""
        return f"{self.path}: skipped {', and '.join(told)}{since}" if told else ""


def _trimmed(line: bytes) -> bytes:
    return line.removeprefix(codecs.BOM_UTF8).strip()


def _version(line: bytes) -> int | None:
    """If the line is one of our records."""
    try:
        envelope = msgspec.json.decode(line, type=_EntryType)
    except _UNREADABLE:
        return None
    return envelope.version if envelope.type in _TYPES else None


def _is_text(data: bytes) -> bool:
    return "\ufffd" not in data.decode(errors="replace") and b"\0" not in data


def _is_cut(line: bytes) -> bool:
    """Whether it is the beginning of a line, perhaps with the zeros that a power cut leaves."""
    try:
        msgspec.json.decode(line.rstrip(b"\0"))
    except _UNREADABLE as error:
        return "truncated" in str(error) and _version(line.rstrip(b"\0") + b"}") is None
    return False


def _decoded(lines: Iterable[bytes]) -> Iterator[Entry]:
    for line in lines:
        with contextlib.suppress(*_UNREADABLE):
            yield _DECODER.decode(line)


def _encoded(entry: Entry) -> bytes:
    return seal.sealed(msgspec.json.encode(entry))


def rescued(reserve: Reserve) -> list[Entry]:
    """The entries that a full disk kept out of the journal."""
    lines = map(_trimmed, reserve.missing())
    return list(_decoded(line for line in lines if seal.is_intact(line) or not seal.was_sealed(line)))


class Journal:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.file, self.reserve = Appender(path), Reserve(path)
        self._forget()

    def _forget(self) -> None:
        self.unstored = 0  # actions that are neither in the file nor in the reserve
        self.is_whole = True  # the two of them lack no pulse, but for those in `_waiting`
        self._waiting: list[bytes] = []
        self._whole_to = 0

    @property
    def used(self) -> bool:
        return self.path.is_file() and self.path.stat().st_size > 0

    def open(self) -> None:
        if self.used:
            next(iter(JournalReader(self.path)), None)  # never append to someone's other file
        self.file.open()
        self.reserve.claim()

    def close(self) -> None:
        self.file.close()
        self.tidy()
        self.reserve.release()

    def write(self, entry: Entry, is_rescued: bool = False) -> None:
        if not self.file.is_behind:
            self._whole_to = self.file.size
        self._append(_encoded(entry), is_rescued)
        if type(entry) is Mark and not entry.marked:  # far enough behind it that no one fault takes both
            self._append(b" " * BLOCK_BYTES + _encoded(Unmark(**msgspec.structs.asdict(entry))), is_rescued)

    def _append(self, line: bytes, is_rescued: bool) -> None:
        self.file.append(line)
        if self.file.is_behind and self.is_whole and not is_rescued:
            self._waiting.append(line)
            self.is_whole = not self.file.dropped

    def secure(self, action: Entry, stands_alone: bool) -> None:
        """If the disk refused the action just written, put it into the reserve, with the pulses before it.

        Those may not fit. Then it goes there only if it `stands_alone`: a mark without its victim's pulses
        would be dropped.
        """
        if not self.file.is_behind:
            return
        self.is_whole = self.is_whole and self.reserve.add(self._whole_to, self._waiting, with_pulses=True)
        self._waiting, line = [], _encoded(action)
        if not (
            self.is_whole or (stands_alone and self.reserve.add(self._whole_to, [line], with_pulses=False))
        ):
            self.unstored += 1

    def tidy(self) -> None:
        """Call it once the file is synced."""
        if not self.file.is_behind:
            self.reserve.clear()
            self._forget()

    def put_aside(self) -> Path | None:
        """Rename the file after the time of its last entry, and begin an empty one."""
        self.file.flush()
        aside = None
        if self.used:
            stamp = time.strftime("%Y%m%d-%H%M%S", time.localtime(self.path.stat().st_mtime))
            aside = unused(self.path.with_stem(f"{self.path.stem}-{stamp}"))
            self.path.rename(aside)
        self.file.close()
        self.reserve.clear()
        self._forget()
        self.file = Appender(self.path)
        self.file.open()
        return aside

    @property
    def warning(self) -> str:
        if self.file.problem:
            return f"The journal cannot be written ({self.file.problem}). The search goes on; do not restart."
        return f"The journal lacks {self.file.dropped} entries." if self.file.dropped else ""


def unused(path: Path) -> Path:
    """`path`, or the first of its numbered siblings that does not exist."""
    numbered = (path.with_stem(f"{path.stem}-{n}") for n in itertools.count(2))
    return next(name for name in itertools.chain([path], numbered) if not name.exists())
