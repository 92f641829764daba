"""What a simulation contains. A scene file is this structure in TOML; docs/simulator.md lists the keys."""

import functools
import math
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from avaloc import dipole, ground
from avaloc.arrays import Array, Complexes, Floats
from avaloc.frames import antenna_to_world
from avaloc.settings.section import Section

Triple = tuple[float, float, float]
Positive = Annotated[float, Meta(gt=0)]
NotNegative = Annotated[float, Meta(ge=0)]
Fraction = Annotated[float, Meta(ge=-1, le=1)]

_CLOSEST_M = 1e-3
_ROUND = 256  # irregular periods whose departures cancel, so that any pulse is found without those before it


@functools.lru_cache(maxsize=256)
def _departures(keys: tuple[float, ...], round_number: int) -> Floats:
    """(_ROUND,): running sums, from zero, of draws between −1 and 1. The same `keys` give the same draws."""
    random = np.random.default_rng([*np.array(keys, float).view(np.uint64).tolist(), round_number])
    half = random.uniform(-1, 1, _ROUND // 2)
    draws = random.permutation(np.append(half, -half))
    return draws.cumsum() - draws


class Transmitter(Section, frozen=True, kw_only=True):
    position: Triple = (0.0, 0.0, -2.0)
    moment: Triple = (0.01, 0.0, 0.0)  # A·m²
    offset_hz: float = 0.0  # from 457 kHz
    drift_hz_s: float = 0.0
    width_s: Annotated[float, Meta(ge=1e-3)] = 0.1
    period_s: Annotated[float, Meta(ge=0.01)] = 1.0
    period_spread_s: NotNegative = 0.0  # each period is drawn anew from period_s ± this
    start_s: float = 0.3  # of the first pulse
    stop_s: float = 1e12  # no pulse starts later
    rise_s: NotNegative = 0.0  # of each edge, centred on it
    ring_s: Annotated[float, Meta(ge=0, le=0.05)] = 0.0  # time constant of a tuned antenna's edges
    sweep_hz: float = 0.0  # the carrier's steady change from a pulse's start to its end
    settle_hz: float = 0.0  # how far off each pulse starts
    settle_s: Positive = 0.02  # the time constant of its return
    linewidth_hz: NotNegative = 0.0  # of the phase's random walk: the line's full width at half power
    droop: Fraction = 0.0  # the envelope's fall from start to end, as a share of its middle
    ripple: Fraction = 0.0  # the depth of a sine on the envelope
    ripple_hz: Positive = 50.0
    leak_db: float | None = None  # carrier between pulses, relative to the pulse
    carried: bool = False  # `position` is then an offset from the moving antenna

    def __post_init__(self) -> None:
        if self.width_s + self.rise_s > self.period_s:
            raise ValueError(f"width_s{' plus rise_s' * bool(self.rise_s)} is longer than period_s")
        if self.width_s + self.rise_s > self.period_s - self.period_spread_s:
            raise ValueError("a pulse is longer than the shortest period, period_s less period_spread_s")

    def starts(self, begin: float, end: float) -> Floats:
        """Start times of the pulses that touch the interval."""
        return self.numbered_starts(begin, end)[1]

    def numbered_starts(self, begin: float, end: float) -> tuple[Array, Floats]:
        """The same pulses' numbers, counted from 0, and their start times."""
        begin -= self.width_s
        end = min(end, self.stop_s)
        first = max(0, math.ceil((begin - self.start_s) / self.period_s))
        last = max(math.floor((end - self.start_s) / self.period_s), first - 1)
        if not self.period_spread_s:
            numbers = np.arange(first, last + 1)
            return numbers, self.start_s + numbers * self.period_s
        rounds = range(max(first - 1, 0) // _ROUND, max(last, first) // _ROUND + 1)
        keys = (self.start_s, self.period_s, self.offset_hz)
        departures = np.concatenate([_departures(keys, number) for number in rounds])
        numbers = np.arange(rounds.start * _ROUND, rounds.stop * _ROUND)
        starts = self.start_s + numbers * self.period_s + departures * self.period_spread_s
        touching = (begin <= starts) & (starts <= end)
        return numbers[touching], starts[touching]

    def following(self, start: float) -> float:
        """The start of the pulse after the one at `start`; infinite if there is none."""
        if not self.period_spread_s:
            return start + self.period_s if start + self.period_s <= self.stop_s else math.inf
        near = self.starts(start, start + 2 * self.period_s).tolist()
        return next((later for later in near if later > start), math.inf)


class Tone(Section, frozen=True, kw_only=True):
    """A carrier that is fixed to the antenna. It is steady unless it is given a way to move or a keying."""

    freq_hz: Positive
    field: Triple  # peak, in tesla
    start_s: float = 0.0
    stop_s: float = 1e12
    drift_hz_s: float = 0.0
    wander_hz: NotNegative = 0.0  # RMS of a smooth random motion, as of a motor or a converter under load
    wander_s: Positive = 3.0  # the typical period of that
    sweep_hz: float = 0.0  # each way from freq_hz
    sweep_s: Positive = 1.0  # the period
    sweep_shape: Literal["sine", "sawtooth"] = "sine"
    on_s: Annotated[float, Meta(ge=0.01)] = 1.0
    off_s: NotNegative = 0.0  # with this, it is keyed


class Noise(Section, frozen=True, kw_only=True):
    """White noise along one direction, fixed to the antenna."""

    direction: Triple
    level_db: float  # over the noise floor
    start_s: float = 0.0
    stop_s: float = 1e12

    def __post_init__(self) -> None:
        if not any(self.direction):
            raise ValueError("direction is zero")


class Spikes(Section, frozen=True, kw_only=True):
    """Short bursts at 457 kHz."""

    field: Triple  # peak, in tesla
    width_s: Annotated[float, Meta(gt=0, le=0.1)] = 1e-3
    rate_hz: Annotated[float, Meta(gt=0, le=1000)] = 1.0
    regular: bool = False


class Outage(Section, frozen=True, kw_only=True):
    """Rods or their amplifiers are dead. Their channels carry only the converter's own noise."""

    channels: tuple[Annotated[int, Meta(ge=1, le=3)], ...] = (1, 2, 3)
    start_s: float = 0.0
    stop_s: float = 1e12


class Ground(Section, frozen=True, kw_only=True):
    """A conducting half-space under the snow."""

    conductivity: Annotated[float, Meta(ge=1e-6, le=10)] = 1e-3  # S/m
    z: float = -3.0  # of its surface at x = y = 0
    slope: tuple[float, float] = (0.0, 0.0)  # its rise per metre east and north

    def clearance(self, position: Triple | Floats) -> float:
        """How far above the ground a place is."""
        x, y, z = position
        return float(np.dot((x, y, z - self.z), ground.normal(np.array(self.slope))))

    def reflect(self, offset: Floats, beacon: Transmitter) -> Complexes:
        clearance = max(self.clearance(beacon.position), 0.0)
        return ground.reflected_field(offset, beacon.moment, self.conductivity, clearance, self.slope)


def beacon_field(beacon: Transmitter, pose: Floats, under: Ground | None = None) -> Complexes:
    """(..., 3): the phasor in the antenna frame, at poses (..., 6) of x, y, z, heading, pitch and roll."""
    offset = pose[..., :3] * (not beacon.carried) - beacon.position
    offset[np.linalg.norm(offset, axis=-1) < _CLOSEST_M] = _CLOSEST_M
    field = dipole.full_field(offset, beacon.moment)
    if under and not beacon.carried:  # at arm's length the ground adds nothing
        field += under.reflect(offset, beacon) * dipole.retardation(offset)
    return np.einsum("...ji,...j->...i", antenna_to_world(pose[..., 3], pose[..., 4], pose[..., 5]), field)


class Waypoint(Section, frozen=True, kw_only=True):
    t: float = 0.0
    position: Triple = (0.0, 0.0, 0.0)
    attitude: Triple = (0.0, 0.0, 0.0)  # heading, pitch, roll


class Scene(Section, frozen=True, kw_only=True):
    beacon: tuple[Transmitter, ...] = ()
    tone: tuple[Tone, ...] = ()
    noise: tuple[Noise, ...] = ()
    spikes: tuple[Spikes, ...] = ()
    outage: tuple[Outage, ...] = ()
    path: Annotated[tuple[Waypoint, ...], Meta(min_length=1)] = (Waypoint(),)
    ground: Ground | None = None  # without it, free space
    noise_floor: NotNegative = 2e-16  # T/√Hz per channel: 10 mA·m² reaches 16 dB at about 60 m
    converter_noise: NotNegative = 0.0  # T/√Hz: the part of the floor that an outage leaves
    full_scale: Positive = 1e-9  # tesla

    def __post_init__(self) -> None:
        if np.any(np.diff([point.t for point in self.path]) <= 0):
            raise ValueError("the times of path must rise")
        if self.converter_noise > self.noise_floor:
            raise ValueError("converter_noise is a part of noise_floor, and cannot exceed it")
        for number, beacon in enumerate(self.beacon, 1):
            if self.ground and not beacon.carried and self.ground.clearance(beacon.position) < 0:
                raise ValueError(f"beacon {number} lies inside the ground: lower ground.z")

    def amplitude(self, snr_db: float, width_s: float) -> float:
        """The peak field of a pulse with this E/N0."""
        return float(self.noise_floor * np.sqrt(2 * 10 ** (snr_db / 10) / width_s))
