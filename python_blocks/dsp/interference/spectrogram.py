"""A spectrogram, its peaks, and which of them may come from one source."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from avaloc.arrays import Array, Bools, Complexes, Floats

from ..model.burst import Timebase, squares

_LEAST_GAIN = 0.05  # of the bandpass. A carrier is followed this far into the skirt
_PEAK = 14.0  # E/N0 in one cell, which noise reaches in one frame of 200
_LOBE = np.arange(-2, 3)  # bins that hold a carrier under a Hann window
_MOST = 320  # of the strongest, which bounds the work of comparing them: six a frame
_PARALLEL = 0.8  # squared cosine: 27°, by which the antenna may turn meanwhile
_NOISE_ACROSS = 3.0  # E/N0 that noise puts across two fields
_SAME_LEVEL = 3.5  # in power: a sweep smears a peak, and modulation spreads it
_LASTING = 0.25  # a steady line has this share of its power in all but this share of the frames


class Peaks(NamedTuple):
    frames: Array  # their numbers
    hertz: Floats
    powers: Floats  # per sample, before the bandpass
    gains: Floats  # of the bandpass
    fields: Complexes  # (n, channels): the peak's own cell, whitened

    def where(self, chosen: Array) -> "Peaks":
        return Peaks._make(column[chosen] for column in self)

    def are_parallel(self) -> Bools:
        """(n, n)"""
        sizes = squares(self.fields).sum(axis=1)
        cosines = squares(self.fields @ self.fields.conj().T) / np.outer(sizes, sizes)
        return cosines > _PARALLEL - _NOISE_ACROSS / np.minimum.outer(sizes, sizes)

    def are_alike(self) -> Bools:
        """(n, n): whether two have the same direction and strength."""
        within = self.powers[:, None] < _SAME_LEVEL * self.powers
        return self.are_parallel() & within & within.T


class Spectrogram:
    """Frames of `length` samples, each `step` after the last."""

    def __init__(self, base: Timebase, length: int, step: int) -> None:
        self.length = length
        self._step = step
        self.step_s = step / base.rate
        hertz = fft.fftshift(fft.fftfreq(length, 1 / base.rate))
        gains = base.band.gain(hertz)
        passed = gains > _LEAST_GAIN
        self._bins = fft.fftshift(np.arange(length))[passed]
        self._hertz = hertz[passed]
        self.gains = gains[passed]
        self.bin_hz = base.rate / length
        taper = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
        self._taper = taper / np.linalg.norm(taper)

    def cells(self, samples: Complexes) -> Complexes:
        """(channels, frames, bins), of the whole frames that end with the samples."""
        first = (samples.shape[1] - self.length) % self._step
        frames = sliding_window_view(samples[:, first:], self.length, axis=1)[:, :: self._step]
        return fft.fft(frames * self._taper).take(self._bins, axis=2)

    def peaks(self, cells: Complexes) -> Peaks:
        """Of whitened cells. In each frame, only the strongest along each direction."""
        channels = len(cells)
        cells = cells / self.gains
        power = squares(cells).sum(axis=0)
        # A spike, a pulse's edge or passing noise is loud on every carrier.
        median = np.partition(power, power.shape[1] // 2, axis=1)[:, power.shape[1] // 2, None]
        least = _PEAK * (1 + np.maximum(median - channels, 0))
        inner = power[:, 2:-2]
        frames, bins = np.nonzero((inner > least) & (inner > power[:, 1:-3]) & (inner >= power[:, 3:-1]))
        strongest = np.sort(inner[frames, bins].argsort()[-_MOST:])
        frames, bins = frames[strongest], bins[strongest] + 2
        lobes = power[frames[:, None], bins[:, None] + _LOBE]
        before, at, after = np.log(lobes[:, 1:4] + 1e-30).T
        between = (after - before) / (2 * (2 * at - before - after) + 1e-30)
        hertz = self._hertz[bins] + between * self.bin_hz
        energies = np.maximum(lobes.sum(axis=1) - channels * len(_LOBE), lobes[:, 2])
        peaks = Peaks(frames, hertz, energies / self.length, self.gains[bins], cells[:, frames, bins].T)
        outdone = (frames[:, None] == frames) & (at[:, None] < at) & peaks.are_parallel()
        return peaks.where(~outdone.any(axis=1))

    def are_lines(self, cells: Complexes, peaks: Peaks) -> Bools:
        """Which peaks, of any spectrogram, are at a frequency that stays as loud through all these cells."""
        lasting = np.quantile(squares(cells / self.gains).sum(axis=0), _LASTING, axis=0)
        lobes = np.convolve(np.maximum(lasting - len(cells), 0), np.ones(len(_LOBE)), "same")
        return np.interp(peaks.hertz, self._hertz, lobes) / self.length > _LASTING * peaks.powers
