"""The streaming detector: baseband in, pulse records out.

    samples ─► PulseSearch ─► pulses ────────────────────────────┬─► Reporter
                    └─► residual ─► WeakSignalSearch ─► faint ones ─┘

It works in hops of a fixed length, so its results do not depend on how the stream is cut.
"""

import itertools
import logging
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from avaloc.arrays import Array, Complexes, Floats
from avaloc.hardware.stream import Span, StreamInfo
from avaloc.records import Pulse
from avaloc.settings.signal import DetectorSettings, FilterSettings
from avaloc.standard import CARRIER_HZ

from .faint.weak_signal import WeakSignalSearch
from .frontend.passband import Passband
from .interference.nulls import Nulls
from .model.budget import Budget
from .model.burst import Timebase, squares
from .model.noise import NoiseEstimator
from .pulse_search import MODEL_THRESHOLD, Memory, PulseSearch, Tuning
from .pursuit.forecast import Forecast
from .pursuit.matched_filter import MatchedFilterBank, Shape
from .pursuit.pacing import TICK
from .report.failures import FailureLog
from .report.health import Monitor
from .report.noise_floor import FloorMeter
from .report.reporting import Measurement, Reporter

_SHORTEST_RUN_S = 0.05
_LEVEL_BLOCK = 8  # samples. Over these, the filter's overshoot at an edge averages out

log = logging.getLogger(__name__)


