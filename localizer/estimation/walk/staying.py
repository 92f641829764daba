"""Whether a rig has stayed where it was since its last pulse.

An IMU cannot tell rest from a steady glide, and says nothing of a long silence. So the field must agree.
"""

import math

import numpy as np

from ..data.observations import Observations
from ..data.sensors import Rig, Sensed
from ..inertial.activity import Activity, activity
from ..inertial.preintegration import MAX_LINK_S
from .estimate import Estimate

_RESTING_CHANGE = 0.03  # of the field, by noise
_STANDING_CHANGE = 0.7  # and by a sway of 15 cm and 15°, a metre over the beacon
_RISING_CHANGE = 2.0  # and by rising from there
_STANDING_S = 4.0  # in which the slowest searcher slides the antenna over a metre


def note_stillness(estimate: Estimate, row: Observations, sensed: Sensed, rig: Rig) -> None:
    """Say so in `sensed`, which goes with the new `row`."""
    window = estimate.window
    errors = window.errors
    if not len(window) or (last := window.rows[estimate.order[-1]]).platform != rig.number:
        return
    since = float(window.sensed.t[estimate.order[-1]])
    if not math.isfinite(since):  # that row's pose came from exact sensors
        return
    turned = math.acos(min(abs(float(row.direction @ last.direction)), 1))
    change = math.hypot(turned, math.log(row.strength / last.strength))
    if rig.steps and sensed.t - since >= MAX_LINK_S:
        if estimate.was_located and turned < _STANDING_CHANGE and change < _RISING_CHANGE:
            sensed.sway_m = errors.standing_m * (1 + change / _STANDING_CHANGE)
        return
    felt = activity(rig.steps, since, float(sensed.t)) if rig.steps else Activity.UNKNOWN
    if felt is Activity.RESTING and change < _RESTING_CHANGE:
        sensed.sway_m = errors.resting_m
    elif felt is not Activity.MOVING and _is_placed_well(estimate) and change < _STANDING_CHANGE:
        ours = np.flatnonzero(window.rows.platform == rig.number)
        first = max(int(np.searchsorted(window.sensed.t[ours], since - _STANDING_S)) - 1, 0)
        places = window.rows.position[ours[first:], :2]
        sensed.is_standing = len(places) > 2 and np.ptp(places, axis=0).max() < 2 * errors.standing_m


def _is_placed_well(estimate: Estimate) -> bool:
    """Whether the solved path can show that somebody stands.

    Over a level moment the field is blind to a slow slide. Taking that for standing would make a false fix.
    """
    was_standing = estimate.window.sensed.is_standing[estimate.order[-1]]
    return bool(estimate.solved and (was_standing or not estimate.assessment.reasons))
