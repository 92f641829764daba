"""The covariance of the noise between the channels, learnt from what the bursts leave."""

import functools

import numpy as np
from scipy import fft, special

from avaloc.arrays import Array, Complexes, Floats

from .burst import Timebase

_MEMORY = 30  # measurements
_RECENT = np.array([0, 2, 7])  # a change is sought in the latest measurements, back to each of these
_JUMP = 7.5  # standard errors, of which the extreme eigenvalue takes three or four by chance
_SETTLED, _REFRESH = 1000, 4  # with this many samples behind it, so many measurements hardly change it
_TRIM = 4.5  # a bin with this much more energy than usual holds a carrier
_MIN_BANDWIDTH_HZ = 200.0
_PRECISION = 1e-13  # of float32 samples, as a power


class NoiseEstimator:
    """`density` is the covariance per sample that white noise of this density has at the stream's rate.

    The whitener also takes `null` for noise.
    """

    def __init__(self, base: Timebase, channels: int) -> None:
        self._base, self._identity = base, np.eye(channels)
        self._sums = np.zeros((_MEMORY, channels, channels), complex)  # newest first
        self._counts = np.zeros(_MEMORY)
        self._limit = channels + _TRIM
        self._kept_share = special.gammainc(channels + 1, self._limit) / special.gammainc(
            channels, self._limit
        )
        self.reset()

    def reset(self) -> None:
        self._held = 0
        self._floor = 0.0
        self.measurements = 0  # since the last gap
        self.count = 0.0  # independent samples behind the estimate
        self.density = self._identity.astype(complex)
        self.whitener = self.colourer = self.density
        self.null = np.zeros_like(self.density)

    def set_null(self, null: Complexes) -> bool:
        """Returns whether the noise has at least doubled along some direction."""
        if not (null.any() or self.null.any()):
            return False
        rise = np.linalg.eigvalsh(self.whitener @ (null - self.null) @ self.whitener.conj().T)[-1]
        self.null = null
        self._adopt(self.density)
        return bool(rise > 1)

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
        first = self._regular(cells @ cells.conj().T / cells.shape[1])
        distances = (cells.conj() * (np.linalg.inv(first) @ cells)).sum(axis=0).real
        kept = cells.compress(distances < self._limit, axis=1)
        if not (replace and self._held):
            self._sums[1:], self._counts[1:] = self._sums[:-1], self._counts[:-1]
            self.measurements += 1
            self._held = min(self._held + 1, _MEMORY)
        self._sums[0] = kept @ kept.conj().T * (count / (kept.shape[1] * self._kept_share))
        self._counts[0] = count
        sums, totals = self._sums[: self._held].cumsum(axis=0), self._counts[: self._held].cumsum()
        recent = _RECENT[self._held > _RECENT]
        means = sums[recent] / totals[recent, None, None] + (self._floor * self._identity + self.null)
        ratios = np.linalg.eigvalsh(self.whitener @ means @ self.whitener.conj().T)
        chance = np.exp(_JUMP * np.sqrt(1 / totals[recent] + 1 / max(self.count, 1)))
        changed = (ratios[:, -1] > chance) | (ratios[:, 0] * chance < 1)
        if jumped := not self.count or bool(changed.any()):
            self._held = int(recent[changed.argmax()]) + 1
        self.count = float(totals[self._held - 1])
        if jumped or self.count < _SETTLED or not self.measurements % _REFRESH:
            self._adopt(sums[self._held - 1] / self.count)
        return jumped

    def _adopt(self, density: Complexes) -> None:
        self.density = self._regular(density)
        self.colourer = np.linalg.cholesky(self._regular(density + self.null))
        self.whitener = np.linalg.inv(self.colourer)

    def is_measurable(self) -> bool:
        """Whether there is real noise, beyond the rounding and the misfit of a noise-free simulation."""
        return bool(self.density.trace().real > 1e6 * self._floor > 0)

    def forget(self) -> None:
        self._held, self.measurements, self.count = 0, 0, 0.0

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
