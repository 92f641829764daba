"""The samples that a search keeps from hop to hop, in the stream's unit, less what it has finished with."""

import numpy as np

from avaloc.arrays import Complexes

from .budget import Budget
from .burst import Burst, Timebase
from .window import SignalWindow

_LENGTH_S = 2.6  # two of the longest periods
_RECALL_S = 0.4  # a finished burst that ended longer than this before another has no bearing on it


class Backlog:
    def __init__(self, base: Timebase, channels: int, origin: int) -> None:
        self._base = base
        self.origin = origin  # the stream's index of the first sample
        self.samples = np.empty((channels, 0), complex)
        self.weak_pulses = self.samples  # what of the finished bursts the weak-signal search is to hear
        # As in a SignalWindow:
        self.spikes = np.empty(0)
        self.excess_variance = np.empty(0)
        self.finished: list[Burst] = []

    @property
    def size(self) -> int:
        return int(self.samples.shape[1])

    def append(self, fresh: Complexes, pending: list[Burst]) -> None:
        """The `pending` bursts keep their places as old samples drop out."""
        drop = max(0, self.size + fresh.shape[1] - self._base.samples(_LENGTH_S))
        blank = np.zeros(fresh.shape[1])
        self.samples = np.concatenate([self.samples[:, drop:], fresh], axis=1)
        self.weak_pulses = np.concatenate([self.weak_pulses[:, drop:], np.zeros_like(fresh)], axis=1)
        self.spikes = np.concatenate([self.spikes[drop:], blank])
        self.excess_variance = np.concatenate([self.excess_variance[drop:], blank])
        self.origin += drop
        for burst in pending + self.finished:
            burst.slide(drop)
        self.finished = [burst for burst in self.finished if burst.stop > 1]

    def window(self, whitener: Complexes, budget: Budget) -> SignalWindow:
        samples = whitener @ self.samples
        return SignalWindow(self._base, samples, self.spikes, self.excess_variance.copy(), budget)

    def recall(self, since: float, whitener: Complexes) -> list[Burst]:
        """The finished bursts that bear on one which starts at `since`, with their fields whitened."""
        near = since - self._base.samples(_RECALL_S)
        return [burst.copy(coef=burst.coef @ whitener.T) for burst in self.finished if burst.stop > near]
