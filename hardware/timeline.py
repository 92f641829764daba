"""Where a device's samples belong in time.

Time is the sample count, but drivers seldom say how much they dropped, and some not even that they did. The
wall clock does. A batch's *lag* is how much later it arrived than its position implies:

    lag │    x                 x
        │     x                 x
        │      x                 x x x x x    ← a floor that stays: this much was lost
      0 │ x x   x x x x x x x
        └──────────────────────────────────── time
           a backlog drains

Late batches are held until the lag shows which of the two it is. A process with too little CPU has a
backlog that grows as a steady loss would. It cannot tell them apart, so it drops what it has held.
"""

import enum
import math
from dataclasses import dataclass
from typing import NamedTuple

from avaloc.arrays import Array

from .stream import Span

ON_TIME_S = 0.025  # smaller losses add up until they reach this
_FLOOR_S = 0.008  # lags this close are the same floor
_MIN_BATCHES = 6
_SETTLE_KNOWN_S = 0.08  # how long a floor must last when a gap is certain
_SETTLE_SUSPECTED_S = 0.6
_MAX_HOLD_S = 2.0  # steady loss has no floor
_STRETCH_S = 0.5
_DRIFT = 200e-6  # of the sample clock against the computer's
_FASTEST = 1.01  # of its stated rate, for a device that is believed
_DELAY_S = 3.0  # the delay is measured for so long: later, the clocks' drift would add to it
_DISTRUST_S = 10.0  # for so long after a gap, early arrivals mean that the gap was overestimated


class Loss(enum.Enum):
    """What is known of missing samples whose number is unknown."""

    NONE = enum.auto()
    BEFORE = enum.auto()  # just before the batch
    NEAR = enum.auto()  # before it or somewhere in it
    TIMED = enum.auto()  # just before it, and `arrived` is exact


@dataclass
class Batch:
    samples: Array  # (channels, n), not reused by the driver
    arrived: float  # time.monotonic()
    clipped: tuple[Span, ...] = ()
    skipped: int = 0  # samples known to be missing just before these
    gap: Loss = Loss.NONE

    def __len__(self) -> int:
        return int(self.samples.shape[1])


class Placed(NamedTuple):
    start: int
    batch: Batch


class _Anchor(NamedTuple):
    """The least late batch of one stretch of time."""

    stretch: int
    arrived: float
    samples: int


