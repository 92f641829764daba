"""The streaming detector: baseband in, pulse records out.

It works in hops of a fixed length, so its results do not depend on how the stream is cut.

    |<------------------- window ------------------->|
    | finished bursts, subtracted | guard |   hop    |
                                  ^ a burst that ends before here is reported
"""

import itertools
import logging
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from avaloc.arrays import Array, Complexes, Floats
from avaloc.hardware.stream import Span, StreamInfo
from avaloc.records import Flag, Pulse
from avaloc.settings.signal import DetectorSettings, FilterSettings
from avaloc.standard import CARRIER_HZ

from .artefacts import continues
from .burst import Burst, Timebase
from .classifier import LONG, BurstClassifier, Kind
from .final_fit import final_fit
from .health import Monitor
from .matched_filter import MatchedFilterBank
from .matching_pursuit import MatchingPursuit
from .measurement import Measurer
from .noise import NoiseEstimator
from .passband import Passband
from .reporting import Measurement, Reporter
from .window import Window

_HOP = 400  # samples: two of the bandpass's frames
_GUARD_S = 0.17
_SETTLED_NOISE = 300  # independent samples behind its estimate
_EDGE_CAUTION = 30  # a slow edge would pass for a jump of the noise
_ONSET_S = 0.05
_CLEAR_TONE = 0.3  # per sample; a fainter one needs the whole window to be told from pulses
_STILL_TONE_S, _MOVING_TONE_S = 1.5, 0.7
_TONE_MISFIT = 1e-4
_WINDOW_S = 2.6
_RECALL_S = 0.4  # a finished burst that ended longer than this before another has no bearing on it
_SHORTEST_RUN_S = 0.05
_MODEL_THRESHOLD = 29.6  # weaker bursts are not modelled; a higher setting only limits what is reported

log = logging.getLogger(__name__)


