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
from .model.burst import Timebase, squares
from .model.noise import NoiseEstimator
from .pulse_search import HOP, MODEL_THRESHOLD, PulseSearch, Tuning
from .pursuit.matched_filter import MatchedFilterBank, Shape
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
    ) -> None:
        self.info, self._reporter, self._start_s, self._shape = info, reporter, start_s, shape
        default = FilterSettings()
        self._base = Timebase(
            info.rate, Passband(*info.filtered_hz or (default.bandwidth_hz, default.transition_hz))
        )
        self._noise = NoiseEstimator(self._base, info.channels)
        self._monitor = Monitor(self._base, self._noise, reporter.antenna)
        self._floor = FloorMeter(info.rate, self._base.band)
        self._weak: WeakSignalSearch | None = None
        self.configure(settings)
        self._waiting = np.empty((info.channels, 0), complex)
        self._clipped: list[Span] = []
        self.position = 0  # samples taken from the stream, or skipped
        self.skipped = 0
        self.trace: list[Floats] = []  # the bank's output as E/N0, a value per sample; the caller empties it
        self._restart()

    def configure(self, settings: DetectorSettings) -> None:
        self._reporter.configure(self.info, settings)
        widths = settings.min_width_s, settings.max_width_s
        if 10 ** (settings.threshold_db / 10) > MODEL_THRESHOLD:
            self._weak = None  # whoever raises the threshold does not want what lies under it
        elif self._weak is None or self._weak.widths_s != widths:
            self._weak = WeakSignalSearch(
                self._base, self.info.channels, widths, self._to_field, self._start_s
            )
        self._tuning = Tuning(settings, MatchedFilterBank(self._base, *widths, self._shape), self._to_field)

    @property
    def time(self) -> float:
        return self._start_s + self.position / self.info.rate

    def health(self) -> dict[str, Any]:
        """The detector's share of a Status, as codes and values."""
        reporter = self._reporter
        return self._monitor.report(self._search.bursts) | {
            "warning_codes": self._monitor.troubles() + reporter.troubles(),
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
                self.trace.append(np.zeros(end - begin))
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
        fresh, self._waiting = self._waiting, self._waiting[:, :0]
        pulses = []
        if self._search.size + fresh.shape[1] >= self._base.samples(_SHORTEST_RUN_S):
            pulses = self._hop(fresh, last=True)
        else:
            self.trace.append(np.zeros(fresh.shape[1]))
        self._restart()
        return pulses

    def _restart(self) -> None:
        self._search = PulseSearch(self._base, self._noise, self._monitor, self.position, self._start_s)
        self._clipped = [span for span in self._clipped if span.stop > self.position]

    def _take(self, samples: Array) -> list[Pulse]:
        self.position += samples.shape[1]
        self._waiting = np.concatenate([self._waiting, samples], axis=1)
        pulses: list[Pulse] = []
        while True:
            # Hops end where the bandpass's frames do, so that no sample waits for both.
            search = self._search
            count = HOP - (search.origin + search.size + 2 * self._base.ringing) % HOP
            if not search.size and count < HOP // 2:
                count += HOP
            if self._waiting.shape[1] < count:
                return pulses
            fresh, self._waiting = self._waiting[:, :count], self._waiting[:, count:]
            pulses += self._hop(fresh, last=False)

    def _hop(self, fresh: Complexes, last: bool) -> list[Pulse]:
        first = self._search.origin + self._search.size
        self._clipped += self._compressed(fresh, first)
        if reading := self._floor.add(fresh, self._start_s + first / self.info.rate):
            self._reporter.antenna.measure(reading)
        pulses, residual, trace = self._search.hop(fresh, self._clipped, self._tuning, last)
        self._clipped = [span for span in self._clipped if span.stop > self._search.origin]
        self.trace.append(trace)
        if self._weak:
            pulses += self._weak.process(residual, last)
        return list(map(self._report, pulses))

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
        gain = max(0.5, float(self._base.band.gain(offset_hz)))
        return self._reporter.correction(CARRIER_HZ + offset_hz) / gain
