"""Interleaved binary samples, named by SigMF's datatypes."""

import contextvars
import re
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from avaloc.arrays import Array
from avaloc.errors import InputError

from ..stream import Chunk, Span, clipped_spans
from .recording import CHUNK_FRAMES

_DATATYPE = re.compile(r"([rc])(f32|f64|[iu]8|[iu]16|[iu]32)(?:_([lb])e)?")
# An 8-bit converter's top count, shifted to the top of a wider word, is this much of full scale.
_RAIL = 127 / 128
_NARROW_RAILS = (2**11, 2**13)  # of 12 and 14-bit converters at the bottom of a wider word

# Set by a reader that skips ahead. Its chunks keep their lengths, but hold NaN and cost next to nothing.
PASSING_OVER = contextvars.ContextVar("passing over", default=False)


class Datatype(NamedTuple):
    part: np.dtype  # of a real sample, or of each half of a complex one
    is_complex: bool

    @classmethod
    def parse(cls, name: str, where: str) -> "Datatype":
        if not (match := _DATATYPE.fullmatch(name.strip().lower())):
            raise InputError(
                f"{where}: unknown datatype '{name[:40]}'; expected one like ri16_le, rf32_le or cf32_le"
            )
        domain, word, order = match.groups()
        return cls(np.dtype(f"{'>' if order == 'b' else '<'}{word[0]}{int(word[1:]) // 8}"), domain == "c")

    @property
    def name(self) -> str:
        order = {"<": "_le", ">": "_be", "|": ""}[self.part.str[0]]
        return f"{'c' if self.is_complex else 'r'}{self.part.kind}{8 * self.part.itemsize}{order}"

    @property
    def parts(self) -> int:
        return 2 if self.is_complex else 1

    @property
    def size(self) -> int:
        return self.parts * self.part.itemsize

    @property
    def full_scale(self) -> int:
        return 1 if self.part.kind == "f" else 2 ** (8 * self.part.itemsize - 1)

    @property
    def zero(self) -> int:
        return self.full_scale if self.part.kind == "u" else 0


class Decoder:
    """Turns frames into chunks. Integers become fractions of full scale, as in the sigmf library."""

    def __init__(
        self, datatype: Datatype, channels: int, columns: list[int], scale: float = 1.0, rails: bool = True
    ) -> None:
        self._datatype, self._width = datatype, channels * datatype.parts
        self._picks = [column * datatype.parts + part for column in columns for part in range(datatype.parts)]
        self._outputs = len(columns)
        self._factor = np.float32(scale / datatype.full_scale)
        self._rails = rails and datatype.part.kind != "f"
        self._out = np.empty((CHUNK_FRAMES, len(self._picks)), np.float32)

    def decode(self, frames: Array) -> Chunk:
        """At most CHUNK_FRAMES rows. The chunk is a view that the next call overwrites."""
        if PASSING_OVER.get():
            return Chunk(np.broadcast_to(np.float32("nan"), (self._outputs, len(frames))))
        if self._picks != list(range(self._width)):
            frames = frames.take(self._picks, axis=1)
        clipped = self._at_rails(frames) if self._rails else ()
        values = frames
        if frames.dtype != np.float32:
            values = self._out[: len(frames)]
            with np.errstate(over="ignore", invalid="ignore"):
                values[...] = frames
        if self._datatype.zero:
            values -= self._datatype.zero
        if self._factor != 1:
            values *= self._factor
        return Chunk((values.view(np.complex64) if self._datatype.is_complex else values).T, 0, clipped)

    def decode_bytes(self, frames: Array) -> Chunk:
        """A row of bytes for each frame. Words of 24 bits go to the top of the datatype's 32."""
        part, size = self._datatype.part, frames.shape[1] // self._width
        if size < part.itemsize:
            wide = np.zeros((len(frames), self._width, part.itemsize), np.uint8)
            wide[..., -size:] = frames.reshape(len(frames), self._width, size)
            frames = wide.reshape(len(frames), -1)
        return self.decode(frames.view(part))

    def read(self, file: IO[bytes], frames: int, name: str) -> Iterator[Chunk]:
        """Chunks of the next `frames` frames."""
        buffer = np.empty((min(frames, CHUNK_FRAMES), self._width), self._datatype.part)
        for start in range(0, frames, CHUNK_FRAMES):
            block = buffer[: frames - start]
            if PASSING_OVER.get():
                file.seek(block.nbytes, 1)
            elif file.readinto(block.view(np.uint8).ravel()) != block.nbytes:  # type: ignore[attr-defined]
                raise InputError(f"{name}: the file became shorter while it was being read")
            yield self.decode(block)

    def _at_rails(self, frames: Array) -> tuple[Span, ...]:
        zero, rail = self._datatype.zero, round(self._datatype.full_scale * _RAIL)
        low, high = int(frames.min()), int(frames.max())
        if low <= zero - rail or high >= zero + rail:
            return clipped_spans(frames.T, zero - rail, zero + rail)
        for rail in _NARROW_RAILS:
            if not zero and max(-low, high + 1) == rail and _piles_up(np.abs(frames), rail - 1):
                return clipped_spans(frames.T, 1 - rail, rail - 1)
        return ()


def _piles_up(magnitudes: Array, rail: int) -> bool:
    """A clipped signal sits on the rail; one that merely peaks there is just below it as often."""
    return bool(np.count_nonzero(magnitudes >= rail) > 8 * (np.count_nonzero(magnitudes == rail - 1) + 1))


def whole_frames(size: int, datatype: Datatype, channels: int, name: str) -> int:
    frames, rest = divmod(size, channels * datatype.size)
    if rest:
        raise InputError(
            f"{name}: truncated, or not {channels} × {datatype.name}: it ends {rest} bytes into "
            f"sample {frames + 1}, and a sample takes {channels * datatype.size} bytes"
        )
    return frames


def infinities_as_clipped(samples: Array) -> Chunk:
    """A scope's export says ±∞ for over-range. The largest value beside it stands in."""
    clipped = clipped_spans(samples, -np.inf, np.inf)
    if clipped:
        peak = np.abs(samples).max(axis=1, keepdims=True, where=np.isfinite(samples), initial=0)
        samples = np.clip(samples, -peak, peak)
    return Chunk(samples, 0, clipped)
