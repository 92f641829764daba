"""A train of pulses that are too faint to stand alone: its best fit to the samples, and its significance.

The fit adds pulses up by their energy, so neither their phases nor the antenna's motion matter.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from avaloc.arrays import Array, Bools, Complexes, Floats

from ..fit import keying
from ..model.burst import squares

_BLOCK = 4  # samples that are summed once the carrier is out: the resolution of the edges
_CAP = 20.0  # E/N0: the most that one pulse can add, so that no single event makes a train
_HEARD = 0.6  # of a slot, for it to count
_FEWEST = 4
_CLEAR_WIDTHS = 1.2  # around a pulse's middle, beyond which its vague edges leave nothing
_FLANK_SIGMAS = 3.5  # a train that is refused by mistake takes many seconds to come back
_VAGUE_WIDTHS = 1.4  # the same, for a test that a little of the pulse would mislead
_LINE = 17.0  # E/N0, which noise reaches on one of 300 carriers once in 500 times
_NOISE_SLACK = 1.1  # a slot's power over the noise's, by chance


@dataclass(frozen=True)
class Train:
    """Times are in samples of the stream."""

    omega: float
    width: float
    period: float
    middle: float  # of any one pulse

    def middles(self, begin: float, end: float) -> Floats:
        """Of the pulses that lie wholly between two times."""
        first = math.ceil((begin + self.width / 2 - self.middle) / self.period)
        last = math.floor((end - self.width / 2 - self.middle) / self.period)
        return self.middle + self.period * np.arange(first, last + 1)


class Slots(NamedTuple):
    """What was heard where a train's pulses were due, oldest first."""

    middles: Floats
    phasors: Complexes  # (n, channels), whitened
    variances: Floats  # of each channel
    energies: Floats

    def where(self, chosen: Bools) -> "Slots":
        return Slots._make(column[chosen] for column in self)

    def stand_out(self, count: int, sigmas: float) -> bool:
        """Whether the latest few together are so many standard deviations over the noise."""
        latest = self.energies[-count:]
        noise = self.phasors.shape[1] * len(latest)
        return bool(latest.sum() > noise + sigmas * math.sqrt(noise))

    def typical_energy(self, count: int) -> float:
        """Of the latest few, beyond the noise. A median, so that a few strong ones do not count for more."""
        return float(np.median(self.energies[-count:])) - self.phasors.shape[1] + 1 / 3

    def significance(self) -> tuple[float, int]:
        """−ln of the chance that noise gives as much in the latest few, and how many give the most.

        The pulses count by their energy, which no motion changes, or along one direction if they keep it.
        """
        if len(self.energies) < _FEWEST:
            return 0.0, 0
        count = _FEWEST + int(self._scores(_CAP).argmax())
        # A train that meets only some of another's pulses is strong in few of its slots.
        typical = np.sort(self.energies[-count:])[count // 3]
        return float(self._scores(min(_CAP, 2 * typical + self.phasors.shape[1]))[count - _FEWEST]), count

    def _scores(self, cap: float) -> Floats:
        counts, channels = np.arange(_FEWEST, len(self.energies) + 1), self.phasors.shape[1]
        scales = np.sqrt(np.minimum(1, cap / (self.energies + 1e-30)) / self.variances)
        latest = (self.phasors * scales[:, None])[::-1]
        powers = np.linalg.eigvalsh(
            (latest[:, :, None] * latest[:, None].conj()).cumsum(axis=0)[_FEWEST - 1 :]
        )
        anywhere = special.gammaincc(channels * counts, powers.sum(axis=1))
        # An upper bound on the tail of a complex Wishart matrix's largest eigenvalue.
        terms = counts + channels - 1
        along = special.gammaincc(terms, powers[:, -1]) * special.comb(terms - 1, channels - 1)
        return -np.log(np.minimum(anywhere, along) + 1e-300)


class TrainFit:
    """`samples` are whitened and weighted, and begin at `origin`. Noise has `power` for a weight of 1."""

    def __init__(self, samples: Array, weights: Array, origin: int, power: float, train: Train) -> None:
        count = samples.shape[1] // _BLOCK
        skipped = samples.shape[1] - count * _BLOCK
        self._origin, self._omega, self._count = origin + skipped, train.omega, count
        blocks = samples[:, skipped:].reshape(len(samples), count, _BLOCK)
        self._blocks = blocks @ np.exp(-1j * train.omega * np.arange(_BLOCK)).astype(np.complex64)
        self._blocks *= np.exp(-1j * train.omega * _BLOCK * np.arange(count))
        self._weights = _running(weights[skipped:].reshape(count, _BLOCK).sum(axis=1))
        self._usual = float(weights.max()) * _BLOCK
        self._samples, self._power = blocks, power
        self._sums = _running(self._blocks)
        self.train = train

    def refine(self, reach: float) -> Train:
        """Search within about `reach` widths of the train, one pair of parameters at a time."""
        steps = np.linspace(-1, 1, 9)
        for scale in (reach, reach / 2):
            train = self.train
            middles = train.middles(self._origin, self._origin + self._count * _BLOCK)
            if len(middles) < _FEWEST:
                break
            numbers = np.arange(len(middles)) - len(middles) // 2
            centre, shifts = middles[len(middles) // 2], scale * train.width * steps
            periods = train.period + 4 * shifts / len(middles)
            trials = centre + shifts[:, None, None] + periods[:, None] * numbers
            shift, period = np.unravel_index(self._score(trials, train.width).argmax(), trials.shape[:2])
            widths = train.width * np.exp(1.6 * scale * steps)[:, None, None]
            scores = self._score(trials[shift, period] + shifts[:, None] / 2, widths)
            width, nudge = np.unravel_index(scores.argmax(), scores.shape)
            middle = centre + shifts[shift] + shifts[nudge] / 2
            self.train = Train(train.omega, float(widths[width, 0, 0]), float(periods[period]), float(middle))
            self._tune(2 * math.pi * 1.2 * scale * steps / self.train.width)
        return self.train

    def slots(self) -> Slots:
        train = self.train
        middles = train.middles(self._origin, self._origin + self._count * _BLOCK)
        first, last = self._edges(middles, train.width)
        weights = self._weights[last] - self._weights[first]
        heard = weights > _HEARD * self._usual * (last - first)
        first, last, weights = first[heard], last[heard], weights[heard]
        phasors = (self._sums[:, last] - self._sums[:, first]).T / weights[:, None]
        # Spikes and passing noise are loud on every carrier, and a faint pulse is not.
        powers = np.array([squares(self._samples[:, a:b]).sum() for a, b in zip(first, last, strict=True)])
        variances = np.maximum(1, powers / (self._power * weights * _NOISE_SLACK)) / weights
        return Slots(middles[heard], phasors, variances, squares(phasors).sum(axis=1) / variances)

    def between(self) -> float:
        """The carrier's power between the pulses, as an E/N0 over a pulse's width."""
        train = self.train
        middles = train.middles(self._origin, self._origin + self._count * _BLOCK)
        pause = train.period - _CLEAR_WIDTHS * train.width
        width = min(train.width, pause)
        count = int(pause / width)
        pauses = middles[:-1, None] + train.period / 2 + width * (np.arange(count) - (count - 1) / 2)
        piecewise = float(self._score(pauses.ravel(), width)) / pauses.size / width
        return train.width * max(piecewise, self._steady_power())

    def goes_on(self, slots: Slots, rate: float, band_hz: float) -> bool:
        """Whether its field goes on beside the slots on a nearby carrier, as one that sweeps does."""
        train = self.train
        along = np.linalg.eigh(slots.phasors.T @ slots.phasors.conj())[1][:, -1].conj()
        flanks = keying.Flanks(band_hz)
        length = keying.FLANK_S * rate
        apart = min(_VAGUE_WIDTHS * train.width + length, train.period) / 2 + _BLOCK
        starts, stops = self._edges(np.append(slots.middles - apart, slots.middles + apart), length)
        for first, last in zip(starts, stops, strict=True):
            if last > first:
                wave = along @ self._samples[:, first:last].reshape(len(along), -1)
                flanks.add(
                    wave, self._weights[last] - self._weights[first], train.omega * rate / math.tau, rate
                )
        inside = float(np.mean((slots.energies - len(along)) * slots.variances))
        return bool(flanks.power(2 * inside, _FLANK_SIGMAS))

    def _steady_power(self) -> float:
        """Per sample, of a line that keeps its phase from pause to pause, which shows at far less power."""
        train = self.train
        t = self._origin + _BLOCK * (np.arange(self._count) + 0.5)
        since = (t - train.middle + train.period / 2) % train.period - train.period / 2
        quiet = np.abs(since) > _CLEAR_WIDTHS * train.width / 2
        weight = float(np.diff(self._weights) @ quiet)
        bins = fft.next_fast_len(2 * self._count)
        apart = 2 * math.pi * fft.fftfreq(bins, _BLOCK) - (train.omega - self._omega)
        spectra = fft.fft(self._blocks * quiet, bins)[:, np.abs(apart) < math.pi / train.width]
        energy = float(squares(spectra).sum(axis=0).max()) / (weight + 1e-9)
        if energy < _LINE:
            return 0.0
        return (energy - len(self._blocks)) / weight * self._usual / _BLOCK

    def _edges(self, middles: Floats, width: Floats | float) -> tuple[Array, Array]:
        first, last = ((middles + side * width / 2 - self._origin) / _BLOCK + 0.5 for side in (-1, 1))
        return first.astype(int).clip(0, self._count), last.astype(int).clip(0, self._count)

    def _score(self, middles: Floats, width: Floats | float) -> Array:
        """The energy beyond noise's, summed over the last axis."""
        first, last = self._edges(middles, width)
        weights = self._weights[last] - self._weights[first]
        energies = squares(self._sums[:, last] - self._sums[:, first]).sum(axis=0) / (weights + 1e-9)
        # Strong pulses count for less, but still for more the better they are caught.
        tamed = np.minimum(energies, _CAP * (1 + np.log(np.maximum(energies / _CAP, 1))))
        return (tamed - len(self._blocks) * (weights > 0)).sum(axis=-1)

    def _tune(self, changes: Floats) -> None:
        train = self.train
        first, last = self._edges(
            train.middles(self._origin, self._origin + self._count * _BLOCK), train.width
        )
        taps = np.arange(max(1, (last - first).min(initial=self._count)))
        omegas = train.omega - self._omega + changes
        sums = self._blocks[:, first[:, None] + taps] @ np.exp(-1j * _BLOCK * np.outer(taps, omegas))
        best = float(omegas[squares(sums).sum(axis=(0, 1)).argmax()])
        self.train = replace(train, omega=self._omega + best)
        self._sums = _running(self._blocks * np.exp(-1j * best * _BLOCK * np.arange(self._count)))


def _running(values: Array) -> Array:
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1), np.result_type(values, float))
    values.cumsum(axis=-1, out=sums[..., 1:])
    return sums
