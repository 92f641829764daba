"""What every source of samples looks like to the flowgraph."""

import abc
from dataclasses import dataclass
from typing import NamedTuple, Self

import msgspec
import numpy as np

from avaloc.arrays import Array

_SHORTENED_GAP_S = 3  # long enough for every filter to empty, and for the status to tell of it


class StreamInfo(msgspec.Struct, frozen=True, kw_only=True):
    name: str  # the file or device, for messages
    rate: float  # as achieved, in S/s
    channels: int  # 1 to 3
    centre_hz: float | None = None  # of complex samples; None for real ones
    unit: str = "fs"  # of the samples: "V", "T", or "fs" for fractions of full scale
    length: int | None = None  # samples per channel; None for no end
    live: bool = False  # samples arrive in step with the wall clock
    epoch: float | None = None  # Unix time of the first sample of a recording
    coherent: bool = True  # the channels share one clock
    # Set on a recording of the bandpass's output, which must not be filtered twice: bandwidth, transition.
    filtered_hz: tuple[float, float] | None = None
    staged: str = ""  # as in a Pulse

    @property
    def dtype(self) -> type[np.float32] | type[np.complex64]:
        return np.float32 if self.centre_hz is None else np.complex64


class Span(NamedTuple):
    start: int
    stop: int


@dataclass(frozen=True)
class Chunk:
    """Consecutive samples. Time is the sample count, so whatever is missing must be counted in `lost`."""

    samples: Array  # (channels, n) of the stream's dtype, in any memory order; NaN for no data; n may be 0
    lost: int = 0  # samples missing just before these
    clipped: tuple[Span, ...] = ()  # where any channel was over range, as indices into `samples`


class Source(abc.ABC):
    """A file, device or simulation. Constructors do no I/O; a closed source can be opened again."""

    problem = ""  # why no samples are arriving, while that lasts
    # Of a device, by time.monotonic():
    age_s = 0.0  # of the last sample that `read` gave, at the least
    idle_at = 0.0  # when it last had nothing to give

    def __init__(self) -> None:
        self.warnings: list[str] = []  # for the operator; reception goes on
        self.topics: dict[str, str] = {}  # as in a Status

    @abc.abstractmethod
    def open(self) -> StreamInfo:
        """Raises InputError or DeviceError."""

    @abc.abstractmethod
    def read(self) -> Chunk | None:
        """The next samples, valid until the next call, or None at the end.

        A device returns within 0.2 s, with an empty chunk if need be.
        """

    def due(self) -> float | None:
        """Since when the next sample has been there, by time.monotonic(). None if it waits to be read."""
        return None

    def skip(self, count: int) -> int:
        """Pass over at most so many samples, more cheaply than by reading them. Gives their number."""
        return 0

    @abc.abstractmethod
    def close(self) -> None:
        """Safe to call at any time, and more than once."""

    def __enter__(self) -> Self:
        self.info = self.open()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def clipped_spans(samples: Array, low: float, high: float) -> tuple[Span, ...]:
    """Where (channels, n) real samples reach `low` or `high`. Crests of one carrier join into one span."""
    if not samples.size or (samples.min() > low and samples.max() < high):
        return ()
    hits = np.flatnonzero(((samples <= low) | (samples >= high)).any(axis=0))
    runs = np.split(hits, np.flatnonzero(np.diff(hits) > 64) + 1)
    return tuple(Span(int(run[0]), int(run[-1]) + 1) for run in runs if run.size)


def shortened(lost: int, rate: float, least_s: int = _SHORTENED_GAP_S) -> tuple[int, int]:
    """A gap as samples to fill with NaN and whole seconds to skip, since filling hours would take hours."""
    seconds = max(0, int(lost / rate) - least_s)
    return lost - round(seconds * rate), seconds


def from_mixers(samples: Array) -> Array:
    """Real samples behind mixers, as complex ones around the oscillator.

    A real tone is two complex ones of half its amplitude. Whichever side the oscillator is on, one of them
    has the carrier's own offset and phase, and the bandpass removes the other.
    """
    return (2 * samples).astype(np.complex64)
