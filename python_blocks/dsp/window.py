"""The last seconds of whitened baseband, what the bursts leave of it, and how far each sample is trusted."""

import math
from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from avaloc.arrays import Complexes, Floats
from avaloc.blocks.dsp.burst import Burst, Timebase

# A real transmitter departs from the model. Treating that as noise which grows with the pulse keeps
# the remainder from being reported, and lets a pulse 35 dB weaker be found beneath.
_BODY_MISFIT = 2e-3
_EDGE_MISFIT = 1e-2
_EDGE_DECAY_S = 1.5e-3

_SPIKE_BLOCK = 4  # samples
_SPIKE_CONTEXT_S = 0.025  # each side. A median over this keeps every pulse and loses every spike.
_SPIKE_RATIO = 4.0
_SPIKE_ENERGY = 16.0


class Window:
    def __init__(self, base: Timebase, samples: Complexes, spikes: Floats, doubt: Floats) -> None:
        self.base = base
        self.samples = samples  # (channels, size), less the bursts that are finished
        self.residual = samples.copy()
        self.size = samples.shape[1]
        # Variances on top of the noise's 1:
        self.spikes = spikes
        self.doubt = doubt  # left by finished bursts and passing noise
        self.weights = 1 / (1 + spikes + doubt)
        self.noise_power = len(samples) * base.noise_power
        self.context = base.samples(_SPIKE_CONTEXT_S)

    def reweigh(self, bursts: list[Burst], since: int) -> None:
        """Update the weights from sample `since` on, for a search in the presence of `bursts`."""
        # Anything no louder than a nearby pulse may be a second pulse's end, which a fit should explain.
        explicable = np.zeros(self.size)
        for burst in bursts:
            if not burst.steady:
                explicable[burst.reach(self.size, self.context)] += _SPIKE_RATIO * burst.power
        part = slice(max(0, since), self.size)
        self.spikes[part] = self.find_spikes(part, explicable[part])
        self.weights = 1 / (1 + self.spikes + self.doubt + self.misfit(bursts))

    def misfit(self, bursts: Iterable[Burst]) -> Floats:
        """The variance that stands for the bursts' departure from the model."""
        variance = np.zeros(self.size)
        decay = max(_EDGE_DECAY_S * self.base.rate, self.base.ringing / 4)
        for burst in bursts:
            edge_level = _EDGE_MISFIT * burst.power
            if edge_level < 0.05:
                continue
            if not burst.steady:
                variance[burst.reach(self.size, 0)] += _BODY_MISFIT * burst.power
            tail = decay * math.log(edge_level / 0.01)
            for edge in filter(math.isfinite, (burst.start, burst.stop)):
                t = np.arange(max(0, math.ceil(edge - tail)), min(self.size, math.ceil(edge + tail)))
                variance[t] += edge_level * np.exp(-np.abs(t - edge) / decay)
        return variance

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
        width = 2 * (self.context // _SPIKE_BLOCK) + 1
        usual = ndimage.median_filter(blocks, width, mode="constant", cval=self.noise_power)
        loud = np.where(blocks > np.maximum(quiet, _SPIKE_RATIO * usual), blocks, 0.0)
        variance = np.repeat(loud, _SPIKE_BLOCK)[part.start - begin : part.stop - begin]
        return np.where(variance > explicable, variance / self.noise_power, 0.0)
