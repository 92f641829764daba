"""The last seconds of whitened baseband, what the bursts leave of it, and how far each sample is trusted."""

import functools
import math
from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from avaloc.arrays import Complexes, Floats

from .budget import Budget, Step
from .burst import Burst, Shape, Timebase

# A real transmitter departs from the model. Treating that as noise which grows with the pulse keeps
# the remainder from being reported, and lets a pulse over 40 dB weaker be found beneath.
_BODY_MISFIT = 3e-4
_TONE_SHARE = 0.01  # of that, for a burst with no edge yet. Left unfitted, it would pass for noise
_EDGE_MISFIT = 1e-2
_EDGE_DECAY_S = 1.5e-3

_RESIDUE_BLOCK_S = 0.04
_RESIDUE_MARGIN_S = 0.06  # with this, a filter that sums half a second of residue stays under the threshold

_NEWCOMER = 10.0

_SPIKE_BLOCK = 4  # samples
_SPIKE_CONTEXT_S = 0.025  # each side. A median over this keeps every pulse and loses every spike.
_SPIKE_RATIO = 4.0
_SPIKE_ENERGY = 16.0


class SignalWindow:
    def __init__(
        self, base: Timebase, samples: Complexes, spikes: Floats, excess_variance: Floats, budget: Budget
    ) -> None:
        self.budget = budget
        self.base = base
        self.residual = samples  # (channels, size). Each JointFit takes its bursts out of it
        self.channels, self.size = samples.shape
        # Variances on top of the noise's 1:
        self.spikes = spikes
        self.excess_variance = excess_variance  # left by finished bursts and passing noise
        self.weights = 1 / (1 + spikes + excess_variance)
        self.noise_power = len(samples) * base.noise_power
        self.context = base.samples(_SPIKE_CONTEXT_S)
        self._shapes: dict[tuple[float, ...], Shape] = {}

    def shape(self, burst: Burst) -> Shape:
        """Most bursts stay as they are from one fit to the next, so their shapes are kept."""
        key = (burst.start, burst.stop, burst.omega, burst.order, burst.sweep, burst.pivot, burst.settled)
        if not burst.waveform and (known := self._shapes.get(key)):
            return known
        shape = burst.shape(self.size, self.base)
        self.budget.spend(Step.SHAPE, shape.rows.size)
        if not burst.waveform:
            self._shapes[key] = shape
        return shape

    def reweigh(self, bursts: list[Burst], since: int) -> None:
        """Update the weights from sample `since` on, for a search in the presence of `bursts`."""
        self.budget.spend(Step.REWEIGH, len(bursts))
        # Anything no louder than a nearby pulse may be a second pulse's end, which a fit should explain.
        explicable = np.zeros(self.size)
        for burst in bursts:
            if burst.steady:
                burst.residual_variance = self._residual_variance(burst) if burst.order > 1 else 0.0
            else:
                explicable[burst.reach(self.size, self.context)] += _SPIKE_RATIO * burst.power
        part = slice(max(0, since), self.size)
        self.spikes[part] = self.find_spikes(part, explicable[part])
        self.weights = 1 / (1 + self.spikes + self.excess_variance + self.misfit(bursts))

    def anticipate(self, bursts: list[Burst], fresh: int) -> None:
        """Weights for extending `bursts` over the samples from `fresh` on, which may hold new pulses.

        A flexible tone would bend itself around a much stronger newcomer, so that is hidden from it.
        """
        variance = 1 + self.spikes + self.excess_variance + self.misfit(bursts)
        part = slice(max(0, fresh - self.context), self.size)
        variance[part] += self.find_spikes(part)
        ongoing = [burst for burst in bursts if burst.stop > part.start]
        if any(burst.length(self.size) > 2 * (self.size - part.start) for burst in ongoing):
            ends = (burst.coef.sum(axis=0) for burst in ongoing)  # Legendre polynomials all end at 1
            expected = self.noise_power + sum(float(np.sum(np.abs(end) ** 2)) for end in ends)
            power = ndimage.maximum_filter1d(self.power(part), 2 * _SPIKE_BLOCK + 1)
            variance[part] += np.where(power > _NEWCOMER * expected, power**2 / expected, 0)
        self.weights = 1 / variance

    def misfit(self, bursts: Iterable[Burst], body: float = _BODY_MISFIT, edges: float = 1.0) -> Floats:
        """The variance that stands for the bursts' departure from the model."""
        variance = np.zeros(self.size)
        decay = _edge_decay(self.base)
        profile = _edge_profile(self.base)
        middle = len(profile) // 2
        for burst in bursts:
            share = _TONE_SHARE if burst.is_tone else 1.0
            variance[burst.reach(self.size, 0)] += (
                burst.residual_variance if burst.steady else share * body * burst.power
            )
            level = edges * _EDGE_MISFIT * burst.power
            if level < 0.05:
                continue
            tail = min(middle, math.ceil(decay * math.log(level / 0.01)))
            for edge in (burst.start, burst.stop):
                if -tail < edge < self.size + tail:
                    at = round(edge)
                    first, last = max(0, at - tail), max(0, min(self.size, at + tail + 1))
                    variance[first:last] += level * profile[middle + first - at : middle + last - at]
        return variance

    def _residual_variance(self, tone: Burst) -> float:
        part = tone.reach(self.size, 0)
        block = self.base.samples(_RESIDUE_BLOCK_S)
        count = (part.stop - part.start) // block
        part = slice(part.stop - count * block, part.stop)
        if count < 8:
            return 0.0
        trust = 1 / (1 + self.spikes[part] + self.excess_variance[part])
        slow = (
            (self.residual[:, part] * (tone.carrier(part).conj() * trust))
            .reshape(-1, count, block)
            .mean(axis=2)
        )
        # A high quantile, but not the peak: that may be a pulse which is not modelled yet.
        power = np.sort(np.sum(np.abs(slow) ** 2, axis=0))[int(0.8 * count)]
        return max(0.0, power - 2.5 * len(slow) / block) * _RESIDUE_MARGIN_S * self.base.rate

    def inflate_variance(self, part: slice) -> None:
        """Take the loud stretches of `part` for passing noise, which may all lie along one direction."""
        excess = ndimage.uniform_filter1d(self.power(part), self.context) - self.noise_power
        self.excess_variance[part] += np.maximum(excess, 0) / self.base.noise_power

    def is_calm(self, part: slice) -> bool:
        """Whether the residual in and just around `part` is no more than the weights expect."""
        part = slice(max(0, part.start - self.context), min(self.size, part.stop + self.context))
        expected = self.noise_power * (part.stop - part.start)
        return bool(self.power(part) @ self.weights[part] < expected + 3 * math.sqrt(expected))

    def power(self, part: slice) -> Floats:
        pairs = self.residual[:, part].view(float)
        squares = np.einsum("ij,ij->j", pairs, pairs)
        return squares[::2] + squares[1::2]

    def find_spikes(self, part: slice, explicable: Floats | float = 0.0) -> Floats:
        """Variances that bring short loud stretches of the residual down to their surroundings."""
        begin = max(0, part.start - self.context)
        power = self.power(slice(begin, min(self.size, part.stop + self.context)))
        blocks = np.add.reduceat(power, np.arange(0, len(power), _SPIKE_BLOCK)) / _SPIKE_BLOCK
        quiet = self.noise_power + _SPIKE_ENERGY / _SPIKE_BLOCK
        if blocks.max() < quiet:
            return np.zeros(part.stop - part.start)
        # A block is loud if it is well over the median of those around it.
        side, suspects = self.context // _SPIKE_BLOCK, np.flatnonzero(blocks > quiet)
        padded = np.full(len(blocks) + 2 * side, _SPIKE_RATIO * self.noise_power)
        padded[side:-side] = _SPIKE_RATIO * blocks
        below = (padded[suspects[:, None] + np.arange(2 * side + 1)] < blocks[suspects, None]).sum(axis=1)
        loud, suspects = np.zeros(len(blocks)), suspects[below > side]
        loud[suspects] = blocks[suspects]
        variance = np.repeat(loud, _SPIKE_BLOCK)[part.start - begin : part.stop - begin]
        return np.where(variance > explicable, variance / self.noise_power, 0.0)


def _edge_decay(base: Timebase) -> float:
    return max(_EDGE_DECAY_S * base.rate, base.ringing / 4)


@functools.lru_cache(maxsize=8)
def _edge_profile(base: Timebase) -> Floats:
    """Around an edge, down to where even a pulse of 200 dB leaves nothing."""
    reach = math.ceil(50 * _edge_decay(base))
    return np.exp(-np.abs(np.arange(-reach, reach + 1)) / _edge_decay(base))
