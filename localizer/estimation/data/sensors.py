"""What a rig's sensors say at each observation, for a window in which the whole path is unknown."""

import math

import numpy as np

from avaloc.arrays import Bools, Floats
from avaloc.records import Increments, Motion, Pose, Pulse

from ..errors import ErrorModel
from ..inertial.levelling import Leveller
from ..inertial.preintegration import GYRO, LEVER_ARM, ImuSteps, PreintegratedImu
from ..record_array import Member, Nested, RecordArray
from .observations import Observations


class Sensed(RecordArray):
    """NaN stands for what was not measured."""

    __slots__ = ()
    t = Member()  # on the run's clock
    company = Member(kind=int)  # the same for rigs that are carried together
    link = Nested(PreintegratedImu)  # from the row before
    sway_m = Member()  # how far it may have strayed since then, if it has stayed; else zero
    is_standing = Member(kind=bool)  # its bearer has not taken a step since then
    gravity = Member(3)  # up, in the antenna's axes, by the IMU
    gyro_bias = Member(3)  # as believed beforehand
    gyro_bias_sigma = Member()
    lever_arm = Member(3)  # likewise, beyond the stated one
    position = Member(3)
    pressure_height = Member()
    north = Member(3)  # in the antenna's axes: the compass takes its level part for north
    declination = Member()  # radians
    up = Member(3)  # by a tilt sensor


class Rig:
    """One receiver's sensors over one run."""

    def __init__(self, number: int, errors: ErrorModel) -> None:
        self._errors = errors
        self.number = number
        self.steps, self.leveller = ImuSteps(), Leveller(errors)
        self._previewed = self.steps  # for guidance alone: a journal has no heartbeats
        self.is_placed = False  # it has had a position in the world
        self._learnt: Floats | None = None

    def hear(self, pulse: Pulse) -> None:
        self.is_placed |= place_of(pulse) is not None
        if pulse.motion and pulse.motion.imu:
            self.steps = self.steps.extended(pulse.motion.imu)
            self.leveller.advance(self.steps)

    def steps_with(self, news: Increments | None) -> ImuSteps:
        """With those of a heartbeat. It holds only the latest, so earlier ones must bridge a silence."""
        if news is None:
            return self.steps
        self._previewed = self.steps.extended(news).filled_from(self._previewed)
        return self._previewed

    def learn(self, biases: Floats) -> None:
        """From a located beacon, for the next."""
        self._learnt = biases.copy()
        self.leveller.gyro_bias = biases[GYRO].copy()

    def sensed(self, pulse: Pulse, row: Observations) -> Sensed:
        """For the pulse's observation `row`, with no link yet. The row gains its rate of turn."""
        motion, sensed = pulse.motion or Motion(), from_poses(row, self._errors)
        sensed.t = pulse.middle
        if pulse.pose is None:
            sensed.north = sensed.up = math.nan
            if motion.magnetic and any(motion.magnetic):
                sensed.north = np.divide(motion.magnetic, math.hypot(*motion.magnetic))
                sensed.declination = math.radians(motion.declination or 0.0)
        if place_of(pulse) is None:
            sensed.position = math.nan
        # A pose with a good height has the barometer in it already, or no need of it.
        if motion.pressure_height is not None and row.position_var[0, 1] > self._errors.rough_height_m**2:
            sensed.pressure_height = motion.pressure_height
        if (attitude := self.leveller.attitude(self.steps, pulse.middle)) is not None:
            sensed.gravity = attitude[2]
        row.rate = self.steps.rate(pulse.middle)
        sensed.gyro_bias = self.leveller.gyro_bias
        if self._learnt is not None:
            sensed.lever_arm = self._learnt[LEVER_ARM]
            sensed.gyro_bias = self._learnt[GYRO]
            sensed.gyro_bias_sigma = self._errors.learnt_gyro_bias
        return sensed


def place_of(pulse: Pulse) -> Pose | None:
    return pulse.pose or (pulse.motion.position if pulse.motion else None)


def from_poses(rows: Observations, errors: ErrorModel) -> Sensed:
    """For observations whose poses are the sensors' own."""
    sensed = Sensed.zeros(len(rows))
    sensed.gravity = sensed.pressure_height = math.nan
    sensed.t, sensed.position = -math.inf, rows.position
    sensed.company = rows.platform
    sensed.north, sensed.up = rows.to_world[:, 1], rows.to_world[:, 2]
    sensed.gyro_bias_sigma = errors.gyro_bias
    return sensed


def measured(values: Floats) -> Bools:
    """(n,): for a member of `Sensed`."""
    return np.isfinite(values if values.ndim == 1 else values[:, 0])
