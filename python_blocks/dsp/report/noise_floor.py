"""The noise between the signals, measured from the samples alone about once a second.

It takes the cells of a spectrogram that hold nothing loud, so it needs no model of what else is in the band.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from avaloc.arrays import Array, Complexes, Floats

from ..frontend.passband import Passband

ALIKE_DB = 4.0  # the worst mismatch of the reference antenna's channels

_DB = 10 / math.log(10)  # per unit of relative change
_FRAME = 128  # samples: 64 ms, which fits between the pulses of several beacons
_FRAMES = 16  # in a reading
_BAND = 0.8  # of the filter's cutoff, where its gain is still over 0.9
_HANN_BINS = 35 / 18  # so many neighbouring cells under a Hann window count as one
_LOUD = 5.0  # times the mean power, which noise exceeds in 0.7 % of the cells
_QUARTILE = -math.log(0.75)  # of the power of noise, over its mean
_KEPT_POWER = 1 - _LOUD / math.expm1(_LOUD)  # the mean of the cells that are not loud
_SHARED = 2.0  # a channel with so much more noise than its own shares interference with others
_SPLASH = 0.1  # a frame with this share more loud cells than the quiet frames holds a pulse's edge
# The bias for each share of loud cells and of such frames, by scenes of many carriers and of many beacons.
_CELLS_DB = 4.0
_FRAMES_DB = 0.6


class FloorReading(NamedTuple):
    start_s: float
    stop_s: float
    density: Complexes  # between the channels, in unit²/Hz
    levels_db: list[float]  # of each channel's own noise
    cells: float  # independent ones, behind it
    bias_db: float  # how far the skirts of loud cells and frames may have raised it
    after_gap: bool

    @property
    def error_db(self) -> float:
        """The standard error of a level."""
        return _DB / math.sqrt(self.cells)


class FloorMeter:
    def __init__(self, rate: float, band: Passband) -> None:
        self._rate = rate
        hertz = fft.fftfreq(_FRAME, 1 / rate)
        self._bins = np.flatnonzero(np.abs(hertz) <= _BAND * band.cutoff_hz)
        taper = np.sin(np.pi * np.arange(_FRAME) / _FRAME) ** 2
        self._taper = taper.astype(np.complex64)
        self._scale = 1 / (band.gain(hertz[self._bins]) * math.sqrt(rate * taper @ taper))
        self._waiting: list[Array] = []
        self._size = 0
        self._after_gap = False
        self._canceller: Complexes | None = None  # of the last reading's interference

    def miss(self) -> None:
        self._waiting = []
        self._size = 0
        self._after_gap = True

    def add(self, samples: Array, start_s: float) -> FloorReading | None:
        """Take (channels, n) samples. With more than those of one reading, the next call gives the next."""
        self._waiting.append(samples)
        self._size += samples.shape[1]
        if self._size < _FRAME * _FRAMES:
            return None
        joined = np.concatenate(self._waiting, axis=1)
        first_s = start_s - (self._size - samples.shape[1]) / self._rate
        self._waiting = [joined[:, _FRAME * _FRAMES :]]
        self._size -= _FRAME * _FRAMES
        reading = self._read(joined[:, : _FRAME * _FRAMES], first_s)
        self._after_gap = False
        return reading

    def _read(self, samples: Array, start_s: float) -> FloorReading | None:
        channels = len(samples)
        frames = samples.reshape(channels, _FRAMES, _FRAME) * self._taper
        cells = (fft.fft(frames, overwrite_x=True).take(self._bins, axis=2) * self._scale).reshape(
            channels, -1
        )
        # What hides under interference on every channel stands out where that cancels.
        views = cells if self._canceller is None else np.vstack([cells, self._canceller @ cells])
        power = np.abs(views) ** 2
        quarter = power.shape[1] // 4
        usual = np.partition(power, quarter)[:, quarter, None] / _QUARTILE
        loud = (power > _LOUD * usual).any(axis=0).reshape(_FRAMES, -1)
        counts = loud.sum(axis=1)
        typical = sorted(counts.tolist())[_FRAMES // 4]
        splashed = counts > typical + _SPLASH * len(self._bins)
        loud[splashed] = True
        quiet = cells.compress(~loud.ravel(), axis=1)
        if quiet.shape[1] < quarter // 2 or not usual.any():
            return None
        density = quiet @ quiet.conj().T / (quiet.shape[1] * _KEPT_POWER)
        if not density.any():  # the quiet cells are digital silence
            return None
        precision = np.linalg.inv(regular(density))
        own = 1 / precision.diagonal().real
        self._canceller = precision if (density.diagonal().real > _SHARED * own).any() else None
        return FloorReading(
            start_s=start_s,
            stop_s=start_s + _FRAME * _FRAMES / self._rate,
            density=density,
            levels_db=decibels(own),
            cells=quiet.shape[1] / _HANN_BINS,
            bias_db=_CELLS_DB * typical / len(self._bins) + _FRAMES_DB * np.count_nonzero(splashed) / _FRAMES,
            after_gap=self._after_gap,
        )


def decibels(powers: Array) -> list[float]:
    return [_DB * math.log(power) for power in powers.tolist()]


def regular(density: Complexes) -> Complexes:
    """Invertible, even if a channel is zero or two are one."""
    return density + np.eye(len(density)) * (1e-12 * density.trace().real)


def own_noise(density: Complexes) -> Floats:
    """Each channel's power that the others do not explain. Interference can only raise it."""
    return 1 / np.linalg.inv(regular(density)).diagonal().real
