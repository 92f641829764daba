"""A spectrogram, its peaks, and which of them may come from one source."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from avaloc.arrays import Array, Bools, Complexes, Floats

from ..model.burst import Timebase, squares

FRAME = 100  # samples: 50 ms, in which even a fast sweep stays narrow

_LEAST_GAIN = 0.05  # of the bandpass. A carrier is followed this far into the skirt
_PEAK = 14.0  # E/N0 in one cell, which noise reaches in one frame of 200
_LOBE = np.arange(-2, 3)  # bins that hold a carrier under a Hann window
_MOST = 320  # of the strongest, which bounds the work of comparing them: six a frame
_PARALLEL = 0.8  # squared cosine: 27°, by which the antenna may turn meanwhile
_NOISE_ACROSS = 3.0  # E/N0 that noise puts across two fields
_SAME_LEVEL = 3.5  # in power: a sweep smears a peak, and modulation spreads it


class Peaks(NamedTuple):
    frames: Array
    hertz: Floats
    energies: Floats  # E/N0 in the frame, before the bandpass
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
        within = self.energies[:, None] < _SAME_LEVEL * self.energies
        return self.are_parallel() & within & within.T


class Spectrogram:
    def __init__(self, base: Timebase) -> None:
        hertz = fft.fftshift(fft.fftfreq(FRAME, 1 / base.rate))
        gains = base.band.gain(hertz)
        passed = gains > _LEAST_GAIN
        self._bins = fft.fftshift(np.arange(FRAME))[passed]
        self._hertz = hertz[passed]
        self.gains = gains[passed]
        self._bin_hz = base.rate / FRAME
        taper = np.sin(np.pi * (np.arange(FRAME) + 0.5) / FRAME) ** 2
        self._taper = taper / np.linalg.norm(taper)

    def cells(self, samples: Complexes) -> Complexes:
        """(channels, frames, bins), of the whole frames that end with the samples."""
        frames = samples[:, samples.shape[1] % FRAME :].reshape(len(samples), -1, FRAME)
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
        hertz = self._hertz[bins] + between * self._bin_hz
        energies = np.maximum(lobes.sum(axis=1) - channels * len(_LOBE), lobes[:, 2])
        peaks = Peaks(frames, hertz, energies, self.gains[bins], cells[:, frames, bins].T)
        outdone = (frames[:, None] == frames) & (at[:, None] < at) & peaks.are_parallel()
        return peaks.where(~outdone.any(axis=1))