class Detector:
    def __init__(
        self, info: StreamInfo, settings: DetectorSettings, reporter: Reporter, start_s: float = 0.0
    ) -> None:
        self.info, self._reporter, self._start_s = info, reporter, start_s
        default = FilterSettings()
        self._base = Timebase(
            info.rate, Passband(*info.filtered_hz or (default.bandwidth_hz, default.transition_hz))
        )
        self._noise = NoiseEstimator(self._base, info.channels)
        self._monitor = Monitor(self._base, self._noise)
        self.configure(settings)
        self._waiting = np.empty((info.channels, 0), complex)
        self._clipped: list[Span] = []
        self.position = 0  # samples taken from the stream
        self.trace: list[Floats] = []  # the bank's output as E/N0, a value per sample; the caller empties it
        self._restart(0)

    def configure(self, settings: DetectorSettings) -> None:
        self._reporter.configure(self.info, settings)
        self._settings = settings
        self._bank = MatchedFilterBank(self._base, settings.min_width_s, settings.max_width_s)

    @property
    def time(self) -> float:
        return self._start_s + self.position / self.info.rate

    def health(self) -> dict[str, Any]:
        """The detector's share of a Status."""
        reporter = self._reporter
        health = self._monitor.report(self._bursts)
        health["warnings"] += reporter.warnings()
        return health | {
            "receiver": reporter.receiver,
            "run": reporter.run,
            "epoch": reporter.epoch,
            "pulses": reporter.count,
            "t": self.time,
            "unit": self.info.unit,
            "clipping": bool(self._clipped),
        }

    def process(self, samples: Array, clipped: Iterable[Span] = ()) -> list[Pulse]:
        """Take (channels, n) samples, NaN where there are none. `clipped` counts from the stream's start."""
        self._clipped += clipped
        pulses: list[Pulse] = []
        valid = np.isfinite(samples).all(axis=0)
        cuts = [0, *(np.flatnonzero(valid[1:] != valid[:-1]) + 1).tolist(), len(valid)]
        for begin, end in itertools.pairwise(cuts):
            if begin == end:
                continue
            if valid[begin]:
                pulses += self._take(samples[:, begin:end])
            else:
                # Nothing is fitted across a gap: its length, and the noise after it, may be unknown.
                pulses += self.flush()
                self.position += end - begin
                self._monitor.miss(end - begin)
                self.trace.append(np.zeros(end - begin))
                self._restart(self.position)
        return pulses

    def flush(self) -> list[Pulse]:
        """Report all that is pending, as at the end of the stream."""
        fresh, self._waiting = self._waiting, self._waiting[:, :0]
        pulses = []
        if self._samples.shape[1] + fresh.shape[1] >= self._base.samples(_SHORTEST_RUN_S):
            pulses = self._hop(fresh, last=True)
        else:
            self.trace.append(np.zeros(fresh.shape[1]))
        self._restart(self.position)
        return pulses

    def _restart(self, origin: int) -> None:
        self._origin = origin  # the stream's index of the window's first sample
        self._samples = self._waiting[:, :0]
        self._spikes = self._excess_variance = np.empty(0)
        self._last_match = 0.0
        self._unsearched = 0  # samples before the next hop that it must search again
        self._bursts: list[Burst] = []
        self._finished: list[Burst] = []
        self._clipped = [span for span in self._clipped if span.stop > origin]
        self._noise.forget()

    def _take(self, samples: Array) -> list[Pulse]:
        self.position += samples.shape[1]
        self._waiting = np.concatenate([self._waiting, samples], axis=1)
        pulses: list[Pulse] = []
        while True:
            # Hops end where the bandpass's frames do, so that no sample waits for both.
            end = self._origin + self._samples.shape[1] + 2 * self._base.ringing
            count = _HOP - end % _HOP
            if not self._samples.size and count < _HOP // 2:
                count += _HOP
            if self._waiting.shape[1] < count:
                return pulses
            fresh, self._waiting = self._waiting[:, :count], self._waiting[:, count:]
            pulses += self._hop(fresh, last=False)

    def _slide(self, fresh: Complexes) -> None:
        drop = max(0, self._samples.shape[1] + fresh.shape[1] - self._base.samples(_WINDOW_S))
        blank = np.zeros(fresh.shape[1])
        self._samples = np.concatenate([self._samples[:, drop:], fresh], axis=1)
        self._spikes = np.concatenate([self._spikes[drop:], blank])
        self._excess_variance = np.concatenate([self._excess_variance[drop:], blank])
        self._origin += drop
        for burst in self._bursts + self._finished:
            burst.slide(drop)
        self._finished = [burst for burst in self._finished if burst.stop > 1]
        self._clipped = [span for span in self._clipped if span.stop > self._origin]

    def _hop(self, fresh: Complexes, last: bool) -> list[Pulse]:
        self._slide(fresh)
        self._monitor.hear(fresh)
        self._noise.set_peak(self._monitor.peak)
        trace = np.zeros(fresh.shape[1])
        pursuit = self._search(trace)
        trace[trace == 0] = self._last_match  # until the hop's first filter is due
        self._last_match = trace[-1] if trace.size else 0.0
        self.trace.append(trace)
        window = pursuit.window
        self._mark_tones(window)
        if due := self._due(window, last):
            pursuit.reconsider(due)
        pulses = self._finish(pursuit, due) if due and (due := self._due(window, last)) else []
        self._settle_tones(pursuit)
        self._monitor.observe(window, fresh.shape[1], self._bursts + self._finished, pursuit.exhausted)
        return pulses

    def _due(self, window: Window, last: bool) -> list[Burst]:
        return [burst for burst in self._bursts if last or self._is_over(burst, window)]

    def _is_over(self, burst: Burst, window: Window) -> bool:
        """Later samples may change the fit of a weak pulse, or of one whose neighbour is still on."""
        if not math.isfinite(burst.stop):
            return False
        guard = self._base.samples(_GUARD_S)
        company = [b for b in self._bursts if not b.steady and b.touches(burst, 2 * window.context)]
        if self._noise.count > _SETTLED_NOISE:
            quiet = max(b.stop + 5 * b.edge_uncertainty(window.size) for b in [burst, *company])
            guard = int(min(guard, quiet - burst.stop + 3 * window.context))
        if burst.start < burst.edge_uncertainty(window.size) / 4:
            guard += int(3 * burst.edge_uncertainty(window.size))  # cut off anyway, and perhaps a weak tone
        return burst.stop <= window.size - guard and (
            not burst.waveform or burst.waveform.part.stop < window.size
        )

    def _mark_tones(self, window: Window) -> None:
        longest = LONG * self._settings.max_width_s * self._base.rate
        for burst in self._bursts:
            if burst.steady:
                continue
            if burst.length(window.size) > longest + 1.5 * burst.edge_uncertainty(window.size) or any(
                continues(burst, earlier, window) for earlier in self._whitened_finished(burst.start)
            ):
                burst.make_steady(window.size)
                # While it passed for a pulse, its misfit was allowed to hide weaker ones.
                self._unsearched = max(self._unsearched, int(burst.length(window.size)))

    def _settle_tones(self, pursuit: MatchingPursuit) -> None:
        """Subtract a clear tone's older part for good. A short stretch is cheaper to fit and to follow."""
        window = pursuit.window
        pending = [burst.start - self._base.samples(_GUARD_S) for burst in self._bursts if not burst.steady]
        for tone in self._bursts:
            if not tone.steady or tone.stop < window.size or tone.power < _CLEAR_TONE:
                continue
            kept = self._base.samples(_MOVING_TONE_S if tone.order > 2 else _STILL_TONE_S)
            # Where a pulse is being fitted, the tone must stay free; but it cannot wait for ever.
            cut = int(max(window.size - 2 * kept, min([window.size - kept, *pending])))
            begin = tone.reach(window.size, window.base.ringing).start
            if cut > begin + 2 * window.base.ringing:
                wave = pursuit.fit_of(tone).wave(tone, slice(begin, cut))
                self._samples[:, begin:cut] -= self._colourer @ wave
                self._excess_variance[begin:cut] += (
                    tone.residual_variance + _TONE_MISFIT * tone.modulation_power()
                )
                tone.start, tone.settled = -math.inf, cut

    def _whitened_finished(self, since: float) -> list[Burst]:
        near = since - self._base.samples(_RECALL_S)
        return [b.copy(coef=b.coef @ self._whitener.T) for b in self._finished if b.stop > near]

    def _threshold(self, wanted: float) -> float:
        # Noise that is known from few samples exceeds a threshold more often.
        return wanted * (1 + min(wanted, _MODEL_THRESHOLD) / (2 * self._noise.count))

    def _search(self, trace: Floats) -> MatchingPursuit:
        """Find the bursts and measure the noise. Each needs the other, so go again while the noise jumps."""
        noise, size = self._noise, self._samples.shape[1]
        # What is loud at the very end may be the start of a pulse.
        end = max(min(size, _HOP), size - self._base.samples(_ONSET_S))
        recent = slice(max(0, end - _HOP), end)
        measured = not noise.count
        if measured:
            noise.update(*noise.spectrum(self._samples[:, recent])[1:])
        since, self._unsearched = size - len(trace) - self._unsearched, 0
        effort = 0
        for attempt in range(4):
            window = Window(
                self._base, noise.whitener @ self._samples, self._spikes, self._excess_variance.copy()
            )
            wanted = min(_MODEL_THRESHOLD, 10 ** (self._settings.threshold_db / 10))
            pursuit = MatchingPursuit(window, self._bank, self._bursts, self._threshold(wanted))
            trace[:], window.effort = 0, effort
            pursuit.run(since, size - len(trace), trace)
            effort = window.effort
            self._colourer, self._whitener = noise.colourer, noise.whitener
            misfit = window.misfit(self._bursts) + _EDGE_CAUTION * window.misfit(self._bursts, body=0)
            for burst in self._bursts + self._finished:
                if burst.waveform:  # it has taken the noise along its field too
                    misfit[burst.waveform.part] = np.inf
            weights = 1 / (1 + window.spikes + self._excess_variance + misfit)[recent]
            if attempt == 3 or weights.mean() < 0.3 or (len(trace) < _HOP // 2 and not measured):
                break
            _, cells, count = noise.spectrum(noise.colourer @ window.residual[:, recent], weights)
            if not noise.update(cells, count, replace=measured) or pursuit.exhausted:
                break
            measured, since = True, min(since, size - 2 * _HOP)
        return pursuit

    def _finish(self, pursuit: MatchingPursuit, due: list[Burst]) -> list[Pulse]:
        window = pursuit.window
        clipped = np.zeros(window.size, bool)
        for span in self._clipped:
            clipped[max(0, span.start - self._origin) : span.stop - self._origin] = True
        finished = self._whitened_finished(min(burst.start for burst in due))
        threshold = self._threshold(10 ** (self._settings.threshold_db / 10))
        origin_s = self._start_s + self._origin / self._base.rate
        pulses = []
        for group in dict.fromkeys(map(pursuit.fit_of, due)):
            fit = final_fit(group)
            others = finished + fit.bursts + [burst for burst in self._bursts if burst not in group.bursts]
            classifier = BurstClassifier(window, others, clipped, self._settings, threshold)
            measurer = Measurer(fit, classifier, self._to_field, origin_s)
            pairs = sorted(zip(group.bursts, fit.bursts, strict=True), key=lambda pair: pair[1].start)
            for searched, burst in (pair for pair in pairs if pair[0] in due):
                found = classifier.classify(burst)
                self._note(burst, found.kind, origin_s, window.size)
                self._bursts.remove(searched)
                if found.kind is Kind.PULSE:
                    pulses.append(self._report(measurer.measure(burst, found.noise), pursuit.exhausted))
                if found.kind is not Kind.NOISE:
                    part = burst.support(window.size, self._base)
                    self._samples[:, part] -= self._colourer @ fit.wave(burst, part)
                    self._excess_variance += measurer.leftover(burst)
                    self._finished.append(burst.copy(coef=burst.coef @ self._colourer.T))
                elif found.noise is not None:  # it stays, and may yet prove to be the start of a long pulse
                    self._excess_variance[burst.reach(window.size, 0)] += np.linalg.eigvalsh(found.noise)[-1]
        return pulses

    def _note(self, burst: Burst, kind: Kind, origin_s: float, size: int) -> None:
        self._monitor.note(kind, burst)
        if log.isEnabledFor(logging.DEBUG):
            log.debug(
                "%.3f s: %.1f ms at %+.1f Hz, %.0f dB, %s, order %d: %s",
                origin_s + burst.extent(size)[0] / self._base.rate,
                1e3 * burst.length(size) / self._base.rate,
                self._base.hertz(burst.mean_omega(size)),
                10 * math.log10(burst.energy(size) + 1),
                "measured waveform" if burst.waveform else "keyed carrier",
                burst.order,
                kind,
            )

    def _report(self, measured: Measurement, crowded: bool) -> Pulse:
        if crowded:
            measured.flags.add(Flag.UNRESOLVED)
            log.debug("%.3f s: unresolved: the band holds more than can be separated", measured.t)
        if self._monitor.dead_channels():
            measured.flags.add(Flag.DEAD_CHANNEL)
        pulse = self._reporter.pulse(measured)
        if pulse.flags:
            log.debug("%.3f s: flagged %s", pulse.t, ", ".join(pulse.flags))
        return pulse

    def _to_field(self, offset_hz: float) -> Complexes:
        gain = max(0.5, float(self._base.band.gain(offset_hz)))
        return self._reporter.correction(CARRIER_HZ + offset_hz) @ self._colourer / gain
