"""Epoch folding: one template's output, added up over every legal period and phase, on every carrier."""

import math
from typing import NamedTuple

import numpy as np

from avaloc import standard
from avaloc.arrays import Array, Floats

from ..pursuit.matched_filter import Template

MEMORY_S = 10.0  # the time constant of forgetting
PERIODS_S = 0.98 * standard.MIN_PERIOD_S, 1.02 * standard.MAX_PERIOD_S

_MAX_GAIN = 1e6
_CAP = 12.0  # E/N0 over the noise's: what one match can add, so that no single event makes a train


class Candidate(NamedTuple):
    sigmas: float  # over the noise's mean
    offset_hz: float
    width: float  # these three in samples
    period: float
    middle: float  # of a recent pulse


class Fold:
    """Samples come at `rate`, at most one shortest period at a time."""

    def __init__(self, template: Template, rate: float, channels: int) -> None:
        self._template, self._channels = template, channels
        self._frame_s = template.step / rate
        shortest = max(PERIODS_S[0], 0.8 * template.width / rate + standard.MIN_OFF_S)
        # From one period to the next, the oldest pulse that still counts moves by about a frame.
        count = math.ceil(math.log(PERIODS_S[1] / shortest) * MEMORY_S / 1.5 / self._frame_s)
        periods = np.geomspace(shortest, PERIODS_S[1], max(count, 2)) / self._frame_s
        phases = np.ceil(periods).astype(int)
        self._periods = periods.repeat(phases)  # of each hypothesis, in frames
        self._next = np.concatenate(
            [np.arange(n) * (period / n) for n, period in zip(phases, periods, strict=True)]
        )
        pulses = MEMORY_S / (2 * self._periods * self._frame_s) + 0.5
        self._scale = (1 / np.sqrt(channels * pulses)).astype(np.float32)
        self._sums = np.zeros((len(self._periods), len(template.hertz)), np.float32)
        self._gain = 1.0
        self._first = self._frames = 0  # the next frame's first sample, and its number

    def restart(self, first: int) -> None:
        self._sums[:], self._first = 0, first

    def add(self, samples: Array, totals: Floats, origin: int) -> None:
        """Take the frames that are now complete. The arguments are a Template's, and begin at `origin`."""
        template = self._template
        start = self._first - origin
        if (count := (samples.shape[1] - start - template.width) // template.step + 1) < 1:
            return
        excess = np.zeros((count + 1, self._sums.shape[1]), np.float32)  # the last row stands for no pulse
        energies = template.energies(samples, totals, start, count)
        # Dividing by what all carriers have in common keeps spikes out, and leaves blanked stretches at 0.
        level = energies.mean(axis=1, keepdims=True) / self._channels
        excess[:-1] = np.minimum(energies / np.maximum(level / 1.3, 1) - self._channels * (level > 0), _CAP)
        # Raising what is new forgets the old without a pass over all the sums.
        self._gain *= math.exp(count * self._frame_s / MEMORY_S)
        if self._gain > _MAX_GAIN:
            self._sums, self._gain = self._sums / np.float32(self._gain), 1.0
        excess *= self._gain
        self._first, self._frames = self._first + count * template.step, self._frames + count
        while (due := self._next < self._frames - 0.5).any():
            rows = np.where(due, self._next - (self._frames - count - 0.5), count).astype(int)
            self._sums += excess.take(rows, axis=0)
            self._next += self._periods * due

    def best(self, least: float) -> Candidate | None:
        """The strongest hypothesis, if it stands `least` standard deviations out."""
        if self._sums.max() * self._scale[-1] < least * self._gain:
            return None
        row, column = divmod(int((self._sums * self._scale[:, None]).argmax()), self._sums.shape[1])
        sigmas, template = float(self._sums[row, column] * self._scale[row]) / self._gain, self._template
        start = self._first + (self._next[row] - self._periods[row] - self._frames) * template.step
        found = Candidate(
            sigmas,
            float(template.hertz[column]),
            template.width,
            self._periods[row] * template.step,
            start + template.width / 2,
        )
        return found if sigmas > least else None

    def forget(self, offset_hz: float, reach_hz: float) -> None:
        self._sums[:, np.abs(self._template.hertz - offset_hz) < reach_hz] = 0
