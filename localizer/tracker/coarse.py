"""Energy that repeats like a beacon, though its pulses are unresolved or unlike each other.

It is followed by its rhythm alone, until its pulses make a Track, which then takes its name.
"""

import math
import statistics
from collections import deque
from collections.abc import Sequence

from avaloc.records import Beacon, Pulse

from .compare import cosine
from .doubt import Doubt, doubt
from .signature import LONGEST_PERIOD_S, SHORTEST_PERIOD_S, PriEstimate, TrainTrace
from .summary import BeaconFlag
from .track import Track

PULSES_NEEDED = 6  # twice what whole pulses need

_MAX_MISSED = 2  # periods in a row
_LOST_PERIODS = 8
_SLACK_S, _SLACK_SHARE = 0.03, 0.3  # of a pulse's middle: so much, or so much of its width
_PARALLEL = 0.95
_CHANCE = 0.1  # that some stray pulse falls in any one slot, beyond which a rhythm proves nothing


class CoarseTrack:
    is_uneven = False
    has_dropped_out = False

    def __init__(self, pulses: Sequence[Pulse], period: float) -> None:
        """`pulses` are in order of time."""
        self.recent = deque(pulses, maxlen=16)
        self.count, self.period = len(pulses), period
        self._is_interleaved = False  # with a like train, as parts of a faster keying are

    @property
    def last(self) -> Pulse:
        return self.recent[-1]

    @property
    def trace(self) -> TrainTrace:
        return TrainTrace.of(tuple(self.recent), PriEstimate(self.period, 0.0, _SLACK_S), is_rough=True)

    def doubt(self) -> Doubt | None:
        if self._is_interleaved:
            return Doubt.IRREGULAR
        return doubt(list(self.recent), [], PriEstimate(self.period, 0.0, 0.0))

    def inherit(self, old: "CoarseTrack") -> None:
        self.count = old.count + sum(pulse.t > old.last.t for pulse in self.recent)
        self._is_interleaved = old.last.t > self.recent[len(self.recent) // 2].t

    def begin_at(self, t: float) -> None:
        self.recent = deque((pulse for pulse in self.recent if pulse.t >= t), self.recent.maxlen)

    def expects(self, pulse: Pulse) -> bool:
        gap = pulse.middle - self.last.middle
        steps = round(gap / self.period)
        return 0 < steps < _LOST_PERIODS and abs(gap - steps * self.period) < _slack(pulse, self.last)

    def add(self, pulse: Pulse) -> None:
        self.recent.append(pulse)
        self.count += 1
        span = pulse.middle - self.recent[0].middle
        self.period = span / round(span / self.period)

    def is_like(self, pulses: Sequence[Pulse], period: float) -> bool:
        """Whether a train is this one, or a part of it, now that it can be made out."""
        if any(pulse is known for pulse in pulses[-2:] for known in self.recent):
            return True
        low, high = min(p.freq_hz for p in self.recent), max(p.freq_hz for p in self.recent)
        reach_hz = 1 / pulses[-1].duration
        return abs(period - self.period) < 0.01 and low - reach_hz < pulses[-1].freq_hz < high + reach_hz

    def is_by_product_of(self, track: Track) -> bool:
        """Another transmitter would have a period and a field of its own. A silent one has no by-products."""
        in_step = abs(self.period - track.rhythm.period) * len(self.recent) < _SLACK_S
        return in_step and track.last.t > self.recent[-3].t and cosine(self.last, track.last) > _PARALLEL

    def describe(self, name: str) -> Beacon:
        return Beacon(
            beacon=name,
            freq_hz=statistics.median(pulse.freq_hz for pulse in self.recent),
            duration=statistics.median(pulse.duration for pulse in self.recent),
            period=self.period,
            pulses=self.count,
            snr_db=statistics.median(pulse.snr_db for pulse in self.recent),
            flags=[BeaconFlag.UNRESOLVED.value],
        )


def find_coarse_track(newest: Pulse, others: Sequence[Pulse]) -> CoarseTrack | None:
    """A rhythm among `others` that ends in `newest`, if chance would not give one."""
    span_s = (PULSES_NEEDED + _MAX_MISSED) * LONGEST_PERIOD_S
    earlier = sorted((p for p in others if 0 < newest.t - p.t < span_s), key=lambda p: -p.middle)
    for index, partner in enumerate(earlier):
        period, train, cycles = newest.middle - partner.middle, [newest, partner], 1
        if period > LONGEST_PERIOD_S:
            break
        for pulse in earlier[index + 1 :] if period > SHORTEST_PERIOD_S else ():
            gap = train[-1].middle - pulse.middle
            steps = round(gap / period)
            if 0 < steps <= 1 + _MAX_MISSED and abs(gap - steps * period) < _slack(pulse, train[-1]):
                train.append(pulse)
                cycles += steps
                period = (newest.middle - pulse.middle) / cycles
        if len(train) >= PULSES_NEEDED and cycles < len(train) + _MAX_MISSED:
            # The pieces of one pulse are no rivals of each other.
            apart = [p for p in earlier if p.t > train[-1].t and not any(_touch(p, own) for own in train)]
            if (
                len(apart) * 2 * _slack(newest, partner)
                < _CHANCE * cycles * period * len(train) / PULSES_NEEDED
            ):
                return CoarseTrack(train[::-1], period)
    return None


def _slack(a: Pulse, b: Pulse) -> float:
    return math.hypot(_SLACK_S, _SLACK_SHARE * min(max(a.duration, b.duration), 0.4))


def _touch(a: Pulse, b: Pulse) -> bool:
    return abs(a.middle - b.middle) < (a.duration + b.duration) / 2 + _SLACK_S
