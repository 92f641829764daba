"""No waveform can be fitted to such carriers, so each is taken for noise along its own direction.

The matched filter gains on a carrier for as long as that dwells on one frequency, so the noise must be that
much stronger than the carrier. A victim along another direction loses nothing.
"""

import collections
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from avaloc.arrays import Array, Complexes

from ..model.budget import Budget, Step
from ..model.burst import Timebase, overlap, within
from .carriers import Wanderer, moving_carriers
from .clutter import clutter
from .spectrogram import Peaks, Spectrogram

DEPTH = 80.0  # over the carrier's power. A dwell of 0.9 s then stays under the threshold

_HISTORY_TICKS = 13  # 2.6 s: two of a beacon's longest periods
_MOST_PULSES = 64  # those of two dozen beacons in that time
_CROWD = 16  # resolved pulses in that time: six beacons. What they leave is more beacons, and no clutter
_HOLD_S = 6.0  # so that a carrier which sweeps in and out of the band stays nulled
_RENEWAL_S = 1.2
_FOLLOWED_HZ = 30.0  # a span that a tone's own fit follows at no cost in range, if there is time for it
_ROUNDING = 1e-12  # of a null, across itself: that of a noise-free carrier would swamp the noise
_NEWS = 2.0  # a null that exceeds the deeper ones by less is of a carrier that they have counted


class _Null(NamedTuple):
    cov: Complexes  # in the stream's unit
    seen_s: float
    is_clutter: bool


class Nulls:
    """Samples are in the stream's unit, and `first` counts from its start."""

    def __init__(self, base: Timebase, channels: int, budget: Budget) -> None:
        self._rate = base.rate
        self._budget = budget
        self._quick = Spectrogram(base, 100, 100)  # 50 ms, in which even a fast sweep stays narrow
        self._fine = Spectrogram(base, 400, 200)  # for slow carriers that are weak, or close together
        self._heard: collections.deque[Complexes] = collections.deque(maxlen=_HISTORY_TICKS)
        self._pulses: collections.deque[tuple[int, Complexes]] = collections.deque(maxlen=_MOST_PULSES)
        self._end = 0
        self._looked_s = 0.0
        self._held: list[_Null] = []
        self.floor: Complexes | None = None  # the noise between all signals, as NoiseEstimator.density
        self.cov = np.zeros((channels, channels), complex)  # what is to be added to the noise
        self.count = 0  # of the carriers, at the least

    @property
    def _now_s(self) -> float:
        return self._end / self._rate

    def hear(self, first: int, samples: Complexes) -> None:
        if first != self._end:
            self._heard.clear()
        self._heard.append(samples)
        self._end = first + samples.shape[1]

    def acquit(self, first: int, pulse: Complexes) -> None:
        """These samples are a beacon's. Several beacons together could pass for interference."""
        self._pulses.append((first, pulse))

    def is_due(self, is_plain: bool) -> bool:
        """Whether to look. `is_plain` if the search has met nothing that it did not expect."""
        since_s = self._now_s - self._looked_s
        if is_plain:
            return bool(self._held) and since_s > _RENEWAL_S
        return (self._budget.is_ample and not self._held) or since_s > _RENEWAL_S / 2

    def look(self, noise: Complexes) -> None:
        """Bring them up to date. `noise` stands in for the floor until that is known."""
        samples = self._unexplained()
        if samples.shape[1] < self._fine.length:
            return
        self._looked_s = self._now_s
        self._held = [null for null in self._held if null.seen_s > self._now_s - _HOLD_S]
        floor = noise if self.floor is None else self.floor
        colourer = np.linalg.cholesky(floor + 1e-9 * floor.trace() * np.eye(len(floor)))
        whitener = np.linalg.inv(colourer)
        for cov, is_clutter in list(self._interference(whitener @ samples)):
            self._held.append(_Null(DEPTH * _seen_by(colourer, cov), self._now_s, is_clutter))
        self._budget.spend(Step.NULLS, len(self._held))
        union, self.count = _union([_seen_by(whitener, null.cov) for null in self._held], len(floor))
        self.cov = _seen_by(colourer, union)

    def _unexplained(self) -> Complexes:
        samples = np.concatenate(self._heard, axis=1)
        heard = slice(self._end - samples.shape[1], self._end)
        for first, pulse in self._pulses:
            part = slice(first, first + pulse.shape[1])
            if shared := overlap(heard, part):
                samples[:, within(shared, heard)] -= pulse[:, within(shared, part)]
        return samples

    def _interference(self, samples: Complexes) -> Iterator[tuple[Complexes, bool]]:
        """The covariance of each, and whether it is clutter.

        Slow carriers and clutter may be tones that can be subtracted, at no cost in range. They count only
        once the search has run short of time, and from then on.
        """
        is_hurried = not self._budget.is_ample
        cells = self._quick.cells(samples)
        if is_hurried or self._held:
            slow = moving_carriers(self._peaks(self._fine.cells(samples), self._fine), self._fine)
            wanderers = moving_carriers(self._peaks(cells, self._quick), self._quick) + slow
        else:
            wanderers = self._too_fast_to_follow(samples, self._peaks(cells, self._quick))
        for wanderer in wanderers:
            yield wanderer.cov, False
        recent = sum(first > self._end - samples.shape[1] for first, _ in self._pulses)
        if (is_hurried and recent < _CROWD) or any(null.is_clutter for null in self._held):
            self._budget.spend(Step.CLUTTER)
            if (cov := clutter(cells, self._quick)) is not None:
                yield cov, True

    def _too_fast_to_follow(self, samples: Complexes, peaks: Peaks) -> list[Wanderer]:
        """Steady tones from one direction look like one carrier that jumps between them, and are left out."""
        if not moving_carriers(peaks, self._quick):
            return []
        self._budget.spend(Step.CARRIERS, len(peaks.frames))
        fleeting = peaks.where(~self._fine.are_lines(self._fine.cells(samples), peaks))
        return [one for one in moving_carriers(fleeting, self._quick) if one.span_hz > _FOLLOWED_HZ]

    def _peaks(self, cells: Complexes, spectrogram: Spectrogram) -> Peaks:
        peaks = spectrogram.peaks(cells)
        self._budget.spend(Step.CARRIERS, len(peaks.frames))
        return peaks


def _seen_by(matrix: Array, cov: Complexes) -> Complexes:
    return matrix @ cov @ matrix.conj().T


def _nearest_covariance(matrix: Complexes) -> Complexes:
    """Whitening a deep null by a floor that is nearly singular can round it to less than nothing."""
    levels, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(levels, 0)) @ axes.conj().T


def _union(covs: list[Complexes], channels: int) -> tuple[Complexes, int]:
    """A covariance that covers each, and how many carriers that takes at the least.

    They do not add up, since carriers on different frequencies each meet a matched filter of their own.
    """
    union = np.zeros((channels, channels), complex)
    count = 0
    for cov in sorted(map(_nearest_covariance, covs), key=lambda cov: -cov.trace().real):
        floor = 1 + _ROUNDING * union.trace().real
        excess = linalg.eigvalsh(cov, union + floor * np.eye(channels))
        union += cov * max(0.0, 1 - 1 / max(excess[-1], 1.0))
        count += int(np.count_nonzero(excess > _NEWS))
    return union, count
