"""The shape of the band: one Kaiser-windowed sinc that the filter realises and the detector models."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from avaloc.arrays import Floats

_STOPBAND_DB = 100.0
_KAISER_BETA = 0.1102 * (_STOPBAND_DB - 8.7)


@dataclass(frozen=True)
class Passband:
    bandwidth_hz: float  # flat to this offset
    transition_hz: float  # and stopped this much further out

    @property
    def cutoff_hz(self) -> float:
        return self.bandwidth_hz + self.transition_hz / 2

    @property
    def ringing_s(self) -> float:
        """How far the impulse response reaches to each side."""
        return (_STOPBAND_DB - 7.95) / (14.36 * self.transition_hz) / 2

    def taps(self, rate: float) -> Floats:
        return _taps(self, rate)

    def gain(self, offset_hz: ArrayLike) -> Floats:
        rate = 8 * self.cutoff_hz
        taps = self.taps(rate)
        t = (np.arange(len(taps)) - len(taps) // 2) / rate
        offset = np.minimum(np.abs(offset_hz), rate / 2)
        return np.cos(2 * np.pi * np.multiply.outer(offset, t)) @ taps


@functools.lru_cache(maxsize=16)
def _taps(band: Passband, rate: float) -> Floats:
    half = int(band.ringing_s * rate)
    t = np.arange(-half, half + 1) / rate
    window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(0, 1 - (t / band.ringing_s) ** 2)))
    taps = np.sinc(2 * min(band.cutoff_hz, rate / 2) * t) * window
    return taps / taps.sum()
