"""What an IMU's readings show of the rig's motion without being integrated."""

import enum
import math

import numpy as np

from avaloc.records import IMU_STEP_S

from .preintegration import ImuSteps

_BLOCK = round(1.5 / IMU_STEP_S)  # steps: two strides
# The scatter within a block. These are judgements, tried only on the simulated phone and searcher.
_RESTING_RAD_S = math.radians(0.3)
_RESTING_M_S2 = 0.06
_STANDING_M_S2 = 0.25  # of the force's size, which each stride changes


class Activity(enum.Enum):
    RESTING = enum.auto()
    STANDING = enum.auto()
    MOVING = enum.auto()
    UNKNOWN = enum.auto()


def standing_since(steps: ImuSteps, earliest_s: float) -> float:
    """Since when its bearer has not taken a step, or `earliest_s` if for longer."""
    since = steps.stop * IMU_STEP_S
    length_s = _BLOCK * IMU_STEP_S
    while since > earliest_s:
        if activity(steps, since - length_s + 1e-6, since - 1e-6) in (Activity.MOVING, Activity.UNKNOWN):
            return since
        since -= length_s
    return earliest_s


def activity(steps: ImuSteps, start_s: float, stop_s: float) -> Activity:
    """The liveliest between two times."""
    stop = min(math.ceil(stop_s / IMU_STEP_S), steps.stop)
    count = max(math.ceil((stop - start_s / IMU_STEP_S) / _BLOCK), 1) * _BLOCK
    blocks = steps.between(stop - count, stop).reshape(-1, _BLOCK, 6) / IMU_STEP_S
    if np.isnan(blocks).any():
        return Activity.UNKNOWN
    scatter = blocks.std(axis=1).max(axis=0)
    if scatter[:3].max() < _RESTING_RAD_S and scatter[3:].max() < _RESTING_M_S2:
        return Activity.RESTING
    bounce = np.linalg.norm(blocks[..., 3:], axis=-1).std(axis=1).max()
    return Activity.STANDING if bounce < _STANDING_M_S2 else Activity.MOVING
