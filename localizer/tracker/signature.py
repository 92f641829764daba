"""A transmitter's carrier, width and rhythm, estimated from some of its pulses."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from avaloc.records import Pulse

from .compare import GATE, TOUCH_S, carrier_sigma, time_sigma, width_sigma

# Every longer period has a whole fraction in this range, and is followed as that with missing pulses.
SHORTEST_PERIOD_S = 0.66
LONGEST_PERIOD_S = 1.33
PERIOD_WANDER = 5e-5  # the most that a steady unit's rate changes
LOOSE_S = 0.06  # with more jitter, a rhythm hardly says whose a pulse is
FIRST_PULSES = 3  # as many as confirm a train

_DUE_S = 12.0  # for so long after a pulse, the next ones are foretold to within a pulse's width
_MAX_STEP = 12  # periods: over a longer gap the count of them is in doubt
_DRIFT_PRIOR_HZ_S = 0.5
_JITTER_PRIOR_WEIGHT = 2.0  # in intervals


class Measured(NamedTuple):
    value: float
    sigma: float
    scatter: float  # of single measurements, beyond their own errors


def average(values: Sequence[float], sigmas: Sequence[float]) -> Measured:
    weights = [sigma**-2 for sigma in sigmas]
    total = sum(weights)
    mean = sum(w * v for w, v in zip(weights, values, strict=True)) / total
    misfit = sum(w * (v - mean) ** 2 for w, v in zip(weights, values, strict=True))
    excess = max(misfit - (len(values) - 1), 0.0) / total
    return Measured(mean, math.sqrt(1 / total + excess / len(values)), math.sqrt(excess))


def width_of(pulses: Sequence[Pulse]) -> Measured:
    return average([p.duration for p in pulses], [width_sigma(p) for p in pulses])


@dataclass(frozen=True)
class Carrier:
    """A straight line in time."""

    t: float
    hz: Measured
    drift: float  # Hz/s
    drift_sigma: float

    @classmethod
    def of(cls, pulses: Sequence[Pulse]) -> "Carrier":
        sigmas = [carrier_sigma(p) for p in pulses]
        t = average([p.middle for p in pulses], sigmas).value
        mean = average([p.freq_hz for p in pulses], sigmas).value
        terms = [((p.middle - t) / s, (p.freq_hz - mean) / s) for p, s in zip(pulses, sigmas, strict=True)]
        information = sum(x * x for x, _ in terms) + _DRIFT_PRIOR_HZ_S**-2
        drift = sum(x * y for x, y in terms) / information
        level = average([p.freq_hz - drift * (p.middle - t) for p in pulses], sigmas)
        return cls(t, level, drift, information**-0.5)

    def at(self, t: float) -> float:
        return self.hz.value + self.drift * (t - self.t)

    def sigma_at(self, t: float) -> float:
        return math.hypot(self.hz.sigma, self.hz.scatter, self.drift_sigma * (t - self.t))


@dataclass(frozen=True)
class PriEstimate:
    period: float
    sigma: float
    jitter: float  # of one interval
    stride: int = 1  # the transmitter has used only every so-manyth period

    @property
    def spacing(self) -> float:
        """Of the pulses that it really sends."""
        return self.period * self.stride

    @property
    def is_loose(self) -> bool:
        return self.jitter > LOOSE_S

    def steps(self, gap: float) -> int:
        """How many periods lie between two pulses."""
        if self.is_loose and SHORTEST_PERIOD_S <= abs(gap) <= LONGEST_PERIOD_S:
            return 1 if gap > 0 else -1
        return round(gap / self.period)

    def coast_sigma(self, steps: int) -> float:
        """Of the time that so many periods take."""
        wander = PERIOD_WANDER * steps * self.period
        return math.hypot(self.jitter * math.sqrt(abs(steps)), self.sigma * steps, wander)

    def least_gap(self, other: "PriEstimate") -> float:
        """Between two pulses of one transmitter, whichever of the two rhythms it keeps."""
        return min(0.6 * min(self.period, other.period), SHORTEST_PERIOD_S)

    def sharpened(self, first: Pulse, last: Pulse) -> "PriEstimate":
        """By two pulses that are far apart, if the periods between them can be counted."""
        span = last.middle - first.middle
        steps = max(round(span / self.period), 1)
        ends = math.hypot(time_sigma(first), time_sigma(last), self.jitter * math.sqrt(steps))
        is_counted = abs(span - steps * self.period) < 3 * self.sigma * steps < self.period / 4
        if is_counted and ends < self.sigma * steps:
            return PriEstimate(span / steps, ends / steps, self.jitter, self.stride)
        return self

    def refit(self, pulses: Sequence[Pulse]) -> "PriEstimate":
        """This rhythm, improved by pulses that are in order of time."""
        intervals = [
            (b.middle - a.middle, step, time_sigma(a) ** 2 + time_sigma(b) ** 2)
            for a, b in itertools.pairwise(pulses)
            if 1 <= (step := self.steps(b.middle - a.middle)) <= _MAX_STEP
        ]
        if not intervals:
            return self
        gaps, steps, noise = zip(*intervals, strict=True)
        period = sum(gaps) / sum(steps)
        excess = sum(((gap - step * period) ** 2 - variance) / step for gap, step, variance in intervals)
        variance = (max(excess, 0.0) + _JITTER_PRIOR_WEIGHT * self.jitter**2) / (
            len(gaps) - 1 + _JITTER_PRIOR_WEIGHT
        )
        # Errors of the inner pulses cancel in the sum of the gaps: only each unbroken run's ends count.
        ends = max(noise[0], noise[-1]) * (len(pulses) - len(gaps))
        sigma = math.sqrt(ends + variance * sum(steps)) / sum(steps)
        return PriEstimate(period, sigma, math.sqrt(variance), math.gcd(*steps))


@dataclass(frozen=True)
class TrainTrace:
    """An unbroken train of pulses as it stood at some time: all that is needed to know it again."""

    first: Sequence[Pulse]  # a few, in order of time
    latest: Sequence[Pulse]  # likewise
    carrier: Carrier
    width: Measured
    rhythm: PriEstimate
    present: float  # when it was last heard, or covered by another
    is_rough: bool = False  # its pulses are mixtures, or unlike each other

    @classmethod
    def of(cls, pulses: Sequence[Pulse], rhythm: PriEstimate, is_rough: bool = False) -> "TrainTrace":
        carrier, width = Carrier.of(pulses), width_of(pulses)
        return cls(
            pulses[:FIRST_PULSES], pulses, carrier, width, rhythm.refit(pulses), pulses[-1].t, is_rough
        )

    @property
    def last(self) -> Pulse:
        return self.latest[-1]

    @cached_property
    def pulses(self) -> list[Pulse]:
        return [*(pulse for pulse in self.first if pulse.t < self.latest[0].t), *self.latest]

    def nearest(self, middle: float) -> Pulse:
        return min(self.pulses, key=lambda own: abs(own.middle - middle))

    def between(self, begin: float, end: float) -> "TrainTrace | None":
        """Its part in that time, unless that is too short to know again."""
        pulses = [pulse for pulse in self.latest if begin <= pulse.t <= end]
        if len(pulses) < FIRST_PULSES:
            return None
        part = TrainTrace.of(pulses, self.rhythm, self.is_rough)
        if self.first[0].t < begin:
            return part
        return replace(part, first=self.first, rhythm=part.rhythm.sharpened(self.first[0], part.last))

    def has_slot_for(self, pulse: Pulse) -> bool:
        """Whether `pulse` came just when one of this train was due."""
        gap = pulse.middle - self.last.middle
        steps = self.rhythm.steps(gap)
        sigma = math.hypot(self.rhythm.coast_sigma(steps), time_sigma(self.last), time_sigma(pulse))
        return steps > 0 and abs(gap - steps * self.rhythm.period) <= min(GATE * sigma, TOUCH_S / 3)

    def was_due_in(self, pulse: Pulse, reach_s: float = TOUCH_S) -> bool:
        """Whether `pulse` is within reach of one that this train held, or should have held."""
        gap = min((pulse.middle - own.middle for own in self.latest), key=abs)
        late = abs(math.remainder(gap, self.rhythm.period))
        return abs(gap) < _DUE_S and late < (pulse.duration + self.width.value) / 2 + reach_s
