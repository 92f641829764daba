"""Pulses with a pose, as rows of one structured array."""

import math

import numpy as np

from avaloc.arrays import Array
from avaloc.dipole import MU0_4PI
from avaloc.frames import antenna_to_world
from avaloc.localizer.ellipticity import field_cov
from avaloc.records import Pose, Pulse
from avaloc.settings.search import SearchSettings
from avaloc.standard import MAX_MOMENT_AM2, MIN_MOMENT_AM2

SIGHTING = np.dtype(
    [
        ("time", float),  # on the search's clock
        ("sensor", int),  # sightings of one sensor share a compass bias, a gain and a GNSS error
        ("tesla", bool),
        ("position", float, 3),
        ("heading", float),  # radians
        ("to_world", float, (3, 3)),
        ("strength", float),  # |b|
        ("direction", float, 3),  # b / |b|, in the antenna frame
        ("noise", float, (3, 3)),  # covariance of `direction`
        ("position_var", float, 2),  # horizontal per axis, vertical
        ("attitude_var", float, 2),  # heading, tilt; radians
    ],
    align=True,
)
MAX_SENSORS = 8  # for one beacon

# Horizontal errors per axis in metres, by quality: typical, for a pose that states none, and the least that
# is believed. Receivers state their precision, which is far better than their accuracy without an RTK fix.
QUALITY_ERROR_M = {"rtk_fixed": (0.02, 0.01), "rtk_float": (0.4, 0.2), "dgps": (1.0, 0.4), "gnss": (2.5, 1.0)}
VERTICAL_RATIO = 1.5

MIN_POSITION_ERROR_M = 0.005
MIN_ANGLE_ERROR_DEG = 0.2

TYPICAL_MOMENT_AM2 = math.sqrt(MIN_MOMENT_AM2 * MAX_MOMENT_AM2)
RANGE_AT_16_DB_M = 60.0  # of a typical receiver

_MIN_STRENGTH = 1e-30


def usable(pulse: Pulse) -> bool:
    """Whether the pulse has a field vector to go by."""
    return pulse.locatable and math.hypot(*pulse.b) > _MIN_STRENGTH


def position_error(pose: Pose, settings: SearchSettings) -> float:
    """Horizontal, per axis."""
    typical, least = QUALITY_ERROR_M.get(pose.quality, (settings.track_error_m, MIN_POSITION_ERROR_M))
    return max(_stated(pose.sigma_horizontal, typical), least)


def typical_range(strength: float) -> float:
    """How far a beacon of typical moment is, from its field in tesla. 1.4 is the mean over directions."""
    return float(np.cbrt(1.4 * MU0_4PI * TYPICAL_MOMENT_AM2 / strength))


def rough_range(pulse: Pulse) -> float:
    """The distance that a pulse's strength suggests, to within a factor of two."""
    if pulse.unit == "T" and (strength := math.hypot(*pulse.b)) > _MIN_STRENGTH:
        return typical_range(strength)
    return RANGE_AT_16_DB_M * 10 ** ((16 - pulse.snr_db) / 60)


def sighting(pulse: Pulse, pose: Pose, time: float, sensor: int, settings: SearchSettings) -> Array:
    """One row, of shape (1,)."""
    strength = math.hypot(*pulse.b)
    horizontal = position_error(pose, settings)
    vertical = _stated(pose.sigma_vertical, VERTICAL_RATIO * horizontal)
    heading = _stated(pose.sigma_heading, settings.heading_error_deg)
    tilt = _stated(pose.sigma_tilt, settings.tilt_error_deg)
    row = (
        time,
        sensor,
        pulse.unit == "T",
        (pose.x, pose.y, pose.z),
        math.radians(pose.heading),
        antenna_to_world(pose.heading, pose.pitch, pose.roll),
        strength,
        np.divide(pulse.b, strength),
        _as_covariance(field_cov(pulse) / strength**2),
        [max(error, MIN_POSITION_ERROR_M) ** 2 for error in (horizontal, vertical)],
        [math.radians(min(max(error, MIN_ANGLE_ERROR_DEG), 180)) ** 2 for error in (heading, tilt)],
    )
    return np.array([row], dtype=SIGHTING)


def world_field(rows: Array) -> Array:
    """(n, 3): `b` in the world frame, as the compass has it."""
    return np.einsum("nij,nj,n->ni", rows["to_world"], rows["direction"], rows["strength"])


def _stated(error: float | None, default: float) -> float:
    return default if error is None else error


def _as_covariance(matrix: Array) -> Array:
    """The nearest matrix that is a covariance, since this one came over the network."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return (vectors * np.minimum(np.abs(values), 1e6)) @ vectors.T
