"""The search for pulses that stand alone, over one stretch of the stream without a gap."""

import logging
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from avaloc.arrays import Complexes, Floats
from avaloc.hardware.stream import Span
from avaloc.records import Flag
from avaloc.settings.signal import DetectorSettings
from avaloc.standard import MIN_WIDTH_S

from .faint.weak_signal import Residual
from .fit.edges import is_clear
from .fit.final_fit import final_fit
from .fit.joint_fit import JointFit
from .interference.nulls import Nulls
from .model.backlog import Backlog
from .model.budget import Budget, Step
from .model.burst import Burst, Timebase, overlap, within
from .model.noise import NoiseEstimator
from .model.window import SignalWindow
from .pursuit.forecast import Forecast
from .pursuit.matched_filter import MatchedFilterBank
from .pursuit.matching_pursuit import MatchingPursuit
from .pursuit.pacing import TICK, cannot_wait, is_good_moment, is_over
from .pursuit.tones import proves_a_tone, settle_tones
from .report.classifier import LONG, BurstClassifier, BurstKind, Classification
from .report.health import Monitor
from .report.measurement import Measurer
from .report.reporting import Measurement

MODEL_THRESHOLD = 29.6  # weaker bursts are not modelled; a higher setting only limits what is reported

_SHORTEST_S = 0.9 * MIN_WIDTH_S
_SETTLED_NOISE = 300  # independent samples behind its estimate
_EDGE_CAUTION = 30  # a slow edge would pass for a jump of the noise
_ONSET_S = 0.05
_FINAL_S = 0.4  # a tick and the guard: older samples will not prove to hold a pulse
_FAINT_NULL = 5.0  # times as deep again: the weak-signal search hears 7 dB further down

log = logging.getLogger(__name__)


class Tuning(NamedTuple):
    """What may change from one hop to the next."""

    settings: DetectorSettings
    bank: MatchedFilterBank
    to_field: Callable[[float], Complexes]  # from the stream's unit, at an offset in Hz
    traced: bool  # whether anyone wants the bank's output


class Memory(NamedTuple):
    """What outlasts a gap."""

    base: Timebase
    noise: NoiseEstimator
    monitor: Monitor
    forecast: Forecast
    nulls: Nulls
    budget: Budget


class Hop(NamedTuple):
    pulses: list[Measurement]
    residual: Residual
    trace: Floats  # the bank's output as E/N0, a value per sample


