"""Pulses with a pose, as rows of one structured array."""

import math

import numpy as np

from avaloc.arrays import Array
from avaloc.frames import antenna_to_world
from avaloc.records import Pose, Pulse
from avaloc.settings.search import SearchSettings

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

# Typical horizontal errors per axis in metres, for a pose that names its quality but states no error.
QUALITY_ERROR_M = {"rtk_fixed": 0.02, "rtk_float": 0.4, "dgps": 1.0, "gnss": 2.5}
VERTICAL_RATIO = 1.5

# Receivers state their precision, which is better than their accuracy.
MIN_POSITION_ERROR_M = 0.005
MIN_ANGLE_ERROR_DEG = 0.2

_MIN_STRENGTH = 1e-30


def usable(pulse: Pulse) -> bool:
    """Whether the pulse has a field vector to go by."""
    return pulse.locatable and math.hypot(*pulse.b) > _MIN_STRENGTH


def sighting(pulse: Pulse, pose: Pose, time: float, sensor: int, settings: SearchSettings) -> Array:
    """One row, of shape (1,)."""
    strength = math.hypot(*pulse.b)
    horizontal = _stated(pose.sigma_horizontal, QUALITY_ERROR_M.get(pose.quality, settings.track_error_m))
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
        _as_covariance(np.divide(pulse.b_cov, strength**2)),
        [max(error, MIN_POSITION_ERROR_M) ** 2 for error in (horizontal, vertical)],
        [math.radians(min(max(error, MIN_ANGLE_ERROR_DEG), 180)) ** 2 for error in (heading, tilt)],
    )
    return np.array([row], dtype=SIGHTING)


def _stated(error: float | None, default: float) -> float:
    return default if error is None else error


def _as_covariance(matrix: Array) -> Array:
    """The nearest matrix that is a covariance, since this one came over the network."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return (vectors * np.minimum(np.abs(values), 1e6)) @ vectors.T
