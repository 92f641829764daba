"""The covariance of the noise between the channels, learnt from what the bursts leave."""

import collections
import functools

import numpy as np
from scipy import fft, special

from avaloc.arrays import Array, Complexes, Floats
from avaloc.blocks.dsp.burst import Timebase

_MEMORY = 30  # measurements
_RECENT = (1, 3, 8)  # a change is sought in this many of the latest
_TRIM = 6.0  # a bin with this much more energy than usual holds a carrier
_MIN_BANDWIDTH_HZ = 200.0
_PRECISION = 1e-13  # of float32 samples, as a power


class NoiseEstimator:
    """`density` is the covariance per sample that white noise of this density has at the stream's rate."""

    def __init__(self, base: Timebase, channels: int) -> None:
        self._base, self._identity = base, np.eye(channels)
        self._history: collections.deque[tuple[Complexes, float]] = collections.deque(maxlen=_MEMORY)
        self._limit = channels + _TRIM
        self._kept_share = special.gammainc(channels + 1, self._limit) / special.gammainc(
            channels, self._limit
        )
        self._floor = 0.0
        self.count = 0.0  # independent samples behind the estimate
        self.density = self._identity.astype(complex)
        self.whitener = self.colourer = self.density

    def set_peak(self, amplitude: float) -> None:
        """Noise-free input still has rounding, which grows with the signal."""
        floor, self._floor = self._floor, _PRECISION * amplitude**2
        if self._floor > 2 * floor:
            self._adopt(self.density)

    def spectrum(self, samples: Complexes, weights: Array | float = 1.0) -> tuple[Floats, Complexes, float]:
        """Offsets in Hz, bins whose covariance is the density, and how many independent ones they equal."""
        taper, hertz, bins, gain = _plan(self._base, samples.shape[1])
        taper = taper * weights
        squares = taper**2
        total = squares.sum()
        cells = fft.fft(samples * taper).take(bins, axis=1) / (gain * np.sqrt(total))
        return hertz, cells, len(bins) * total**2 / (len(squares) * (squares @ squares))

    def update(self, cells: Complexes, count: float, replace: bool = False) -> bool:
        """Add a measurement, or replace the last. Returns whether the level has jumped."""
        if replace and self._history:
            self._history.pop()
        first = self._regular(cells @ cells.conj().T / cells.shape[1])
        distances = np.sum(cells.conj() * np.linalg.solve(first, cells), axis=0).real
        kept = cells[:, distances < self._limit]
        self._history.append((kept @ kept.conj().T / (kept.shape[1] * self._kept_share), count))
        counts = np.array([count for _, count in reversed(self._history)])
        sums = np.cumsum([density * count for density, count in reversed(self._history)], axis=0)
        totals = np.cumsum(counts)
        lengths = [n for n in _RECENT if n <= len(counts)]
        recent = np.subtract(lengths, 1)
        means = sums[recent] / totals[recent, None, None] + self._floor * self._identity
        ratios = np.linalg.eigvalsh(self.whitener @ means @ self.whitener.conj().T)
        chance = 7.5 * np.sqrt(1 / totals[recent] + 1 / max(self.count, 1))
        changed = np.abs(np.log(np.maximum(ratios, 1e-30))).max(axis=1) > chance
        jumped = not self.count or bool(changed.any())
        length = lengths[int(changed.argmax())] if jumped else len(counts)
        while len(self._history) > length:
            self._history.popleft()
        self.count = float(totals[length - 1])
        self._adopt(sums[length - 1] / self.count)
        return jumped

    def _adopt(self, density: Complexes) -> None:
        self.density = self._regular(density)
        self.colourer = np.linalg.cholesky(self.density)
        self.whitener = np.linalg.inv(self.colourer)

    def is_measurable(self) -> bool:
        """Whether there is real noise, beyond the rounding and the misfit of a noise-free simulation."""
        return bool(self.density.trace().real > 1e6 * self._floor > 0)

    def forget(self) -> None:
        self._history.clear()
        self.count = 0.0

    def _regular(self, density: Complexes) -> Complexes:
        return density + (self._floor + 1e-10 * density.trace().real + 1e-100) * self._identity


@functools.lru_cache(maxsize=8)
def _plan(base: Timebase, size: int) -> tuple[Floats, Floats, Array, Floats]:
    ramp = np.minimum(1, (0.5 + np.arange(size)) / (0.1 * size))
    taper = np.sin(np.pi / 2 * np.minimum(ramp, ramp[::-1])) ** 2
    hertz = fft.fftshift(fft.fftfreq(size, 1 / base.rate))
    limit = min(max(base.band.bandwidth_hz, _MIN_BANDWIDTH_HZ), base.band.cutoff_hz)
    inside = np.abs(hertz) <= limit
    return taper, hertz[inside], fft.fftshift(np.arange(size))[inside], base.band.gain(hertz[inside])
