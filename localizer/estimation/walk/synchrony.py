"""Whether an IMU's clock agrees with the capture's, by a test that needs no fit.

The beacon's field turns smoothly in the world, and jerkily in the antenna's axes. The right delay takes out
the most jerk.
"""

import numpy as np

from avaloc.arrays import apply, dot
from avaloc.records import IMU_STEP_S

from ..data.window import Window
from ..inertial.preintegration import ImuSteps

MAX_DELAY_S = 3.0

_SHIFTS = np.arange(-round(MAX_DELAY_S / IMU_STEP_S), round(MAX_DELAY_S / IMU_STEP_S) + 1)
_LEAST_PAIRS = 8
_CLEARLY = 0.6  # of the jerk that no delay leaves


def imu_delay(window: Window, steps: ImuSteps, platform: int) -> float:
    """How many seconds late the IMU's times are. Zero unless it clearly shows."""
    which = np.flatnonzero(window.rows.platform == platform)
    at, sensed = np.round(window.sensed.t[which] / IMU_STEP_S), window.sensed[which]
    first, attitudes = steps.attitudes(sensed.gyro_bias[-1])
    covered = (at + _SHIFTS[0] >= first) & (at + _SHIFTS[-1] < first + len(attitudes))
    if covered.sum() <= _LEAST_PAIRS:
        return 0.0
    index = at[covered].astype(int) - first + _SHIFTS[:, None]
    fields = apply(attitudes[index], window.rows.direction[which[covered]])
    turned = np.arccos(np.minimum(np.abs(dot(fields[:, 1:], fields[:, :-1])), 1))
    jerk = np.log(turned + 0.01).mean(axis=1)
    best = int(jerk.argmin())
    return float(_SHIFTS[best] * IMU_STEP_S) if jerk[best] - jerk[len(jerk) // 2] < np.log(_CLEARLY) else 0.0
