"""The signal model: one transmitter gives b(t)·s(t), a slowly turning field times one waveform.

The waveform is a carrier that is switched on and off, seen through the bandpass, until the samples show
otherwise; then waveform.py measures it. Times are samples in the detector's window. Amplitudes are whitened,
so a sum of squares is an E/N0.
"""

import functools
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from avaloc.arrays import Array, Complexes, Floats

from ..frontend.passband import Passband

MAX_ORDER = 8

_ORDERS_PER_S = 8.0  # π times 2.5 Hz: a searcher's stride and sway. Faster change is the transmitter's
_ALIKE = 4.0  # in power: what a step or two changes near a beacon
_OVERSAMPLING = 16
_SHORT_CARRIER = 200  # samples, up to which tables would not pay
_TURN = 0.05  # radians; less is not worth a new fit


class Timebase:
    """The rate and the filter of the baseband stream."""

    def __init__(self, rate: float, band: Passband) -> None:
        self.rate, self.band = rate, band
        taps = band.taps(rate * _OVERSAMPLING)
        self._taps = taps
        self._delays = (np.arange(len(taps)) - len(taps) // 2) / _OVERSAMPLING
        self._edge = functools.lru_cache(maxsize=256)(self._make_edge)
        self.ringing = math.ceil(band.ringing_s * rate)
        self.noise_power = float(np.sum(taps**2)) * _OVERSAMPLING  # of unit density, per sample

    def merged_noise_power(self, count: int) -> float:
        """Per sample, in sums of `count` samples, which noise that is band-limited partly shares."""
        shifted = sum(
            np.roll(np.pad(self._taps, count * _OVERSAMPLING), n * _OVERSAMPLING) for n in range(count)
        )
        return float(np.sum(np.square(shifted))) * _OVERSAMPLING / count

    def samples(self, seconds: float) -> int:
        return round(seconds * self.rate)

    def omega(self, hertz: float) -> float:
        return 2 * math.pi * hertz / self.rate

    def hertz(self, omega: float) -> float:
        return float(omega) * self.rate / (2 * math.pi)

    def edge(self, omega: float) -> tuple[Floats, Complexes, Complexes]:
        """Delays, and the envelope of a carrier that starts at delay 0 with its slope."""
        limit = self.omega(self.band.cutoff_hz)
        return self._edge(round(max(-limit, min(limit, omega)), 3))

    def _make_edge(self, omega: float) -> tuple[Floats, Complexes, Complexes]:
        slope = self._taps * np.exp(-1j * omega * self._delays)
        rise = np.cumsum(slope)
        return self._delays, (rise - slope / 2) / rise[-1], slope * (_OVERSAMPLING / rise[-1])


class Waveform(NamedTuple):
    """As measured, with a mean power of 1 between the burst's edges."""

    first: int  # the window's index of `samples[0]`
    samples: Complexes
    freedom: float  # how many independent values it holds, each of which took 1 of the noise's energy

    @property
    def part(self) -> slice:
        return slice(self.first, self.first + len(self.samples))


class Shape(NamedTuple):
    """A burst's samples for a field of 1."""

    part: slice
    carrier: Complexes
    rows: Complexes  # (order + 1, n): with its edges, and times each of its polynomials


@dataclass(eq=False)
class Burst:
    """A pulse, a spike or a steady tone. An edge outside the window is infinite."""

    start: float
    stop: float
    omega: float  # radians per sample
    order: int = 0  # of the polynomial that follows the field while the antenna moves
    steady: bool = False  # has outlasted any pulse
    waveform: Waveform | None = None  # None for a keyed carrier
    residual_variance: float = (
        0.0  # of a steady burst: the variance that stands for what its polynomial misses
    )
    sweep: float = 0.0  # change of `omega` per sample, which holds at the sample `pivot`
    pivot: float = 0.0
    settled: int = 0  # of a steady burst: the samples before this one are rid of it for good
    foreseen: bool = False  # began as a forecast, and its edges have not had to move
    familiar: bool = False  # is a resolved pulse of a beacon, or began as the forecast from one
    # Set by a fit:
    coef: Complexes = field(default_factory=lambda: np.zeros((1, 1), complex))  # (order + 1, channels)
    coef_cov: Complexes = field(default_factory=lambda: np.ones((1, 1), complex))  # of each channel
    power: float = 0.0  # per sample, summed over channels

    def copy(self, **changes: Any) -> "Burst":
        twin = object.__new__(Burst)  # a tenth of the cost of dataclasses.replace
        twin.__dict__ = self.__dict__ | changes
        return twin

    def shifted(self, delay: float) -> "Burst":
        waveform = self.waveform and self.waveform._replace(first=self.waveform.first + round(delay))
        return self.copy(
            start=self.start + delay, stop=self.stop + delay, pivot=self.pivot + delay, waveform=waveform
        )

    def clip(self, size: int) -> None:
        """Leave out what lies beyond a window of `size` samples."""
        if self.start < 1:
            self.start = -math.inf
        if self.waveform:
            if self.stop > size - 1:
                self.stop = math.inf
            first, samples, freedom = self.waveform
            self.waveform = Waveform(max(0, first), samples[max(0, -first) : size - first], freedom)

    def end_with_waveform(self, size: int) -> bool:
        """Bring its edges within what has been measured of it. Returns whether one moved."""
        if not self.waveform:
            return False
        part = self.waveform.part
        before = self.start, self.stop
        if part.start > 0 and not part.start - 0.5 <= self.start < part.stop - 2:
            self.start = part.start - 0.5
        if part.stop < size and not max(self.start, 0) + 1 < self.stop <= part.stop - 0.5:
            self.stop = part.stop - 0.5
        return before != (self.start, self.stop)

    @property
    def is_tone(self) -> bool:
        """Whether it has outlasted any pulse, or has shown no edge yet."""
        return self.steady or (self.start, self.stop) == (-math.inf, math.inf)

    def extent(self, size: int) -> tuple[float, float]:
        begin, end = self.settled - 0.5, size - 0.5
        return (self.start if self.start > begin else begin), (self.stop if self.stop < end else end)

    def length(self, size: int) -> float:
        begin, end = self.extent(size)
        return max(end - begin, 1.0)

    def energy(self, size: int) -> float:
        return self.power * self.length(size)

    def reach(self, size: int, margin: float) -> slice:
        """The samples from `margin` before it to `margin` after it."""
        begin, end = self.extent(size)
        first = max(self.settled, math.ceil(begin - margin))
        return slice(first, max(first, min(size, math.floor(end + margin) + 1)))

    def support(self, size: int, base: Timebase) -> slice:
        """The samples in which its model is not zero."""
        return self.waveform.part if self.waveform else self.reach(size, base.ringing)

    def max_order(self, size: int, base: Timebase) -> int:
        length = self.length(size)
        slow = MAX_ORDER if self.is_tone else 1 + round(_ORDERS_PER_S * length / base.rate)
        return min(MAX_ORDER, max(2, slow), int(length / 16))

    def touches(self, other: "Burst", margin: float) -> bool:
        return self.start < other.stop + margin and other.start < self.stop + margin

    def is_like(self, other: "Burst", base: Timebase) -> bool:
        """Whether the two are guesses at one pulse."""
        return abs(self.start - other.start) < base.ringing and 1 / _ALIKE < self.power / other.power < _ALIKE

    def edge_uncertainty(self, size: int) -> float:
        """Noise moves an edge by less than this many samples, all but very rarely."""
        return 8 / max(self.power, 8 / size)

    def significance(self) -> float:
        """How much the weighted residual would grow without it."""
        gain = self.coef / self.coef_cov if len(self.coef) == 1 else np.linalg.solve(self.coef_cov, self.coef)
        return float(np.vdot(self.coef, gain).real) - (2 * self.waveform.freedom if self.waveform else 0.0)

    def latest_end(self, size: int) -> float:
        """The last sample that may yet prove to be its own."""
        return max(self.stop + self.edge_uncertainty(size), self.waveform.part.stop if self.waveform else 0)

    def polynomials(self, size: int, t: Array, order: int | None = None) -> Floats:
        """(order + 1, len(t)) Legendre polynomials over the burst's extent."""
        order = self.order if order is None else order
        rows = np.ones((order + 1, len(t)))
        if order:
            begin, end = self.extent(size)
            rows[1] = u = clamp((2 * t - (begin + end)) / self.length(size), -1.5, 1.5)
            for n in range(1, order):
                rows[n + 1] = ((2 * n + 1) * u * rows[n] - n * rows[n - 1]) / (n + 1)
        return rows

    def directions(self, size: int, part: slice) -> Complexes:
        """(channels, n) unit vectors along the field, or (channels, 1) if it does not turn."""
        fields = self.coef.T
        if len(self.coef) > 1:
            t = clamp(np.arange(part.start, part.stop), *self.extent(size))
            fields = fields @ self.polynomials(size, t, len(self.coef) - 1)
        return fields / np.sqrt(squares(fields).sum(axis=0) + 1e-300)

    def carrier(self, part: slice) -> Complexes:
        """exp(jωt) from the window's first sample, built from two short tables since exp is slow."""
        if self.sweep:
            t = np.arange(part.start, part.stop)
            return np.exp(1j * (self.omega * t + self.sweep / 2 * (t - self.pivot) ** 2))
        count = part.stop - part.start
        if count < _SHORT_CARRIER:
            return np.exp(np.arange(part.start, part.stop) * (1j * self.omega))
        coarse = np.exp(1j * self.omega * np.arange(part.start, part.stop, 32))
        return (coarse[:, None] * np.exp(1j * self.omega * np.arange(32))).ravel()[:count]

    def shape(self, size: int, base: Timebase) -> Shape:
        part = self.support(size, base)
        t = np.arange(part.start, part.stop)
        if self.waveform:
            carrier = wave = self.waveform.samples
        else:
            carrier = self.carrier(part)
            wave = carrier * self._gate(t, base)
        return Shape(part, carrier, self.polynomials(size, t) * wave if self.order else wave[None])

    def _gate(self, t: Array, base: Timebase) -> Complexes:
        delays, rise, _ = base.edge(self.omega)
        gate = np.ones(len(t), complex)
        near = 2 * base.ringing + 1
        if math.isfinite(self.start):
            gate[:near] = np.interp(t[:near] - self.start, delays, rise)
        if math.isfinite(self.stop):
            gate[-near:] -= np.interp(t[-near:] - self.stop, delays, rise)
        return gate

    def middle(self) -> tuple[Complexes, float]:
        """The phasor at the middle, and its variance."""
        weights = _legendre_at_zero(self.order)
        return weights @ self.coef, float(np.real(weights @ self.coef_cov @ weights))

    def field_at_edge(self, side: int) -> Complexes:
        """At the start, for a `side` of −1, or at the end, for 1."""
        return side ** np.arange(len(self.coef)) @ self.coef if len(self.coef) > 1 else self.coef[0]

    def phase_slope(self, size: int) -> float:
        """The part of the carrier that the polynomial has absorbed, in radians per sample."""
        if not self.order or self.waveform:
            return 0.0
        turn = np.vdot(self.coef[0], self.coef[1]).imag
        return float(2 * turn / (max(self.power, 1e-30) * self.length(size)))

    def mean_omega(self, size: int) -> float:
        return self.omega + self.sweep * (sum(self.extent(size)) / 2 - self.pivot) + self.phase_slope(size)

    def follow(self, size: int, sweeping: bool) -> bool:
        """Move the turning of the polynomial's phase into the carrier. Returns whether there was any."""
        length, slope, bend = self.length(size), self.phase_slope(size), 0.0
        if sweeping and self.order > 1 and not self.waveform:
            bend = float(np.vdot(self.coef[0], self.coef[2]).imag / max(self.power, 1e-30))
        if abs(slope) * length < _TURN and abs(bend) < _TURN:
            return False
        self.omega = self.mean_omega(size)
        self.sweep, self.pivot = self.sweep + 12 * bend / length**2, sum(self.extent(size)) / 2
        return True

    def make_steady(self, size: int) -> None:
        """It has outlasted any pulse. A measured waveform would go on taking a share of every pulse under it,
        so that becomes a sweeping carrier, and the polynomial gets the rest."""
        self.steady = True
        if self.waveform:
            wave, self.waveform = self.waveform.samples[within(self.reach(size, 0), self.waveform.part)], None
            turns = wave[1:] * wave[:-1].conj()
            early, late = (float(np.angle(half.sum())) for half in np.array_split(turns, 2))
            self.omega, self.sweep = (early + late) / 2, 2 * (late - early) / len(wave)
            self.pivot, self.order = sum(self.extent(size)) / 2, MAX_ORDER

    def slide(self, count: int) -> None:
        """The window has dropped its oldest `count` samples."""
        self.start = self.start - count if self.start > count else -math.inf
        self.stop -= count
        self.pivot -= count
        self.settled = max(0, self.settled - count)
        if self.waveform:
            first, samples, freedom = self.waveform
            self.waveform = Waveform(max(0, first - count), samples[max(0, count - first) :], freedom)

    def modulation_power(self) -> float:
        return mean_power(np.sum(np.abs(self.coef[1:]) ** 2, axis=1), 1)


def squares(values: Complexes) -> Floats:
    return values.real**2 + values.imag**2


def unit(vector: Complexes) -> Complexes:
    return vector / math.sqrt(np.vdot(vector, vector).real + 1e-300)


def clamp(values: Array, low: float, high: float) -> Array:
    """As np.clip, which costs five times as much on a short array."""
    return np.minimum(np.maximum(values, low), high)


def mean_power(powers: Floats, first: int = 0) -> float:
    """Of a Legendre series over its extent, from its squared coefficients of order `first` and up."""
    return float(powers @ (1 / np.arange(2 * first + 1, 2 * (first + len(powers)), 2)))


@functools.cache
def _legendre_at_zero(order: int) -> Floats:
    return np.polynomial.legendre.legvander(0.0, order)[0]


def overlap(a: slice, b: slice) -> slice | None:
    first, last = max(a.start, b.start), min(a.stop, b.stop)
    return slice(first, last) if first < last else None


def within(inner: slice, outer: slice) -> slice:
    """`inner`, counted from the start of `outer`."""
    return slice(inner.start - outer.start, inner.stop - outer.start)
