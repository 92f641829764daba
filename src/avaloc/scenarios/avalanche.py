"""Random burials on a slope, and the pulse records that a searcher's receiver would make of them."""

import math
from dataclasses import dataclass

import numpy as np

from avaloc.blocks.dsp.report.vectors import field_vector
from avaloc.hardware.simulation.scene import Ground, Scene, Transmitter, beacon_field

from ..arrays import Floats
from ..dipole import axis_phase
from ..records import Flag, Pose, Pulse
from ..standard import CARRIER_HZ

ANTENNA_HEIGHT_M = 1.0
MAX_SLOPE_DEG = 35.0
MOMENT_AM2 = (5e-3, 20e-3)
MIN_SPACING_M = 3.0
CLEARANCE_M = (0.1, 2.0)  # of snow between the deepest victim and the ground
THRESHOLD_DB = 15.0
NOISE_FLOOR = Scene().noise_floor


@dataclass(frozen=True)
class Avalanche:
    """The snow is a plane through the origin."""

    victims: tuple[Transmitter, ...]
    gradient: tuple[float, float]
    start: tuple[float, float]
    heading: float  # at the start
    ground: Ground | None = None

    def surface(self, x: float, y: float) -> float:
        return self.gradient[0] * x + self.gradient[1] * y


def random_avalanche(
    random: np.random.Generator,
    victims: int = 1,
    depth_m: tuple[float, float] = (0.5, 3.0),
    start_m: float = 40.0,
    spread_m: float = 15.0,
    conductivity: tuple[float, float] | None = None,
    steepest_deg: float = MAX_SLOPE_DEG,
) -> Avalanche:
    """Victims in any attitude within `spread_m` of each other; the first lies under the origin.

    The searcher starts `start_m` from it, in any direction that comes closer, as at a first signal.
    With a range of `conductivity` in S/m, ground lies along the snow, a little under the deepest victim.
    """
    gradient = math.tan(math.radians(random.uniform(0, steepest_deg))) * along(random.uniform(0, 360))
    places = [np.zeros(2)]
    while len(places) < victims:
        place = random.uniform(-spread_m, spread_m, 2)
        if all(MIN_SPACING_M <= math.dist(place, other) <= spread_m for other in places):
            places.append(place)
    buried = []
    for x, y in places:
        axis = random.standard_normal(3)
        mx, my, mz = (axis / np.linalg.norm(axis) * np.exp(random.uniform(*np.log(MOMENT_AM2)))).tolist()
        buried.append(
            Transmitter(
                position=(float(x), float(y), float(gradient @ (x, y) - random.uniform(*depth_m))),
                moment=(mx, my, mz),
                offset_hz=float(np.clip(random.normal(0, 20), -80, 80)),
                width_s=random.uniform(0.07, 0.12),
                period_s=random.uniform(0.7, 1.3),
                start_s=random.uniform(0.2, 1.2),
            )
        )
    side = random.uniform(0, 360)
    x, y = (along(side) * start_m / math.hypot(1, gradient @ along(side))).tolist()
    heading = (side + 180 + random.uniform(-90, 90)) % 360
    slope, under = (float(gradient[0]), float(gradient[1])), None
    if conductivity:
        deepest = min(victim.position[2] - gradient @ victim.position[:2] for victim in buried)
        level = float(deepest - random.uniform(*CLEARANCE_M))
        under = Ground(conductivity=math.exp(random.uniform(*np.log(conductivity))), z=level, slope=slope)
    return Avalanche(tuple(buried), slope, (x, y), heading, under)


def along(bearing: float) -> Floats:
    """East and north of a unit step."""
    return np.array([math.sin(math.radians(bearing)), math.cos(math.radians(bearing))])


@dataclass(frozen=True)
class PoseErrors:
    """Standard deviations in metres and degrees. The horizontal one is per axis."""

    horizontal: float = 0.02
    vertical: float = 0.03
    heading: float = 2.0
    tilt: float = 1.0
    compass_bias: float = 5.0
    correlation_s: float = 0.0  # of the position's error
    quality: str = "track"  # as the poses call it; they state no errors


class PoseSensor:
    def __init__(self, errors: PoseErrors, random: np.random.Generator) -> None:
        self._errors, self._random = errors, random
        self._time, self._wander = -math.inf, np.zeros(3)

    def read(self, t: float, truth: Floats) -> Pose:
        """`truth` is x, y, z, heading, pitch, roll."""
        errors, fresh = self._errors, self._random.standard_normal(6)
        kept = math.exp(-abs(t - self._time) / errors.correlation_s) if errors.correlation_s else 0.0
        self._time, self._wander = t, kept * self._wander + math.sqrt(1 - kept**2) * fresh[:3]
        sigmas = [
            errors.horizontal,
            errors.horizontal,
            errors.vertical,
            errors.heading,
            errors.tilt,
            errors.tilt,
        ]
        x, y, z, heading, pitch, roll = (truth + np.append(self._wander, fresh[3:]) * sigmas).tolist()
        heading = (heading + errors.compass_bias) % 360
        return Pose(x=x, y=y, z=z, heading=heading, pitch=pitch, roll=roll, quality=errors.quality)


def pulse_record(
    beacon: Transmitter,
    t: float,
    truth: Floats,
    random: np.random.Generator,
    company: tuple[Transmitter, ...] = (),
    under: Ground | None = None,
    metal: Transmitter | None = None,
) -> Pulse | None:
    """What a detector at its theoretical limit reports of the pulse that starts at `t`; None if too weak.

    `truth` is the antenna's pose at its middle. An overlap with a like carrier in `company` spoils it.
    `metal` is a second dipole that the beacon drives.
    """
    phasor = beacon_field(beacon, truth, under)
    if metal:
        phasor += beacon_field(metal, truth, under)
    phasor *= axis_phase(phasor) * random.choice((-1, 1))
    width, variance = beacon.width_s, NOISE_FLOOR**2 / beacon.width_s
    noise = random.normal(0, math.sqrt(variance), 3)
    b = phasor.real + noise
    # A stream of its own leaves every other draw as it would be without this part.
    b_quad = phasor.imag + np.random.default_rng(noise.view(np.uint64)).normal(0, math.sqrt(variance), 3)
    snr = float(b @ b) / (2 * variance)
    if snr < 10 ** (THRESHOLD_DB / 10):
        return None
    overlapping = [other for other in company if other is not beacon and other.starts(t, t + width).size]
    blended = any(abs(other.offset_hz - beacon.offset_hz) * width < 2 for other in overlapping)
    flags = [Flag.UNRESOLVED if blended else Flag.OVERLAP] if overlapping else []
    if under and field_vector(b + 1j * b_quad, 2 * variance * np.eye(3, dtype=complex), "T").elliptical:
        flags.append(Flag.ELLIPTICAL)
    early, late = random.laplace(0, width / snr, 2)
    return Pulse(
        receiver="rx1",
        seq=0,
        t=float(t + early),
        duration=float(width + late - early),
        freq_hz=CARRIER_HZ + beacon.offset_hz + random.normal(0, math.sqrt(6 / snr) / (2 * math.pi * width)),
        b=b.tolist(),
        b_quad=(b_quad - b * (b_quad @ b) / (b @ b)).tolist(),
        b_cov=(variance * np.eye(3)).tolist(),
        snr_db=10 * math.log10(snr),
        flags=[flag.value for flag in flags],
    )
