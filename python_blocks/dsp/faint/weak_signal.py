"""Track before detect: beacons whose pulses are too faint to stand alone, found by adding them up.

    what the detector leaves ─► Fold, for each width ─► TrainFit: is it real? ─► a faint pulse each period

A pulse that the detector has found by itself adds to its train, but is not reported again.
"""

import bisect
import logging
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from avaloc import standard
from avaloc.arrays import Array, Complexes, Floats
from avaloc.hardware.stream import Span
from avaloc.records import Flag

from ..fit import keying
from ..model.budget import Budget, Step
from ..model.burst import Timebase
from ..pursuit.matched_filter import Template, merging
from ..report.classifier import LONG, SHORT
from ..report.reporting import Measurement
from .folding import PERIODS_S, Candidate, Fold
from .pulse_train import Slots, Train, TrainFit

_WIDTHS_S = (0.088, 0.19, 0.41, 0.75)  # a legal width loses at most 1.7 dB in the nearest
_BAND_HZ = standard.CARRIER_TOLERANCE_HZ + 25  # and a sample clock that is 50 ppm out
_BATCH_S = 0.6
_MEMORY_S = 16.0
_MAX_TRAINS = 6
_CANDIDATE_SIGMAS = 6.3  # noise reaches it in one batch in ten
# Scores are −ln of a chance. Noise reaches 30 about once in ten hours; benchmarks/faint.py counts.
_ACQUIRE, _HOLD = 33.0, 9.0
_OWN_PROOF = 20.0  # less than _ACQUIRE, since the train's place is known
_ALIVE, _SENDING = 6, 3  # the latest pulses that must stand out of the noise, to be followed and to be sent
_ON_SIGMAS = 2.0
_RETURN_SIGMAS = 3.5  # after a silence. Three pulses of 9 dB reach it 97 times in 100
_WORTH_SENDING = 1.5  # a slot's energy over the noise's mean: at 9 dB, 19 in 20 have it
_BACKLOG = 4  # pulses that are sent of a new train's past
_MAX_BETWEEN = 0.35  # of the carrier's power in the pulses. With more between them, it is a tone
_SAME_PERIOD_S, _SAME_PULSE_S = 0.004, 0.4  # pieces of one pulse whose carrier sweeps lie within these

log = logging.getLogger(__name__)


class Residual(NamedTuple):
    """A stretch of the stream, less the tones and the clear pulses."""

    first: int
    samples: Complexes  # whitened
    weights: Floats  # 1 for plain noise, 0 where a clear pulse was
    told: list[Span]  # the bursts that the detector has dealt with since the last, wherever they lie
    colourer: Complexes  # undoes the whitening


@dataclass(eq=False)
class _FaintTrack:
    train: Train
    sent: float  # the middle of its last slot that was dealt with
    is_silent: bool = False  # its latest slots held nothing