class PulseSearch:
    """It begins at the stream's sample `origin`. The stream's own first sample is at `start_s`."""

    def __init__(self, memory: Memory, origin: int, start_s: float) -> None:
        self._base, self._noise, self._monitor, self._forecast, self._nulls, self._budget = memory
        self._start_s = start_s
        self._backlog = Backlog(self._base, len(self._noise.density), origin)
        self._passed = origin  # of the next residual
        self._last_match = 0.0
        self._unsearched = 0  # samples before the next hop that it must search again
        self.bursts: list[Burst] = []

    @property
    def origin(self) -> int:
        return self._backlog.origin

    @property
    def size(self) -> int:
        return self._backlog.size

    def is_due(self, count: int) -> bool:
        """Whether to search `count` new samples now, or to wait for a second tick, which halves the cost."""
        if count > TICK or not self._budget.is_ample:
            return count > TICK
        if self._unsearched or self._noise.count < _SETTLED_NOISE:
            return True
        end = self.size + count
        is_urgent = cannot_wait(self.bursts, end, self._base)
        return is_urgent or is_good_moment(self._forecast, self.origin + end, self._base)

    def hop(self, fresh: Complexes, clipped: list[Span], tuning: Tuning, last: bool) -> Hop:
        """`clipped` counts from the stream's start. With `last`, all that is pending is reported."""
        self._settings, self._bank, self._calibration, traced = tuning
        self._budget.spend(Step.HOP, fresh.shape[1])
        self._backlog.append(fresh, self.bursts)
        self._noise.set_peak(self._monitor.peak)
        pursuit = self._search(fresh.shape[1])
        if self._update_nulls():
            pursuit = self._search(fresh.shape[1], again=True)
        trace = self._trace(pursuit, fresh.shape[1]) if traced else np.empty(0)
        window = pursuit.window
        self._mark_tones(window)
        residual = self._pass_on(pursuit, last)
        if due := self._due(window, last):
            pursuit.reconsider(due)
        known = len(self._backlog.finished)
        pulses = self._finish(pursuit, due, clipped) if due and (due := self._due(window, last)) else []
        told = (
            burst.reach(window.size, window.context)
            for burst in self._backlog.finished[known:]
            if not burst.steady
        )
        residual.told.extend(Span(self.origin + part.start, self.origin + part.stop) for part in told)
        settle_tones(pursuit.model, self._backlog, self._colourer)
        self._monitor.observe(window, fresh.shape[1], self.bursts + self._backlog.finished, pursuit.exhausted)
        return Hop(pulses, residual, trace)

    def _update_nulls(self) -> bool:
        """Returns whether a null has deepened. Plain tones and foreseen pulses give no cause to look."""
        plain = all(burst.foreseen or (burst.steady and not burst.order) for burst in self.bursts)
        if not self._nulls.is_due(plain):
            return False
        self._nulls.look(self._noise.density)
        return self._noise.set_null(self._nulls.cov)

    def _trace(self, pursuit: MatchingPursuit, count: int) -> Floats:
        """The bank's output, with the pulses in and the tones out."""
        window = pursuit.window
        samples = window.residual.copy()
        for burst in self.bursts:
            if not burst.steady:
                part = burst.support(window.size, self._base)
                samples[:, part] += pursuit.model.fit_of(burst).wave(burst, part)
        tones = window.misfit(burst for burst in self.bursts if burst.steady)
        trace = self._bank.trace(samples, 1 / (1 + window.spikes + window.excess_variance + tones), count)
        trace[trace == 0] = self._last_match
        self._last_match = trace[-1] if count else 0.0
        return trace

    def _expected(self, count: int) -> list[Burst]:
        """The pulses that are due in the last `count` samples, and have not been found yet."""
        end = self.origin + self.size
        pulses = []
        for due in self._forecast.pulses(end - count + self._base.ringing, end - 2, self._budget.is_ample):
            pulse = due.shifted(-self.origin)
            if not any(known.is_like(pulse, self._base) for known in self.bursts):
                pulse.coef = pulse.coef @ self._noise.whitener.T
                pulse.clip(self.size)
                pulses.append(pulse)
        return pulses

    def _pass_on(self, pursuit: MatchingPursuit, last: bool) -> Residual:
        """Weak pulses stay in, so that their train is not mistaken for another that shares a few of them."""
        window, first = pursuit.window, self._passed - self.origin
        part = slice(first, max(first, window.size - (0 if last else self._base.samples(_FINAL_S))))
        samples = window.residual[:, part] + self._whitener @ self._backlog.weak_pulses[:, part]
        weights = window.weights[part].copy()
        for burst in self.bursts + self._backlog.finished:
            if burst.steady or burst.latest_end(window.size) + window.context < first:
                continue
            support = burst.support(window.size, self._base)
            if not (
                covered := overlap(part, slice(support.start - window.context, support.stop + window.context))
            ):
                continue
            if is_clear(burst, window):
                weights[within(covered, part)] = 0
            elif burst in self.bursts:
                samples += pursuit.model.fit_of(burst).wave(burst, part)
        self._passed = self.origin + part.stop
        colourer = self._colourer
        if self._nulls.count:  # adding pulses up would bring out what the null leaves
            colourer = np.linalg.cholesky(colourer @ colourer.conj().T + _FAINT_NULL * self._noise.null)
            samples = np.linalg.solve(colourer, self._colourer) @ samples
        return Residual(self.origin + first, samples, weights, [], colourer)

    def _due(self, window: SignalWindow, last: bool) -> list[Burst]:
        is_noise_known = self._noise.count > _SETTLED_NOISE
        return [burst for burst in self.bursts if last or is_over(burst, self.bursts, window, is_noise_known)]

    def _mark_tones(self, window: SignalWindow) -> None:
        longest = LONG * self._settings.max_width_s * self._base.rate
        for burst in self.bursts:
            if burst.steady:
                continue
            if proves_a_tone(
                burst, longest, self.bursts, self._backlog.recall(burst.start, self._whitener), window
            ):
                burst.make_steady(window.size)
                # While it passed for a pulse, its misfit was allowed to hide weaker ones.
                self._unsearched = max(self._unsearched, int(burst.length(window.size)))

    def _threshold(self, wanted: float) -> float:
        # Noise that is known from few samples exceeds a threshold more often.
        return wanted * (1 + min(wanted, MODEL_THRESHOLD) / (2 * self._noise.count))

    def _search(self, count: int, again: bool = False) -> MatchingPursuit:
        """Find the bursts and measure the noise. Each needs the other, so go again while the noise jumps."""
        noise, size = self._noise, self.size
        # What is loud at the very end may be the start of a pulse.
        end = max(min(size, TICK), size - self._base.samples(_ONSET_S))
        recent = slice(max(0, end - max(TICK, count)), end)
        measured = again or not noise.count
        if not noise.count:
            noise.update(*noise.spectrum(self._backlog.samples[:, recent])[1:])
        since, self._unsearched = size - count - self._unsearched, 0
        for attempt in range(4):
            window = self._backlog.window(noise.whitener, self._budget)
            wanted = min(MODEL_THRESHOLD, 10 ** (self._settings.threshold_db / 10))
            pursuit = MatchingPursuit(window, self._bank, self.bursts, self._threshold(wanted))
            pursuit.run(since, size - count, () if attempt or again else self._expected(count))
            self._colourer, self._whitener = noise.colourer, noise.whitener
            misfit = window.misfit(self.bursts, edges=1 + _EDGE_CAUTION)
            for burst in self.bursts + self._backlog.finished:
                if burst.waveform:  # it has taken the noise along its field too
                    misfit[burst.waveform.part] = np.inf
            weights = 1 / (1 + window.spikes + self._backlog.excess_variance + misfit)[recent]
            if attempt == 3 or weights.mean() < 0.3 or (count < TICK // 2 and not measured):
                break
            _, cells, independent = noise.spectrum(noise.colourer @ window.residual[:, recent], weights)
            if not noise.update(cells, independent, replace=measured) or pursuit.exhausted:
                break
            measured, since = True, min(since, size - count - TICK)
        return pursuit

    def _finish(self, pursuit: MatchingPursuit, due: list[Burst], spans: list[Span]) -> list[Measurement]:
        window = pursuit.window
        clipped = np.zeros(window.size, bool)
        for span in spans:
            clipped[max(0, span.start - self.origin) : max(0, span.stop - self.origin)] = True
        finished = self._backlog.recall(min(burst.start for burst in due), self._whitener)
        threshold = self._threshold(10 ** (self._settings.threshold_db / 10))
        origin_s = self._start_s + self.origin / self._base.rate
        pulses = []
        for group in dict.fromkeys(map(pursuit.model.fit_of, due)):
            fit = final_fit(group)
            others = finished + fit.bursts + [burst for burst in self.bursts if burst not in group.bursts]
            classifier = BurstClassifier(window, others, clipped, self._settings, threshold)
            pairs = sorted(zip(group.bursts, fit.bursts, strict=True), key=lambda pair: pair[1].start)
            pairs = [pair for pair in pairs if pair[0] in due]
            measurer = Measurer(fit, classifier, self._to_field, origin_s, [pair[1] for pair in pairs])
            for searched, burst in pairs:
                self._budget.spend(Step.FINISH, len(others))
                found = classifier.classify(burst)
                self._note(burst, found.kind, origin_s, window.size)
                self.bursts.remove(searched)
                if found.kind is BurstKind.PULSE:
                    pulses.append(measurer.measure(burst, found, pursuit.exhausted))
                    is_doubted = bool(found.outside) or Flag.UNRESOLVED in pulses[-1].flags
                    self._remember(burst, window, is_doubted)
                self._put_away(burst, found, fit, measurer)
        return pulses

    def _put_away(self, burst: Burst, verdict: Classification, fit: JointFit, measurer: Measurer) -> None:
        backlog = self._backlog
        if verdict.kind in (BurstKind.NOISE, BurstKind.UNKEYED):  # it may yet prove to start a long pulse
            if verdict.noise is not None:
                backlog.excess_variance[burst.reach(self.size, 0)] += np.linalg.eigvalsh(verdict.noise)[-1]
            return
        part = burst.support(self.size, self._base)
        wave = self._colourer @ fit.wave(burst, part)
        backlog.samples[:, part] -= wave
        if not is_clear(burst, fit.window):
            backlog.weak_pulses[:, part] += wave
        elif verdict.kind is BurstKind.PULSE and burst.familiar:
            self._nulls.acquit(self.origin + part.start, wave)
        backlog.excess_variance += measurer.leftover(burst)
        backlog.finished.append(burst.copy(coef=burst.coef @ self._colourer.T))

    def _remember(self, burst: Burst, window: SignalWindow, is_doubted: bool) -> None:
        if is_clear(burst, window) and math.isfinite(width := burst.stop - burst.start):
            burst.familiar = not is_doubted and width > _SHORTEST_S * self._base.rate
            pulse = burst.shifted(self.origin)
            pulse.coef = burst.coef @ self._colourer.T
            pulse.foreseen = True
            self._forecast.hear(pulse)

    def _note(self, burst: Burst, kind: BurstKind, origin_s: float, size: int) -> None:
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

    def _to_field(self, offset_hz: float) -> Complexes:
        return self._calibration(offset_hz) @ self._colourer
