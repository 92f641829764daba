"""The matched-filter bank: every carrier in the band, for a ladder of pulse widths, summed over channels."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from avaloc.arrays import Floats

from .burst import Timebase
from .window import Window

_WIDTH_RATIO = 1.7
_STEPS_PER_WIDTH = 4
_FLAT_GAIN = 0.5  # noise is measured where the filter passes at least this


class Peak(NamedTuple):
    energy: float
    part: slice


class _Template:
    """One width. Samples are summed in pairs first, which halves the transforms and costs no SNR."""

    def __init__(self, base: Timebase, width_s: float, merge: int) -> None:
        self.width = base.samples(width_s / merge)
        self.step = max(1, round(self.width / _STEPS_PER_WIDTH))
        self.bins = fft.next_fast_len(int(1.8 * self.width))
        hertz = fft.fftfreq(self.bins, merge / base.rate)
        # One bin more, so that a carrier at the very edge has a neighbour on each side.
        self.band = np.flatnonzero(np.abs(hertz) <= base.band.bandwidth_hz + 1 / width_s)
        droop = np.cos(np.pi * hertz[self.band] / base.rate) ** 2 if merge == 2 else 1.0
        self.scale = np.float32(1 / droop)
        self.taps = np.arange(self.width)


class MatchedFilterBank:
    def __init__(self, base: Timebase, min_width_s: float, max_width_s: float) -> None:
        self._base = base
        band = base.band
        self._merge = 2 if 2 * band.bandwidth_hz + band.transition_hz <= base.rate / 2 else 1
        # The ladder's ends lie a little inside the limits, where the mismatch equals that between templates.
        low, high = min_width_s * 1.1, max(min_width_s * 1.1, max_width_s / 1.2)
        count = 1 + math.ceil(math.log(high / low) / math.log(_WIDTH_RATIO) - 0.35)
        self._templates = [_Template(base, width, self._merge) for width in np.geomspace(low, high, count)]
        self._hertz = np.linspace(0, band.cutoff_hz, 64)
        self._gain = band.gain(self._hertz)

    def scan(self, window: Window, since: int, trace: Floats | None = None) -> Peak:
        """The strongest match in the residual that ends after sample `since`.

        `trace` receives the strongest match that ends at each of the window's last samples.
        """
        merge = self._merge
        fresh = max(1, (window.size - max(since, 0)) // merge)
        count = fresh + self._templates[-1].width
        have = min(count, window.size // merge)
        part = slice(window.size - have * merge, window.size)
        weights = window.weights[part]
        weighted = window.residual[:, part] * weights
        samples = np.zeros((len(weighted), count), np.complex64)
        samples[:, count - have :] = weighted[:, ::2] + weighted[:, 1::2] if merge == 2 else weighted
        totals = np.zeros(count + 1)
        totals[count - have + 1 :] = np.cumsum(weights)[merge - 1 :: merge]
        best = Peak(0.0, part)
        for template in self._templates:
            ends = np.arange(count, count - fresh, -template.step)
            starts = ends - template.width
            spectra = fft.fft(samples.take(starts[:, None] + template.taps, axis=1), template.bins).take(
                template.band, axis=2
            )
            power = np.square(spectra.view(np.float32)).sum(axis=0)
            peaks = ((power[:, ::2] + power[:, 1::2]) * template.scale).max(axis=1)
            energies = peaks / (totals[ends] - totals[starts] + 1e-12)
            if energies[index := energies.argmax()] > best.energy:
                stop = window.size - (count - int(ends[index])) * merge
                best = Peak(float(energies[index]), slice(max(0, stop - template.width * merge), stop))
            if trace is not None:
                # Each value holds until the next is due, so that none shows before its samples.
                held = energies.repeat(template.step * merge)[template.step * merge - 1 :][: len(trace)]
                newest = trace[::-1][: len(held)]
                np.maximum(newest, held, out=newest)
        return best

    def inspect(self, window: Window, part: slice) -> tuple[float, float, float]:
        """The strongest carrier in `part`, even outside the band: its omega, its energy, and the density
        of noise around it along its own direction."""
        weights = window.weights[part]
        bins = fft.next_fast_len(4 * len(weights))
        spectra = fft.fft(window.residual[:, part] * weights, bins) / math.sqrt(weights.sum() + 1e-30)
        power = np.sum(spectra.real**2 + spectra.imag**2, axis=0)
        peak = int(power.argmax())
        hertz = fft.fftfreq(bins, 1 / self._base.rate)
        gain = np.interp(np.abs(hertz[::3]), self._hertz, self._gain, right=0)
        flat = gain > _FLAT_GAIN
        along = np.abs(spectra[:, peak].conj() @ spectra[:, ::3][:, flat] / gain[flat]) ** 2
        median = np.partition(along, len(along) // 2)[len(along) // 2]
        return (
            self._base.omega(hertz[peak]),
            float(power[peak]),
            float(median / (power[peak] + 1e-30) / math.log(2)),
        )
