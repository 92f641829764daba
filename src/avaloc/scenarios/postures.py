"""A body that also runs, skis, kneels and puts the rig down."""

import math

import numpy as np

from ..arrays import Floats
from .avalanche import ANTENNA_HEIGHT_M, Avalanche
from .body import RATE_HZ, SPEED_M_S, Body

RESTING_HEIGHT_M = 0.03  # half the thickness of a rig
CHANGE_S = 1.5  # to kneel, to rise or to put the rig down, unhurried

_KNEELING_SWAY = 0.3  # of an upright body's: it keeps a stumble from driving the rig into the snow
_CADENCE_HZ = 2.7  # a jogger's. Any faster, the stride grows
_GLIDE_M_S = 3.0  # at this speed the legs absorb half of the debris and of the steps
_LAG_S_PER_M_S = 0.1  # holds a skier's braking and turning under 0.5 g
_PACE_M_S2 = 2.0  # how quickly a person changes pace


class Transition:
    """A share that goes between 0 and 1 with no jump in its speed or acceleration (minimum jerk)."""

    def __init__(self) -> None:
        self._progress = 0.0
        self._rising = False

    def advance(self, wanted: bool, count: int) -> Floats:
        """The share at each of the next `count` samples. A change that has begun is finished first."""
        if self._progress in (0.0, 1.0):
            self._rising = wanted
        change = np.arange(1, count + 1) / (CHANGE_S * RATE_HZ)
        progress = np.clip(self._progress + (change if self._rising else -change), 0, 1)
        self._progress = float(progress[-1])
        return progress**3 * (10 - 15 * progress + 6 * progress**2)


class AgileBody(Body):
    """Set `wanted_m_s`, `kneeling` and `resting` at any time: the motion stays smooth enough for an IMU."""

    def __init__(self, avalanche: Avalanche, random: np.random.Generator, lowered_m: float) -> None:
        super().__init__(avalanche, random)
        self.wanted_m_s = SPEED_M_S
        self.kneeling = False  # with the antenna `lowered_m` over the snow
        self.resting = False  # the rig lies on the snow
        self._lowered_m = lowered_m
        self._walking_lag_s = self._lag_s
        self._walking_stride_m = self._stride_m
        self._upright_reach_m = self._reach_m
        self._kneel = Transition()
        self._rest = Transition()
        self._laid: Floats | None = None  # the pose in which the rig rests

    def move(self, course: float, ahead_m: float, count: int) -> tuple[Floats, float]:
        most = _PACE_M_S2 * count / RATE_HZ
        self.speed_m_s += min(max(self.wanted_m_s - self.speed_m_s, -most), most)
        self._lag_s = max(self._walking_lag_s, _LAG_S_PER_M_S * self.speed_m_s)
        self._stride_m = max(self._walking_stride_m, self.speed_m_s / _CADENCE_HZ)
        # Courses teach to slide the unit without turning it.
        self._reach_m = math.inf if self.kneeling else self._upright_reach_m
        return super().move(course, ahead_m, count)

    def _antenna(self, place: np.ndarray, heading: Floats, phase: Floats, effort: Floats) -> Floats:
        """`effort` is the speed in m/s, smoothed."""
        bumpiness = 1 / (1 + (effort / _GLIDE_M_S) ** 4)
        bounce = np.minimum(effort, SPEED_M_S) * bumpiness  # a runner's arm moves faster, but no further
        poses = super()._antenna(place, heading, phase, bounce)
        snow = self.surface(place)
        level = np.zeros(len(place))
        steady = np.column_stack([place.real, place.imag, snow + ANTENNA_HEIGHT_M, heading, level, level])
        knelt = self._kneel.advance(self.kneeling, len(place))
        poses += (steady - poses) * (1 - _KNEELING_SWAY) * knelt[:, None]
        poses[:, 2] -= (ANTENNA_HEIGHT_M - self._lowered_m) * knelt
        debris = snow - self._avalanche.surface(place.real, place.imag)  # type: ignore[arg-type]
        poses[:, 2] -= (1 - bumpiness) * debris
        return self._put_down(poses)

    def _put_down(self, poses: Floats) -> Floats:
        rested = self._rest.advance(self.resting, len(poses))[:, None]
        if not rested.any():
            self._laid = None
            return poses
        if self._laid is None:
            self._laid = poses[0].copy()
            self._laid[2] = self.surface(np.array(complex(*poses[0, :2]))) + RESTING_HEIGHT_M
        return (1 - rested) * poses + rested * self._laid
