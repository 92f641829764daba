"""A scope or radio as a source: read by its own thread, watched, and reopened when it fails."""

import abc
import collections
import contextlib
import math
import threading
import time
from collections.abc import Callable
from typing import TypeVar

import msgspec
import numpy as np

from avaloc.errors import AvalocError, DeviceError

from .standstill import StandstillWatch
from .stream import Chunk, Source, Span, StreamInfo
from .timeline import Batch, Loss, Placed, Timeline

_IDLE_S = 0.3  # without samples, before none are taken to be on their way
_SILENT_S = 0.8  # and before that is reported
_REOPEN_S = 2.0  # without samples, before the device is closed and opened again
_UNUSABLE_S = 3.0  # longer than the timeline ever holds good samples back
_RETRY_S = 0.3
_READ_S = 0.1
_CLOSE_S = 1.0  # on closing, a driver that has not answered for so long is abandoned
_IN_FLIGHT_S = 0.3  # samples this recent may still arrive, so they are not yet called lost
_QUEUE_BYTES = 48 << 20  # 4 s of a scope; then the driver's own buffer fills

T = TypeVar("T")

# Takes a topic and a text, which replaces the last one on that topic. An empty text withdraws it.
Warn = Callable[[str, str], None]


def times(count: int) -> str:
    return "once" if count == 1 else f"{count} times"


class Link(abc.ABC):
    """One device's driver. A single thread makes every call; failures are DeviceErrors."""

    patience_s = 0.0  # how long it normally gives nothing
    started: float | None = None  # time.monotonic() at the first sample, if `open` can tell

    @abc.abstractmethod
    def open(self) -> StreamInfo:
        """Find the device and start it. A later call finds the same one."""

    @abc.abstractmethod
    def poll(self) -> list[Batch]:
        """Wait briefly for samples."""

    @abc.abstractmethod
    def close(self) -> None:
        """Never fails, whatever state the device is in."""


class Device(Source):
    """With `locating`, a device that cannot give field vectors is refused."""

    def __init__(self, duration_s: float | None, locating: bool) -> None:
        super().__init__()
        self.duration_s, self.locating = duration_s, locating
        self._reader: _Drain | None = None

    @abc.abstractmethod
    def _link(self, warn: Warn) -> Link: ...

    def open(self) -> StreamInfo:
        self.close()
        self.problem, self.warnings, self._position = "", [], 0
        topics: dict[str, str] = {}

        def warn(topic: str, text: str) -> None:
            topics[topic] = text
            self.warnings = list(filter(None, topics.values()))
            self.topics = {text: topic for topic, text in topics.items()}

        self._reader = reader = _Drain(self._link(warn), warn)
        try:
            info = reader.begin()
        except BaseException:
            self.close()
            raise
        length = None if self.duration_s is None else round(self.duration_s * info.rate)
        self.info = msgspec.structs.replace(info, live=True, length=length)
        return self.info

    def read(self) -> Chunk | None:
        reader, length = self._reader, self.info.length
        if reader is None or (length is not None and self._position >= length):
            return None
        placed = reader.take()
        self.problem = reader.problem()
        if placed is None and reader.silence_s() > _IDLE_S:
            self.idle_at = time.monotonic()
        if placed is None:
            nothing = Batch(np.empty((self.info.channels, 0), self.info.dtype), time.monotonic())
            placed = Placed(reader.overdue() if self.problem else 0, nothing)
        # A batch that waited in the driver is older than its arrival shows.
        arrived = min(placed.batch.arrived, reader.timeline.due(placed.start + len(placed.batch)))
        self.age_s = time.monotonic() - arrived + (reader.timeline.delay_s or 0.0)
        return self._advance(*placed)

    def due(self) -> float | None:
        if (reader := self._reader) is None or not reader.timeline.begun:
            return time.monotonic()
        return max(reader.timeline.due(self._position), self.idle_at)

    def skip(self, count: int) -> int:
        if self.info.length is not None:
            count = min(count, self.info.length - self._position)
        self._position += count
        if reader := self._reader:
            reader.discard(self._position)
        return count

    def close(self) -> None:
        if (reader := self._reader) is not None:
            reader.end()
            self._reader = None  # only now, so that a second caller also waits for the device

    def measured_rate(self) -> float | None:
        """Samples received per second of the computer's clock, leaving out the gaps that were announced."""
        return None if self._reader is None else self._reader.timeline.measured_rate()

    def measured_delay(self) -> float | None:
        """The least time from a sample's being taken to its arrival. None if the start cannot be timed."""
        return None if self._reader is None else self._reader.timeline.delay_s

    def _advance(self, start: int, batch: Batch) -> Chunk:
        """The part of a batch that is neither already counted as lost nor past the end."""
        end = self.info.length if self.info.length is not None else start + len(batch)
        lost = max(0, min(start, end) - self._position)
        first = max(0, self._position - start)
        samples = batch.samples[:, first : max(0, end - start)]
        count = samples.shape[1]
        self._position += lost + count
        spans = (Span(max(0, a - first), min(count, b - first)) for a, b in batch.clipped)
        return Chunk(samples, lost, tuple(span for span in spans if span.start < span.stop))