class WeakSignalSearch:
    """`to_field` gives the calibration at an offset in Hz. The stream's first sample is at `start_s`."""

    def __init__(
        self,
        base: Timebase,
        channels: int,
        widths_s: tuple[float, float],
        to_field: Callable[[float], Complexes],
        budget: Budget,
        start_s: float = 0.0,
    ) -> None:
        self._budget = budget
        self._to_field, self._start_s = to_field, start_s
        self.widths_s = shortest, longest = widths_s
        self._merge = merging(base)
        self._rate = base.rate / self._merge
        self._power = channels * base.merged_noise_power(self._merge)
        self._band_hz = min(_BAND_HZ, base.band.bandwidth_hz)
        self._flat_hz = min(keying.BAND_HZ, base.band.bandwidth_hz)
        self._widths = SHORT * shortest * self._rate, LONG * longest * self._rate
        widths = sorted({min(max(w, shortest), longest) for w in _WIDTHS_S})
        self._folds = [
            Fold(Template(base, w, self._merge, self._band_hz), self._rate, channels) for w in widths
        ]
        self._longest = round(2 * widths[-1] * self._rate)
        self._waiting: list[Array] = []  # weighted samples over their weights, not merged yet
        self._samples, self._weights = np.empty((channels, 0), np.complex64), np.empty(0, np.float32)
        self._told: list[Span] = []
        self._colourers: list[tuple[int, Complexes]] = []
        self._tracks: list[_FaintTrack] = []
        self._latest: deque[Measurement] = deque(maxlen=2 * _MAX_TRAINS + _BACKLOG)
        self._origin = 0  # of `_samples`, in merged samples
        self._position: int | None = None  # of the next input, at the stream's rate

    def process(self, residual: Residual, last: bool = False) -> list[Measurement]:
        """Stretches come in order, and may have gaps. With `last`, nothing is left waiting."""
        gap = math.inf if self._position is None else residual.first - self._position
        if gap > _MEMORY_S / 2 * self._rate * self._merge:
            self._restart(residual.first)
        elif gap:
            self._waiting.append(np.zeros((len(self._samples) + 1, int(gap)), np.complex64))
        self._position = residual.first + len(residual.weights)
        self._waiting.append(np.vstack([residual.samples * residual.weights, residual.weights]))
        self._told += [Span(start // self._merge, stop // self._merge) for start, stop in residual.told]
        self._colourers.append((residual.first // self._merge, residual.colourer))
        batch = round(_BATCH_S * self._rate) * self._merge
        found: list[Measurement] = []
        while (count := min(batch, sum(part.shape[1] for part in self._waiting))) == batch or (
            last and count > 1
        ):
            waiting, count = np.concatenate(self._waiting, axis=1), count - count % self._merge
            self._waiting = [waiting[:, count:]]
            self._append(np.add.reduceat(waiting[:, :count], np.arange(0, count, self._merge), axis=1))
            found += filter(self._is_new, self._search())
        return found

    def _restart(self, first: int) -> None:
        self._origin = first // self._merge
        self._samples, self._weights, self._told = self._samples[:, :0], self._weights[:0], []
        self._waiting, self._colourers, self._tracks = [], [], []
        for fold in self._folds:
            fold.restart(self._origin)

    def _append(self, merged: Array) -> None:
        drop = max(0, len(self._weights) + merged.shape[1] - round(_MEMORY_S * self._rate))
        self._samples = np.concatenate([self._samples[:, drop:], merged[:-1]], axis=1, dtype=np.complex64)
        self._weights = np.concatenate([self._weights[drop:], merged[-1].real], dtype=np.float32)
        self._origin += drop
        self._told = [span for span in self._told if span.stop > self._origin]
        del self._colourers[: max(0, self._colourer_at(self._origin))]

    def _colourer_at(self, index: float) -> int:
        return bisect.bisect(self._colourers, index, key=lambda entry: entry[0]) - 1

    def _search(self) -> list[Measurement]:
        found = [pulse for track in list(self._tracks) for pulse in self._follow(track)]
        since = max(0, len(self._weights) - self._longest - round(_BATCH_S * self._rate))
        samples, weights = self._without(self._tracks, since)
        totals = np.append(0, weights.cumsum(dtype=float))
        for fold in self._folds:
            fold.add(np.ascontiguousarray(samples), totals, self._origin + since)
        candidates = filter(None, (fold.best(_CANDIDATE_SIGMAS) for fold in self._folds))
        if (candidate := max(candidates, default=None)) and len(self._tracks) < _MAX_TRAINS:
            found += self._acquire(candidate)
        return found

    def _is_new(self, pulse: Measurement) -> bool:
        """Two trains that began apart can close in on the same pulses."""
        for known in self._latest:
            same_time = known.t < pulse.t + pulse.duration and pulse.t < known.t + known.duration
            if (
                same_time
                and abs(known.offset_hz - pulse.offset_hz) * min(known.duration, pulse.duration) < 0.5
            ):
                return False
        self._latest.append(pulse)
        return True

    def _without(self, tracks: list[_FaintTrack], since: int = 0) -> tuple[Array, Array]:
        """The samples and weights with these trains blanked, whose side lobes would be trains too."""
        samples, weights, origin = self._samples[:, since:], self._weights[since:], self._origin + since
        if not tracks:
            return samples, weights
        kept = np.ones(len(weights), np.float32)
        for train in (track.train for track in tracks):
            for middle in train.middles(origin - train.period, origin + len(kept) + train.period) - origin:
                kept[max(0, int(middle - 0.7 * train.width)) : max(0, int(middle + 0.7 * train.width))] = 0
        return samples * kept, weights * kept

    def _fit(self, train: Train, others: list[_FaintTrack]) -> TrainFit:
        self._budget.spend(Step.TRAIN, len(self._weights))
        return TrainFit(*self._without(others), self._origin, self._power, train)

    def _acquire(self, candidate: Candidate) -> list[Measurement]:
        _, offset_hz, width, period, middle = candidate
        fit = self._fit(Train(2 * math.pi * offset_hz / self._rate, width, period, middle), self._tracks)
        train, slots = fit.refine(0.4), fit.slots()
        score, count = slots.significance()
        if _HOLD < score < _ACQUIRE:
            return []  # it may yet grow
        for fold in self._folds:
            fold.forget(offset_hz, 1.5 * self._rate / min(width, train.width))
        refusal = "too weak" if score < _ACQUIRE else self._refusal(fit, slots, count)
        log.debug(
            "%.3f s: %s, score %.0f: %s",
            self._now_s,
            self._describe(train),
            score,
            refusal or "a faint beacon",
        )
        if refusal:
            return []
        self._tracks.append(track := _FaintTrack(train, slots.middles[-min(count, _BACKLOG)] - train.period))
        return self._send(track, slots, count)

    def _refusal(self, fit: TrainFit, slots: Slots, count: int) -> str:
        train = fit.train
        if not self._is_legal(train):
            return "no beacon's width or period"
        if fit.between() > _MAX_BETWEEN * slots.typical_energy(count):
            return "its carrier goes on between the pulses"
        if fit.goes_on(slots, self._rate, self._flat_hz):
            return "its carrier sweeps on beside the pulses"
        for known in (track.train for track in self._tracks):
            apart = abs(math.remainder(known.middle - train.middle, known.period))
            if (
                abs(known.period - train.period) < _SAME_PERIOD_S * self._rate
                and apart < _SAME_PULSE_S * self._rate
            ):
                return "another part of a known train's pulses"
        return ""

    def _is_legal(self, train: Train) -> bool:
        """With room for what noise makes of a legal train."""
        longest = min(self._widths[1], train.period - 0.6 * standard.MIN_OFF_S * self._rate)
        in_rhythm = 0.98 * PERIODS_S[0] < train.period / self._rate < 1.02 * PERIODS_S[1]
        return in_rhythm and self._widths[0] < train.width < longest

    def _follow(self, track: _FaintTrack) -> list[Measurement]:
        if track.sent + 1.2 * track.train.width / 2 + track.train.period > self._origin + len(self._weights):
            return []  # its next pulse is not over yet
        fit = self._fit(track.train, [])
        track.train, slots = fit.refine(0.2), fit.slots()
        score, count = slots.significance()
        sigmas = _RETURN_SIGMAS if track.is_silent else _ON_SIGMAS
        if score > _HOLD and slots.stand_out(_ALIVE, sigmas) and self._is_legal(track.train):
            pulses = self._send(track, slots, count)
            track.is_silent = not slots.stand_out(_SENDING, sigmas)
            return [] if track.is_silent else pulses
        log.debug("%.3f s: %s: faded, or grown clear", self._now_s, self._describe(track.train))
        self._tracks.remove(track)
        return []

    def _send(self, track: _FaintTrack, slots: Slots, count: int) -> list[Measurement]:
        """The slots that are new. `count` of them, the latest, hold the train."""
        train, channels = track.train, len(self._samples)
        offset_hz, duration = self._hertz(train), train.width / self._rate
        energy = max(float(slots.energies[-count:].mean()) - channels, 1.0)
        # The train's own errors, which its pulses all share. A test holds them to the truth.
        vagueness = (1 + channels / energy) / math.sqrt(energy * count)
        droop = math.cos(math.pi * offset_hz / self._rate / self._merge * (self._merge - 1))
        pulses = []
        for middle, phasor, variance, heard in zip(*self._untold(train, slots), strict=True):
            if middle > track.sent + train.period / 2 and heard > _WORTH_SENDING * channels:
                to_field = self._to_field(offset_hz) @ self._colourers[self._colourer_at(middle)][1] / droop
                pulses.append(
                    Measurement(
                        t=self._start_s + middle / self._rate - duration / 2,
                        duration=duration,
                        offset_hz=offset_hz,
                        phasor=to_field @ phasor,
                        cov=variance * to_field @ to_field.conj().T,
                        energy=energy,
                        flags={Flag.FAINT},
                        scale_variance=vagueness**2,
                        freq_sigma_hz=0.6 * vagueness / duration,
                        edge_sigma_s=vagueness * duration,
                    )
                )
        track.sent = float(train.middles(track.sent - train.period, self._origin + len(self._weights))[-1])
        return pulses

    def _untold(self, train: Train, slots: Slots) -> Slots:
        """Those that the detector has not reported, if they are evidence by themselves.

        A false train can rest on a few of another's reported pulses, with only noise in its other slots.
        """
        starts, stops = np.reshape(self._told, (-1, 2)).T
        middles, half = slots.middles[:, None], train.width / 2
        alone = ~((starts < middles + half) & (middles - half < stops)).any(axis=1)
        proven = alone.all() or slots.where(alone).significance()[0] > _OWN_PROOF
        return slots.where(alone & proven)

    @property
    def _now_s(self) -> float:
        return self._start_s + (self._origin + len(self._weights)) / self._rate

    def _describe(self, train: Train) -> str:
        width_ms, period_ms = 1e3 * train.width / self._rate, 1e3 * train.period / self._rate
        return f"{width_ms:.0f} ms every {period_ms:.1f} ms at {self._hertz(train):+.1f} Hz"

    def _hertz(self, train: Train) -> float:
        return train.omega * self._rate / (2 * math.pi)
