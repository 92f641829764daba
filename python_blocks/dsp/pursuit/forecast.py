"""What each beacon will send next, if it goes on as it has.

A forecast is only a start for the fit, which it spares most of its search. The samples alone decide what
is reported. Times are samples of the stream, and fields are in the stream's unit.
"""

import math
from dataclasses import dataclass

from avaloc import standard

from ..model.burst import Burst, Timebase

_MAX_RHYTHMS = 64  # room for two dozen beacons, and for the stray pulses among them
_PERIODS_S = 0.9 * standard.MIN_PERIOD_S, 1.1 * standard.MAX_PERIOD_S
_SURE_MEMORY_S = 10.0  # in a crowd, a weak beacon can be covered for several periods
_UNSURE_MEMORY_S = 4.5  # three of the longest periods
_PLAIN_WAVEFORM = 10.0  # per sample. Of a weaker one only a part is measured, which misleads the next fit
_RETRIAL = 10  # pulses
_MOST_DOUBTED = 6  # three to make it sure, and three forecasts
_JITTER_S = 0.004  # an edge that is further off than this takes a search to find anyway
_DRIFT_HZ = 1.0  # from one pulse to the next
_WANDER_HZ = 8.0  # the same for the mean of a measured waveform
_EDGE_SCATTER = 8.0  # widths, over the E/N0: as Burst.edge_uncertainty
_CARRIER_SCATTER = 10.0  # radians in a width, over the root of the E/N0: four standard deviations


@dataclass(eq=False)
class _Rhythm:
    last: Burst
    period: float = math.inf
    is_likely: bool = False  # worth a try
    is_sure: bool = False  # a pulse has come when it was due
    measured: int = 0  # how many of its pulses in a row have needed a measured waveform
    doubted: int = 0  # and how many were unresolved

    def pulse(self, start: float, may_retry: bool) -> Burst:
        pulse = self.last.shifted(start - self.last.start)
        if pulse.waveform:  # a polynomial would follow all by which the new waveform differs
            pulse.order = 0
            pulse.coef = pulse.coef[:1]
        # A waveform fits a keyed carrier too, so one measured by mistake would be passed on for ever.
        if may_retry and self.measured % _RETRIAL == 1:
            pulse.waveform = None
            pulse.foreseen = False
        return pulse

    def starts(self, begin: float, end: float) -> list[float]:
        """Of the pulses that are due to be on at some time between these."""
        if not (self.is_sure or self.is_likely):
            return []
        first = max(1, math.ceil((begin - self.last.stop) / self.period))
        last = math.ceil((end - self.last.start) / self.period)
        return [self.last.start + number * self.period for number in range(first, last)]

    def lateness(self, pulse: Burst) -> float:
        return abs(math.remainder(pulse.start - self.last.start, self.period))


class Forecast:
    def __init__(self, base: Timebase) -> None:
        self._base = base
        self._rhythms: list[_Rhythm] = []

    def clear(self) -> None:
        self._rhythms = []

    def hear(self, pulse: Burst) -> None:
        if pulse.waveform and pulse.power < _PLAIN_WAVEFORM:
            return
        alike = [rhythm for rhythm in self._rhythms if self._follows(pulse, rhythm.last)]
        if due := [r for r in alike if r.lateness(pulse) < self._jitter(pulse, r.last)]:
            rhythm = max(due, key=lambda rhythm: rhythm.is_sure)
            if rhythm.last.familiar and rhythm.is_sure and not pulse.familiar:
                return  # the forecast is the better guess
            interval = pulse.start - rhythm.last.start
            periods = max(1, round(interval / rhythm.period))
            self._keep(_Rhythm(pulse, interval / periods, is_sure=True), alike)
        elif unsure := [rhythm for rhythm in alike if not rhythm.is_sure]:
            interval = pulse.start - max(rhythm.last.start for rhythm in unsure)
            periods = math.ceil(interval / self._base.samples(_PERIODS_S[1]))
            # After one wrong guess it may have no rhythm at all, and a wrong forecast costs time.
            is_likely = pulse.familiar and all(math.isinf(rhythm.period) for rhythm in unsure)
            self._keep(_Rhythm(pulse, interval / periods, is_likely=is_likely), unsure)
        else:
            self._keep(_Rhythm(pulse), [])

    def pulses(self, begin: float, end: float, may_retry: bool = False) -> list[Burst]:
        """Those that are due to be on between these times. `may_retry` if waveforms can be measured anew."""
        self._forget(begin)
        return [
            rhythm.pulse(start, may_retry) for rhythm in self._rhythms for start in rhythm.starts(begin, end)
        ]

    def is_sending(self, begin: float, end: float) -> bool:
        return any(rhythm.starts(begin, end) for rhythm in self._rhythms)

    def _keep(self, rhythm: _Rhythm, replaced: list[_Rhythm]) -> None:
        """Of the sure ones, it replaces only that which has its beat. Others are units of the same model."""
        jitter = self._jitter(rhythm.last, rhythm.last)
        for known in replaced:
            if not known.is_sure or known.lateness(rhythm.last) < 2 * jitter:
                self._rhythms.remove(known)
        if rhythm.last.waveform:
            rhythm.measured = 1 + max((known.measured for known in replaced), default=0)
        if not rhythm.last.familiar:
            rhythm.doubted = 1 + max((known.doubted for known in replaced), default=0)
        # A wrong fit that starts from its own forecast comes out the same, so it must be sought afresh.
        if rhythm.doubted < _MOST_DOUBTED:
            self._rhythms.append(rhythm)

    def _forget(self, now: float) -> None:
        sure, unsure = (now - self._base.samples(s) for s in (_SURE_MEMORY_S, _UNSURE_MEMORY_S))
        kept = [r for r in self._rhythms if r.last.start > (sure if r.is_sure else unsure)]
        self._rhythms = kept[-_MAX_RHYTHMS:]

    def _follows(self, pulse: Burst, earlier: Burst) -> bool:
        """Whether one transmitter could have sent both."""
        width = pulse.stop - pulse.start
        if abs(pulse.omega - earlier.omega) * width > 2 * math.pi:
            return False
        if pulse.start - earlier.start < self._base.samples(_PERIODS_S[0]):
            return False
        drift = self._base.omega(_WANDER_HZ if pulse.waveform or earlier.waveform else _DRIFT_HZ)
        scatter = _CARRIER_SCATTER / (width * math.sqrt(_clarity(pulse, earlier)))
        same_width = abs(width - (earlier.stop - earlier.start)) < self._jitter(pulse, earlier)
        return same_width and abs(pulse.omega - earlier.omega) < drift + scatter

    def _jitter(self, pulse: Burst, earlier: Burst) -> float:
        scatter = _EDGE_SCATTER * (pulse.stop - pulse.start) / _clarity(pulse, earlier)
        return _JITTER_S * self._base.rate + scatter


def _clarity(a: Burst, b: Burst) -> float:
    """The lower E/N0, counting the neighbours' doubt as noise."""
    return min(a.power / a.coef_cov[0, 0].real, b.power / b.coef_cov[0, 0].real)