class Timeline:
    def __init__(self, rate: float, started: float, first_taken: float | None = None) -> None:
        """`first_taken` is when the device took its first sample, if that is known."""
        self.rate = rate
        self.delay_s: float | None = None  # the least time from a sample's being taken to its arrival
        self._first_taken = first_taken
        self.begun = False  # time 0 is the first sample, or the start if a fault comes first
        self.unannounced = 0  # samples that only the clock showed to be missing
        self.too_fast = False  # more samples came than the time since the start can hold
        self._started = self._origin = started
        self._seen = 0  # the position after the last batch, if no further gap is found
        self._end = 0  # the position after the last placed batch
        self._trusted_from = 0
        self._held: list[Batch] = []
        self._lags: list[float] = []
        self._marks: list[_Anchor] = []  # the first stretch and the latest two

    def position(self, now: float) -> int:
        """How many samples should have arrived. Asking fixes time 0."""
        self.begun = True
        return int((now - self._origin) * self.rate)

    def due(self, position: int) -> float:
        """When that sample arrives, if it is on time. A device that runs too fast cannot make it sooner."""
        seconds = position / self.rate
        return max(self._origin + seconds, self._started + seconds / _FASTEST)

    def measured_rate(self) -> float | None:
        """Samples per second of the clock, counting the gaps that were announced. None if it is too soon."""
        if len(self._marks) < 3:
            return None
        first, last = self._marks[0], self._marks[-2]  # the very last is not final yet
        return (last.samples - first.samples) / (last.arrived - first.arrived)

    def add(self, batch: Batch, awake_s: float = math.inf) -> list[Placed]:
        """The batches whose place is now certain, in order. The process last stood still `awake_s` ago."""
        length = batch.skipped + len(batch)
        if not length:
            if not self.begun:  # the device is alive, but not ready to begin
                self._started = self._origin = batch.arrived
                self._first_taken = None
            return []
        if awake_s < _MAX_HOLD_S:
            self._drop_doubtful(batch)
        placed = self._flush() if batch.gap is not Loss.NONE else []
        if not self.begun:
            self._origin, batch.gap, self.begun = batch.arrived - length / self.rate, Loss.NONE, True
        self._seen += length
        self._measure_delay(batch)
        self.too_fast = self._seen / self.rate > _FASTEST * (batch.arrived - self._started) + 0.5
        lag = batch.arrived - self._origin - self._seen / self.rate
        self._held.append(batch)
        self._lags.append(lag)

        gap = self._held[0].gap
        if gap is Loss.NONE and (lag <= ON_TIME_S or self.too_fast):
            self._follow_clock(lag, length)
            return placed + self._release(len(self._held))
        if gap is Loss.TIMED or lag <= 0:
            return placed + self._close_gap(lag)
        if awake_s < _SETTLE_SUSPECTED_S and gap is not Loss.BEFORE:
            return placed  # a backlog can stay level too
        floor = self._floor()
        return placed if floor is None else placed + self._close_gap(floor)

    def break_off(self) -> list[Placed]:
        """The device has failed. Time goes on, and what is held is placed as well as can be."""
        self.begun = True
        return self._flush()

    def _measure_delay(self, batch: Batch) -> None:
        taken_s = self._seen / self.rate
        if batch.gap is not Loss.NONE or self.unannounced or taken_s > _DELAY_S:
            self._first_taken = None
        if self._first_taken is not None:
            delay_s = max(batch.arrived - self._first_taken - taken_s, 0.0)
            self.delay_s = delay_s if self.delay_s is None else min(self.delay_s, delay_s)

    def _drop_doubtful(self, batch: Batch) -> None:
        """Drop the held batches before their lag is taken for a loss. A restart leaves no backlog."""
        held = self._held
        if not held or held[0].gap is Loss.BEFORE:
            return
        gap = held[0].gap
        if batch.gap is not Loss.NONE:
            self._release(len(held))
            return
        self._release(sum(batch.arrived - each.arrived >= _MAX_HOLD_S for each in held))
        (held[0] if held else batch).gap = gap

    def _flush(self) -> list[Placed]:
        if self._held and self._held[0].gap is not Loss.NONE:
            return self._close_gap(min(self._lags))
        return self._release(len(self._held))

    def _follow_clock(self, lag: float, length: int) -> None:
        if lag > 0 or self._end < self._trusted_from:
            limit = _DRIFT * length / self.rate
            lag = max(-limit, min(lag, limit))
        self._origin += lag

    def _floor(self) -> float | None:
        """The lag that has lasted, or None while it is too soon to say."""
        held, now = self._held, self._held[-1].arrived
        settle_s = _SETTLE_SUSPECTED_S if held[0].gap is Loss.NONE else _SETTLE_KNOWN_S
        old_enough = [
            i for i, batch in enumerate(held[: 1 - _MIN_BATCHES]) if now - batch.arrived >= settle_s
        ]
        if not old_enough:
            return None
        lags = self._lags[old_enough[-1] :]
        older, newer = min(lags[: len(lags) // 2]), min(lags[len(lags) // 2 :])
        rising = newer > older + _FLOOR_S and now - held[0].arrived < _MAX_HOLD_S
        return None if rising or newer < older - _FLOOR_S else min(older, newer)

    def _close_gap(self, floor: float) -> list[Placed]:
        gap, placed = self._held[0].gap, []
        if gap is Loss.NONE:
            # What came sooner than the floor allows was taken before the gap.
            early = [i for i, lag in enumerate(self._lags) if lag < floor - _FLOOR_S]
            placed = self._release(early[-1] + 1 if early else 0)
        else:
            floor = min(self._lags)
        if gap in (Loss.NONE, Loss.NEAR):
            # Up to the first batch on the floor, the gap could be anywhere: these samples have no known time.
            self._release(next(i for i, lag in enumerate(self._lags) if lag <= floor + _FLOOR_S) + 1)
        missing = max(1, round(floor * self.rate))
        self.unannounced += missing if gap is Loss.NONE else 0
        self._seen += missing
        self._end += missing
        self._trusted_from = self._end + int(_DISTRUST_S * self.rate)
        return placed + self._release(len(self._held))

    def _release(self, count: int) -> list[Placed]:
        placed = []
        for batch in self._held[:count]:
            placed.append(Placed(self._end + batch.skipped, batch))
            self._end += batch.skipped + len(batch)
            self._mark(batch.arrived)
        del self._held[:count], self._lags[:count]
        return placed

    def _mark(self, arrived: float) -> None:
        marks = self._marks
        mark = _Anchor(int((arrived - self._started) / _STRETCH_S), arrived, self._end - self.unannounced)
        if not marks or mark.stretch > marks[-1].stretch:
            self._marks = [*marks[:1], *marks[1:][-1:], mark]
        elif mark.samples - marks[-1].samples > (arrived - marks[-1].arrived) * self.rate:
            marks[-1] = mark
