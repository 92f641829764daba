"""What the antenna measured, and where."""

import math

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from avaloc.arrays import Array, Floats, apply, dot, transposed
from avaloc.dipole import MU0_4PI
from avaloc.frames import antenna_to_world
from avaloc.records import Flag, Pose, Pulse
from avaloc.standard import TYPICAL_MOMENT_AM2

from ..errors import ErrorModel
from ..record_array import Member, RecordArray


class Observations(RecordArray):
    """Field vectors, each with the pose at which it was measured."""

    __slots__ = ()
    serial = Member(kind=int)  # in the order in which its beacon's came
    time = Member()  # on the search's clock
    beacon = Member(kind=int)  # 0 for the one being solved for, then its companions
    antenna = Member(kind=int)  # shares a gain, a wiring and a mounting
    platform = Member(kind=int)  # shares the errors of a path
    tesla = Member(kind=bool)
    calibrated = Member(kind=bool)
    verified = Member(kind=bool)  # the wiring is, by a calibration or an earlier turn
    share = Member()  # 1/k for each of k readings that repeat the same errors
    # The field, in the antenna frame. All but `strength` are fractions of it.
    strength = Member()  # |b|; zero if there is no field
    direction = Member(3)
    quadrature = Member(3)
    has_quadrature = Member(kind=bool)
    noise = Member(3, 3)  # covariance
    unheard = Member(3, 3)  # projects on the directions that no live rod covers
    level = Member()  # the part that is surely not noise
    range = Member()  # that a legal beacon of this strength would have; zero if not known
    # The pose, as the sensors give it.
    position = Member(3)
    to_world = Member(3, 3)
    position_var = Member(2)  # horizontal per axis, vertical
    attitude_var = Member(3)  # heading, tilt, compass bias; radians
    velocity = Member(3)  # zero unless a sensor gives it
    rate = Member(3)  # angular, in the antenna's axes; likewise
    lift = Member()  # how much higher over the snow than the settings say
    roughness = Member()  # mean square, per axis, of the track's departures from a steady walk


MIN_PLACES = 3  # from which a dipole follows

_MIN_STRENGTH = 1e-30
_MOST_NOISE = 1e6  # times the field; more would overflow
_MEAN_PATTERN = 1.4  # of √(1 + 3cos²) over all directions
_RANGE_AT_16_DB_M = 60.0  # of a typical receiver


def observations(
    positions: Floats, attitudes: Floats, b: Floats, b_cov: Floats, b_quad: Floats, unit: str
) -> Observations:
    """Rows with exact poses, from (n, 3) arrays and (n, 3, 3) covariances. An unknown `b_quad` is NaN."""
    rows = Observations.zeros(len(b))
    rows.position, rows.to_world = positions, antenna_to_world(*attitudes.T)
    rows.tesla, rows.share = unit == "T", 1.0
    peak = np.abs(b).max(axis=1, initial=0.0)
    heard = np.isfinite(peak) & (peak > 0)
    peak = np.where(heard, peak, 1.0)[:, None]
    b = np.where(heard[:, None], b / peak, 1.0)
    length = np.sqrt(dot(b, b))[:, None]
    strength = peak * length
    rows.strength, rows.direction = strength[:, 0] * heard, b / length
    rows.has_quadrature = np.isfinite(b_quad).all(axis=1)
    rows.quadrature = np.clip(np.nan_to_num(b_quad), -strength, strength) / strength
    rows.level = 1.0
    if b_cov.any():  # take the nearest matrix that is a covariance: this one may have come over the network
        noise, axes = np.linalg.eigh((b_cov + transposed(b_cov)) / 2)
        noise = (np.minimum(np.sqrt(np.abs(noise)), _MOST_NOISE * strength) / strength) ** 2
        rows.noise = (axes * noise[:, None]) @ transposed(axes)
        power = apply(transposed(axes), rows.direction) ** 2
        sure = (power / (power + 9 * noise + 1e-100)) ** 2
        rows.level = np.sqrt(dot(power, sure) + noise.min(axis=1))
    return rows


def observation(pulse: Pulse, pose: Pose, errors: ErrorModel) -> Observations:
    """One row, of shape (1,), from a walk."""
    row = observations(
        np.array([(pose.x, pose.y, pose.z)]),
        np.array([(pose.heading, pose.pitch, pose.roll)]),
        np.array([pulse.b]),
        np.array([pulse.b_cov]),
        np.array([pulse.b_quad or [math.nan] * 3]),
        pulse.unit,
    )
    row.calibrated = row.verified = pulse.calibrated
    row.range = rough_range(pulse)
    row.position_var, row.attitude_var = errors.pose_variances(pose)
    if pulse.dead_channels:  # a calibration mixes the channels, so only `b_cov` shows where they point
        dead = np.linalg.eigh(row.noise[0])[1][:, -len(pulse.dead_channels) :]
        row.unheard = dead @ dead.T
    if pulse.motion and pulse.motion.velocity:
        row.velocity = pulse.motion.velocity
    if pulse.motion and pulse.motion.clearance is not None:
        row.lift = pulse.motion.clearance - errors.antenna_height_m
    return row


def usable(pulse: Pulse) -> bool:
    """Whether the pulse has a field vector to go by."""
    return pulse.locatable and math.hypot(*pulse.b) > _MIN_STRENGTH


def lacks_one_rod(pulse: Pulse) -> bool:
    """Whether that is all that keeps it from being `usable`."""
    flags = [flag for flag in pulse.flags if flag != Flag.DEAD_CHANNEL]
    return len(pulse.dead_channels) == 1 and usable(replace(pulse, flags=flags))


def rough_range(pulse: Pulse) -> float:
    """The distance that a pulse's strength suggests, to within a factor of two."""
    if pulse.unit == "T" and (strength := math.hypot(*pulse.b)) > _MIN_STRENGTH:
        return math.cbrt(_MEAN_PATTERN * MU0_4PI * TYPICAL_MOMENT_AM2 / strength)
    return _RANGE_AT_16_DB_M * 10 ** ((16 - pulse.snr_db) / 60)


def world_field(rows: Observations) -> Floats:
    """(n, 3): `b` in the world frame, as the compass has it."""
    return apply(rows.to_world, rows.direction) * rows.strength[:, None]


def spread(positions: Floats, count: int, first: int = 0, weight: ArrayLike = 1.0) -> Array:
    """Indices of at most `count` positions from `first` on, each as far as can be from those before it."""
    chosen, gap = [first], np.full(len(positions), np.inf)
    while len(chosen) < min(count, len(positions)):
        gap = np.minimum(gap, np.linalg.norm(positions - positions[chosen[-1]], axis=1) * weight)
        gap[chosen[-1]] = -1
        chosen.append(int(gap.argmax()))
    return np.array(chosen)
