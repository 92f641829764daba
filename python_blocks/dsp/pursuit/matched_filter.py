"""The matched-filter bank: every carrier in the band, for a ladder of pulse widths, summed over channels."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import fft

from avaloc.arrays import Array, Complexes, Floats
from avaloc.errors import InputError

from ..model.budget import Step
from ..model.burst import Timebase
from ..model.window import SignalWindow

_WIDTH_RATIO = 1.7
_STEPS_PER_WIDTH = 4
_FLAT_GAIN = 0.5  # noise is measured where the filter passes at least this

# A pulse's complex envelope, on any scale, from the times since its start and its width, both in s.
Shape = Callable[[Floats, float], ArrayLike]


class Peak(NamedTuple):
    energy: float
    part: slice


class Template:
    """One width, on every carrier. `merge` samples are summed first, which costs no SNR in the band."""

    def __init__(
        self, base: Timebase, width_s: float, merge: int, band_hz: float, shape: Shape | None = None
    ) -> None:
        self.width = base.samples(width_s / merge)
        self._taps = _taps(shape, self.width, merge / base.rate) if shape else None
        self.step = max(1, round(self.width / _STEPS_PER_WIDTH))
        self._bins = fft.next_fast_len(int(1.8 * self.width))
        hertz = fft.fftfreq(self._bins, merge / base.rate)
        # One bin more, so that a carrier at the very edge has a neighbour on each side.
        self._band = np.flatnonzero(np.abs(hertz) <= band_hz + 1 / width_s)
        self.hertz = hertz[self._band]
        self._scale = np.float32(1 / np.cos(np.pi * self.hertz / base.rate) ** 2 if merge == 2 else 1)

    def energies(self, samples: Array, totals: Floats, first: int, count: int) -> Array:
        """(count, carriers): the E/N0 of matches that start at `first`, and each one step later.

        `samples` are weighted, merged and contiguous. `totals` is the running sum of their weights, from 0.
        """
        (row, item), size = samples.strides, len(samples)
        strides = row, item * self.step, item
        frames: Array = np.ndarray((size, count, self.width), samples.dtype, samples, first * item, strides)
        padded = np.zeros((size, count, self._bins), samples.dtype)
        padded[..., : self.width] = frames if self._taps is None else frames * self._taps
        parts = fft.fft(padded, overwrite_x=True).take(self._band, axis=2).view(np.float32)
        power = np.einsum("ijk,ijk->jk", parts, parts)
        last = first + count * self.step
        if self._taps is None:
            weights = (
                totals[first + self.width : last + self.width : self.step] - totals[first : last : self.step]
            )
        else:
            each = sliding_window_view(np.diff(totals), self.width)[first : last : self.step]
            weights = each @ np.abs(self._taps) ** 2
        return (power[:, ::2] + power[:, 1::2]) * self._scale / (weights[:, None].astype(np.float32) + 1e-12)


def _taps(shape: Shape, count: int, step_s: float) -> Array | None:
    """The filter that is matched to `shape`, with a mean power of 1; None for a flat one."""
    values = np.asarray(shape((np.arange(count) + 0.5) * step_s, count * step_s))
    if values.shape != (count,) or values.dtype.kind not in "biufc":
        raise InputError(
            f"the matched filter's template must give a number for each of its {count} times, "
            f"and gave {values.dtype} of shape {values.shape}"
        )
    if not (np.isfinite(values).all() and values.any()):
        raise InputError("the matched filter's template must be finite, and not zero throughout")
    if (values == values[0]).all():
        return None
    values = values / np.abs(values).max()
    return (values.conj() / np.sqrt(np.mean(np.abs(values) ** 2))).astype(np.complex64)


def merging(base: Timebase) -> int:
    """How many samples can be summed without folding anything into the band."""
    return 2 if 2 * base.band.bandwidth_hz + base.band.transition_hz <= base.rate / 2 else 1


class MatchedFilterBank:
    def __init__(
        self, base: Timebase, min_width_s: float, max_width_s: float, shape: Shape | None = None
    ) -> None:
        self._base, self._merge = base, merging(base)
        # The ladder's ends lie a little inside the limits, where the mismatch equals that between templates.
        low, high = min_width_s * 1.1, max(min_width_s * 1.1, max_width_s / 1.2)
        count = 1 + math.ceil(math.log(high / low) / math.log(_WIDTH_RATIO) - 0.35)
        self._templates = [
            Template(base, width, self._merge, base.band.bandwidth_hz, shape)
            for width in np.geomspace(low, high, count)
        ]
        self._hertz = np.linspace(0, base.band.cutoff_hz, 64)
        self._gain = base.band.gain(self._hertz)

    def scan(self, window: SignalWindow, since: int) -> Peak:
        """The strongest match in the residual that ends after sample `since`."""
        window.budget.spend(Step.SCAN, window.size - max(since, 0))
        best = Peak(0.0, slice(0, window.size))
        for template, energies in self._matches(window.residual, window.weights, since):
            frame, _ = divmod(int(energies.argmax()), energies.shape[1])
            if (energy := float(energies[frame].max())) > best.energy:
                stop = window.size - (len(energies) - 1 - frame) * template.step * self._merge
                best = Peak(energy, slice(max(0, stop - template.width * self._merge), stop))
        return best

    def trace(self, samples: Complexes, weights: Floats, count: int) -> Floats:
        """The strongest match that ends at each of the last `count` samples, or 0 until the first is due."""
        trace = np.zeros(count)
        for template, energies in self._matches(samples, weights, len(weights) - count):
            step = template.step * self._merge
            # Each value holds until the next is due, so that none shows before its samples.
            held = energies.max(axis=1)[::-1].repeat(step)[step - 1 :][:count]
            newest = trace[::-1][: len(held)]
            np.maximum(newest, held, out=newest)
        return trace

    def _matches(self, samples: Complexes, weights: Floats, since: int) -> Iterator[tuple[Template, Array]]:
        """Each template's energies, for the frames that end after `since`. The last ends with the samples."""
        merge, size = self._merge, len(weights)
        fresh = max(1, (size - max(since, 0)) // merge)
        count = fresh + self._templates[-1].width
        have = min(count, size // merge)
        weights = weights[size - have * merge :]
        weighted = samples[:, size - have * merge :] * weights
        merged = np.zeros((len(weighted), count), np.complex64)
        merged[:, count - have :] = weighted[:, ::2] + weighted[:, 1::2] if merge == 2 else weighted
        totals = np.zeros(count + 1)
        totals[count - have + 1 :] = weights.cumsum()[merge - 1 :: merge]
        for template in self._templates:
            frames = -(-fresh // template.step)
            first = count - template.width - (frames - 1) * template.step
            yield template, template.energies(merged, totals, first, frames)

    def inspect(self, window: SignalWindow, part: slice) -> tuple[float, float, float]:
        """The strongest carrier in `part`, even outside the band: its omega, its energy, and the density
        of noise around it along its own direction."""
        weights = window.weights[part]
        window.budget.spend(Step.INSPECT, len(weights))
        bins = fft.next_fast_len(4 * len(weights))
        spectra = fft.fft(window.residual[:, part] * weights, bins) / math.sqrt(weights.sum() + 1e-30)
        power = np.sum(spectra.real**2 + spectra.imag**2, axis=0)
        peak = int(power.argmax())
        before, at, after = np.sqrt(power[[peak - 1, peak, (peak + 1) % bins]])
        between = (after - before) / (2 * (2 * at - before - after) + 1e-30)
        hertz = fft.fftfreq(bins, 1 / self._base.rate)
        gain = np.interp(np.abs(hertz[::3]), self._hertz, self._gain, right=0)
        flat = gain > _FLAT_GAIN
        along = np.abs(spectra[:, peak].conj() @ spectra[:, ::3][:, flat] / gain[flat]) ** 2
        median = np.partition(along, len(along) // 2)[len(along) // 2]
        return (
            self._base.omega(hertz[peak]) + 2 * math.pi * float(between) / bins,
            float(power[peak]),
            float(median / (power[peak] + 1e-30) / math.log(2)),
        )
