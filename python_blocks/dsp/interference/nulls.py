"""No waveform can be fitted to such carriers, so each is taken for noise along its own direction.

The matched filter gains on a carrier for as long as that dwells on one frequency, so the noise must be that
much stronger than the carrier. A victim along another direction loses nothing.
"""

import collections
from typing import NamedTuple

import numpy as np

from avaloc.arrays import Complexes

from ..model.budget import Budget, Step
from ..model.burst import Timebase
from .carriers import moving_carriers
from .clutter import clutter
from .spectrogram import FRAME, Spectrogram

DEPTH = 80.0  # over the carrier's power. A dwell of 0.9 s then stays under the threshold

_HISTORY_TICKS = 13  # 2.6 s: two of a beacon's longest periods
_HOLD_S = 6.0  # so that a carrier which sweeps in and out of the band stays nulled
_RENEWAL_S = 1.2
_FOLLOWED_HZ = 30.0  # a span that a tone's own fit follows at no cost in range, if there is time for it
_ONE_DIRECTION = 0.9  # squared cosine


class _Null(NamedTuple):
    cov: Complexes  # in the stream's unit
    seen_s: float


class Nulls:
    def __init__(self, base: Timebase, channels: int, budget: Budget) -> None:
        self._rate = base.rate
        self._budget = budget
        self._spectrogram = Spectrogram(base)
        self._heard: collections.deque[Complexes] = collections.deque(maxlen=_HISTORY_TICKS)
        self._carriers: list[_Null] = []
        self._clutter: _Null | None = None
        self._now_s = 0.0
        self._looked_s = 0.0
        self.floor: Complexes | None = None  # the noise between all signals, as NoiseEstimator.density
        self.cov = np.zeros((channels, channels), complex)  # what is to be added to the noise
        self.count = 0  # of the carriers, at the least

    @property
    def is_stale(self) -> bool:
        return bool(self.count) and self._now_s > self._looked_s + _RENEWAL_S

    def hear(self, samples: Complexes) -> None:
        self._heard.append(samples)
        self._now_s += samples.shape[1] / self._rate

    def forget_samples(self) -> None:
        self._heard.clear()

    def look(self, noise: Complexes) -> None:
        """Bring them up to date. `noise` stands in for the floor until that is known."""
        samples = np.concatenate(self._heard, axis=1)
        if samples.shape[1] < 2 * FRAME:
            return
        self._looked_s = self._now_s
        floor = noise if self.floor is None else self.floor
        self._colourer = np.linalg.cholesky(floor + 1e-9 * floor.trace() * np.eye(len(floor)))
        self._whitener = np.linalg.inv(self._colourer)
        cells = self._spectrogram.cells(self._whitener @ samples)
        self._null_carriers(cells)
        self._null_clutter(cells)
        self._add_up()

    def _null_carriers(self, cells: Complexes) -> None:
        peaks = self._spectrogram.peaks(cells)
        self._budget.spend(Step.CARRIERS, len(peaks.frames))
        held = [null for null in self._carriers if null.seen_s > self._now_s - _HOLD_S]
        seen = []
        for carrier in moving_carriers(peaks):
            cov = DEPTH * carrier.cov
            others = [null for null in held if not _replaces(cov, self._whitened(null))]
            if len(others) < len(held) or carrier.span_hz > _FOLLOWED_HZ or not self._budget.is_ample:
                held = others
                seen.append(self._null(cov))
        self._carriers = held + seen

    def _null_clutter(self, cells: Complexes) -> None:
        """Only once the search has run short of time on it, since it may be tones that can be subtracted."""
        if self._clutter and self._clutter.seen_s < self._now_s - _HOLD_S:
            self._clutter = None
        if self._clutter or not self._budget.is_ample:
            self._budget.spend(Step.CLUTTER)
            if (cov := clutter(cells, float(np.sum(self._spectrogram.gains**2)))) is not None:
                self._clutter = self._null(DEPTH * cov)

    def _add_up(self) -> None:
        cov = sum(map(self._whitened, self._carriers), np.zeros_like(self.cov))
        self.count = len(self._carriers)
        if self._clutter:  # it holds those carriers too
            levels, axes = np.linalg.eigh(self._whitened(self._clutter) - cov)
            cov += (axes * np.maximum(levels, 0)) @ axes.conj().T
            self.count = max(self.count, 1, int(np.count_nonzero(np.linalg.eigvalsh(cov) > 1)))
        self.cov = self._null(cov).cov

    def _null(self, whitened: Complexes) -> _Null:
        return _Null(self._colourer @ whitened @ self._colourer.conj().T, self._now_s)

    def _whitened(self, null: _Null) -> Complexes:
        return self._whitener @ null.cov @ self._whitener.conj().T


def _replaces(new: Complexes, old: Complexes) -> bool:
    """Whether two nulls have the same direction, and the new one is not far shallower."""
    new_size, old_size = np.linalg.norm(new), np.linalg.norm(old)
    return bool(np.vdot(new, old).real > _ONE_DIRECTION * new_size * old_size and new_size > old_size / 4)