class _Drain(threading.Thread):
    """Keeps the driver drained while the flowgraph is busy, and lets the flowgraph run on if it hangs."""

    def __init__(self, link: Link, warn: Warn) -> None:
        super().__init__(name="avaloc device", daemon=True)
        self._link, self._warn = link, warn
        self._changed = threading.Condition()
        self._queue: collections.deque[Placed] = collections.deque()
        self._queued_bytes = 0
        self._ending = False
        self._standstills = StandstillWatch()
        self._asked = math.inf  # when the call that the driver is now in began
        self._info: StreamInfo | None = None
        self._failure: Exception | None = None  # ends the run
        self._fault = ""  # lasts until samples flow again

    def begin(self) -> StreamInfo:
        self._standstills.start()
        self.start()
        with self._changed:
            self._changed.wait_for(lambda: self._info or self._failure or self._ending)
        if self._info is None:
            raise self._failure or DeviceError("stopped while the device was opening")
        return self._info

    def take(self) -> Placed | None:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._failure or self._ending, _READ_S)
            if self._failure is not None:
                raise self._failure
            return self._pop() if self._queue else None

    def discard(self, position: int) -> None:
        """Drop the batches that end before it."""
        with self._changed:
            while self._queue and self._queue[0].start + len(self._queue[0].batch) <= position:
                self._pop()

    def _pop(self) -> Placed:
        placed = self._queue.popleft()
        self._queued_bytes -= placed.batch.samples.nbytes
        self._changed.notify_all()
        return placed

    def silence_s(self) -> float:
        return self._standstills.awake_s(self._heard)

    def problem(self) -> str:
        if self._fault or self._queue or self._info is None:
            return self._fault
        if self.silence_s() > _SILENT_S + self._link.patience_s:
            return f"{self._info.name} has stopped delivering samples"
        if self._standstills.awake_s(self._used) > _UNUSABLE_S + self._link.patience_s:
            return f"{self._info.name} loses samples so often that none can be used"
        return ""

    def overdue(self) -> int:
        """The position up to which samples can no longer be expected."""
        return self.timeline.position(time.monotonic() - _IN_FLIGHT_S - self._link.patience_s)

    def end(self) -> None:
        self._standstills.end()
        with self._changed:
            self._ending = True
            self._changed.notify_all()
        if self.is_alive():
            self.join(max(_CLOSE_S - max(time.monotonic() - self._asked, 0), _READ_S))

    def run(self) -> None:
        try:
            with contextlib.closing(self._link):
                info = self._link.open()
                self._hear(usable=True)
                self.timeline = Timeline(info.rate, self._heard, self._link.started)
                with self._changed:
                    self._info = info
                    self._changed.notify_all()
                self._supervise(info)
        except Exception as error:
            with self._changed:
                self._failure = error
                self._changed.notify_all()

    def _supervise(self, info: StreamInfo) -> None:
        gap = Loss.NONE
        while not self._ending:
            try:
                if gap is not Loss.NONE:
                    self._reopen(info)
                self._stream(info.name, gap)
            except AvalocError as error:
                self._put(self.timeline.break_off())
                self._fault, gap = str(error), Loss.BEFORE
                self._link.close()
                with self._changed:
                    self._changed.wait_for(lambda: self._ending, _RETRY_S)

    def _reopen(self, info: StreamInfo) -> None:
        try:
            now = self._ask(self._link.open)
        except AvalocError as error:
            raise DeviceError(f"waiting for {info.name}: {error}") from None
        if now != info:
            raise DeviceError(f"{info.name} came back with another rate or other channels: restart avaloc")

    def _stream(self, name: str, gap: Loss) -> None:
        waiting_since = time.monotonic()
        while not self._ending:
            batches = self._ask(self._link.poll)
            if not batches:
                # Reopening can void a calibration, so only a silence that was watched throughout counts.
                if self._standstills.awake_s(waiting_since) > _REOPEN_S + self._link.patience_s:
                    raise DeviceError(f"{name} has stopped delivering samples")
                continue
            if batches[0].gap is Loss.NONE:
                batches[0].gap = gap
            self._hear(usable=bool(self._fault))
            self._fault, gap = "", Loss.NONE
            awake_s = self._standstills.awake_s()
            placed = [each for batch in batches for each in self.timeline.add(batch, awake_s)]
            self._put(placed)
            self._hear(usable=not self.timeline.begun or any(len(each.batch) for each in placed))
            waiting_since = self._heard
            self._check_pace(name)

    def _ask(self, call: Callable[[], T]) -> T:
        self._asked = time.monotonic()
        try:
            return call()
        finally:
            self._asked = math.inf

    def _hear(self, usable: bool) -> None:
        self._heard = time.monotonic()
        if usable:
            self._used = self._heard

    def _check_pace(self, name: str) -> None:
        timeline = self.timeline
        if timeline.unannounced:
            self._warn(
                "shortfall",
                f"{name} delivered {timeline.unannounced / timeline.rate:.2f} s of signal too little for the "
                "time elapsed; if this grows, lower the rate or use another USB port",
            )
        if timeline.too_fast:
            self._warn("surplus", f"{name} samples faster than it claims, so frequencies will read low")

    def _put(self, batches: list[Placed]) -> None:
        for placed in batches:
            with self._changed:
                self._changed.wait_for(lambda: self._queued_bytes < _QUEUE_BYTES or self._ending)
                self._queue.append(placed)
                self._queued_bytes += placed.batch.samples.nbytes
                self._changed.notify_all()