class Detector:
    def __init__(
        self,
        info: StreamInfo,
        settings: DetectorSettings,
        reporter: Reporter,
        start_s: float = 0.0,
        shape: Shape | None = None,
        traced: bool = False,
        failures: FailureLog | None = None,
    ) -> None:
        self._traced = traced
        self.failures = failures or FailureLog()
        self.info, self._reporter, self._start_s, self._shape = info, reporter, start_s, shape
        default = FilterSettings()
        self._base = Timebase(
            info.rate, Passband(*info.filtered_hz or (default.bandwidth_hz, default.transition_hz))
        )
        self._noise = NoiseEstimator(self._base, info.channels)
        self._monitor = Monitor(self._base, self._noise, reporter.antenna)
        self._floor = FloorMeter(info.rate, self._base.band)
        self._budget = Budget()
        self._nulls = Nulls(self._base, info.channels, self._budget)
        self._memory = Memory(
            self._base, self._noise, self._monitor, Forecast(self._base), self._nulls, self._budget
        )
        self._resting = False
        self._weak: WeakSignalSearch | None = None
        self.configure(settings)
        self._clipped: list[Span] = []
        self.position = 0  # samples taken from the stream, or skipped
        self.skipped = 0
        self.trace: list[Floats] = []  # if `traced`: the bank's E/N0 at each sample. The caller empties it
        self._restart()

    def configure(self, settings: DetectorSettings) -> None:
        self._reporter.configure(self.info, settings)
        bank = MatchedFilterBank(self._base, settings.min_width_s, settings.max_width_s, self._shape)
        self._tuning = Tuning(settings, bank, self._to_field, self._traced)
        self._seek_faint(settings)

    def _seek_faint(self, settings: DetectorSettings) -> None:
        widths = settings.min_width_s, settings.max_width_s
        if 10 ** (settings.threshold_db / 10) > MODEL_THRESHOLD:
            self._weak = None  # whoever raises the threshold does not want what lies under it
        elif self._weak is None or self._weak.widths_s != widths:
            self._weak = WeakSignalSearch(
                self._base, self.info.channels, widths, self._to_field, self._budget, self._start_s
            )

    @property
    def time(self) -> float:
        return self._start_s + self.position / self.info.rate

    def health(self) -> dict[str, Any]:
        """The detector's share of a Status, as codes and values."""
        reporter = self._reporter
        return self._monitor.report(self._search.bursts, self._nulls.count) | {
            "warning_codes": self._monitor.troubles() + reporter.troubles() + self.failures.troubles(),
            "receiver": reporter.receiver,
            "run": reporter.run,
            "epoch": reporter.epoch,
            "pulses": reporter.count,
            "t": self.time,
            "unit": self.info.unit,
            "clipping": bool(self._clipped),
        }

    def process(self, samples: Array, clipped: Iterable[Span] = ()) -> list[Pulse]:
        """Take (channels, n) samples, NaN where there are none. `clipped` counts all that were given."""
        self._clipped += [Span(start + self.skipped, stop + self.skipped) for start, stop in clipped]
        pulses: list[Pulse] = []
        valid = np.isfinite(samples).all(axis=0)
        cuts = [0, *(np.flatnonzero(valid[1:] != valid[:-1]) + 1).tolist(), len(valid)]
        for begin, end in itertools.pairwise(cuts):
            if begin == end:
                continue
            if valid[begin]:
                pulses += self._take(samples[:, begin:end])
            else:
                pulses += self._miss(end - begin)
                self._trace_nothing(end - begin)
        return pulses

    def skip(self, seconds: float) -> list[Pulse]:
        """A gap for which no samples are given, and no trace is made."""
        count = round(seconds * self.info.rate)
        self.skipped += count
        return self._miss(count)

    def _miss(self, count: int) -> list[Pulse]:
        """Nothing is fitted across a gap: its length, and the noise after it, may be unknown."""
        pulses = self.flush()
        self.position += count
        self._monitor.miss(count)
        self._floor.miss()
        self._restart()
        return pulses

    def flush(self) -> list[Pulse]:
        """Report all that is pending, as at the end of the stream."""
        count = self._waiting.shape[1]
        pulses = []
        if self._resting or self._search.size + count < self._base.samples(_SHORTEST_RUN_S):
            self._trace_nothing(count)
        else:
            pulses = self._guarded_tick(count, last=True)
        self._restart()
        return pulses

    def _trace_nothing(self, count: int) -> None:
        if self._traced:
            self.trace.append(np.zeros(count))

    def _restart(self) -> None:
        self._waiting = np.empty((self.info.channels, 0), complex)
        self._noise.forget()
        self.failures.forget_samples()
        self._search_anew()

    def _search_anew(self) -> None:
        """From the first waiting sample on."""
        self._heard = 0  # of the waiting samples, which then wait only for a hop
        origin = self._unheard
        self._search = PulseSearch(self._memory, origin, self._start_s)
        self._clipped = [span for span in self._clipped if span.stop > origin]

    def _take(self, samples: Array) -> list[Pulse]:
        self.position += samples.shape[1]
        self._waiting = np.concatenate([self._waiting, samples], axis=1)
        pulses: list[Pulse] = []
        while (end := self._next_tick()) <= self._waiting.shape[1]:
            pulses += self._guarded_tick(end, last=False)
        return pulses

    def _guarded_tick(self, end: int, last: bool) -> list[Pulse]:
        later = self._waiting[:, end:]
        try:
            return self._tick(end, last)
        except Exception as error:  # whatever it is, the next victim must still be heard
            self.failures.add(error, end / self.info.rate)
            self._trace_nothing(end)
            self._waiting = later
            self._start_afresh()
            return []

    def _tick(self, end: int, last: bool) -> list[Pulse]:
        """Take the waiting samples up to `end`."""
        self._hear(end)
        if self._resting:
            self._rest()
        elif last or self._search.is_due(end):
            self._resting = self._budget.is_spent
            return self._hop(last or self._resting)
        return []

    @property
    def _unheard(self) -> int:
        """The stream's first sample that no tick has taken."""
        return self.position - self._waiting.shape[1] + self._heard

    def _next_tick(self) -> int:
        """Among the waiting samples. Ticks fall where the bandpass's frames end, so none waits for both."""
        count = TICK - (self._unheard + 2 * self._base.ringing) % TICK
        if not (self._search.size or self._heard) and count < TICK // 2:
            count += TICK
        return self._heard + count

    def _hear(self, end: int) -> None:
        fresh = self._waiting[:, self._heard : end]
        self.failures.hear(fresh)
        self._monitor.hear(fresh)
        self._nulls.hear(self._unheard, fresh)
        if reading := self._floor.add(fresh, self._start_s + self._unheard / self.info.rate):
            self._reporter.antenna.measure(reading)
            self._nulls.floor = reading.density * self.info.rate
        self._budget.earn(fresh.shape[1] / self.info.rate)
        self._heard = end

    def _pop_heard(self) -> Complexes:
        heard = self._waiting[:, : self._heard]
        self._waiting = self._waiting[:, self._heard :]
        self._heard = 0
        return heard

    def _rest(self) -> None:
        """Leave samples unsearched. Unlike a higher threshold, that hides no beacon for good."""
        self._trace_nothing(self._pop_heard().shape[1])
        self._monitor.pass_over()
        self._resting = not self._budget.is_rested
        self._search_anew()

    def _start_afresh(self) -> None:
        """Drop all that has been learnt, since any of it may be the cause of a failure."""
        self._noise.reset()
        self._memory.forecast.clear()
        self._weak = None
        self._seek_faint(self._tuning.settings)
        self._search_anew()

    def _hop(self, last: bool) -> list[Pulse]:
        fresh = self._pop_heard()
        self._clipped += self._compressed(fresh, self._search.origin + self._search.size)
        pulses, residual, trace = self._search.hop(fresh, self._clipped, self._tuning, last)
        self._clipped = [span for span in self._clipped if span.stop > self._search.origin]
        if self._weak:
            pulses += self._weak.process(residual, last)
        reported = list(map(self._report, pulses))
        if self._traced:
            self.trace.append(trace)
        return reported

    def _compressed(self, fresh: Complexes, first: int) -> list[Span]:
        """Where a channel is over the amplifiers' linear limit."""
        if (limit := self._reporter.linear_limit) == math.inf or not fresh.size:
            return []
        starts = np.arange(0, fresh.shape[1], _LEVEL_BLOCK)
        powers = np.add.reduceat(squares(fresh), starts, axis=1).max(axis=0) / _LEVEL_BLOCK
        return [Span(at, at + _LEVEL_BLOCK) for at in (first + starts[powers > limit**2]).tolist()]

    def _report(self, measured: Measurement) -> Pulse:
        self._reporter.vouch(measured)
        pulse = self._reporter.pulse(measured, self._monitor.dead_channels())
        if pulse.flags:
            log.debug("%.3f s: flagged %s", pulse.t, ", ".join(pulse.flags))
        return pulse

    def _to_field(self, offset_hz: float) -> Complexes:
        band = self._base.band
        gain = 1.0 if abs(offset_hz) < band.bandwidth_hz else max(0.5, float(band.gain(offset_hz)))
        return self._reporter.correction(CARRIER_HZ + offset_hz) / gain
