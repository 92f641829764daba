"""An IMU's attitude before any beacon helps: an error-state Kalman filter that knows that people are slow."""

import numpy as np

from avaloc.arrays import Floats, cross_matrix
from avaloc.frames import heading_of, level_frame, rotation, yaw
from avaloc.records import IMU_STEP_S

from ..errors import ErrorModel
from .preintegration import BIASES, GYRO, ImuSteps, PreintegratedImu, propagated

_BLOCK = round(0.5 / IMU_STEP_S)  # steps between updates
_CATCH_UP = 60  # blocks, at most
_FIRST_TILT = 0.2  # radians: a stride's acceleration in the first block
_SPEED_NOISE_M_S = 2.0  # of the pretence that the speed is zero. A walker's keeps its sign for some seconds
_TURN, _SPEED, _BIAS = slice(0, 3), slice(3, 6), slice(6, 9)


class Leveller:
    """Its heading is arbitrary, and drifts with the gyro's bias about the vertical, which it cannot see."""

    def __init__(self, errors: ErrorModel) -> None:
        self._errors = errors
        self.gyro_bias = np.zeros(3)
        self._attitude: Floats | None = None
        self._velocity, self._step = np.zeros(3), 0
        self._cov = np.diag([0.0] * 6 + [self._errors.gyro_bias**2] * 3)

    def advance(self, steps: ImuSteps) -> None:
        if not 0 <= steps.stop - self._step <= _CATCH_UP * _BLOCK:
            self._step, self._attitude = steps.stop - _CATCH_UP * _BLOCK, None
        while self._step + _BLOCK <= steps.stop:
            link = steps.link(self._step * IMU_STEP_S, (self._step + _BLOCK) * IMU_STEP_S, self.gyro_bias)
            self._step += _BLOCK
            if link.duration and link.velocity[:, 0].any():
                self._update(link)
            else:
                self._attitude = None

    def attitude(self, steps: ImuSteps, t: float) -> Floats | None:
        """Antenna to world, at the run's time `t`."""
        if self._attitude is None:
            return None
        now = self._step * IMU_STEP_S
        if abs(t - now) < 1e-3:
            return self._attitude
        link = steps.link(min(t, now), max(t, now), self.gyro_bias)
        if not link.duration:
            return None
        return self._attitude @ (link.rotation if t > now else link.rotation.T)

    def since(self, steps: ImuSteps, now_s: float, then_s: float) -> Floats | None:
        """Takes the antenna's axes of then to a level frame whose forward is the antenna's now."""
        then, now = self.attitude(steps, then_s), self.attitude(steps, now_s)
        return None if then is None or now is None else yaw(heading_of(now)) @ then

    def _update(self, link: PreintegratedImu) -> None:
        if self._attitude is None:
            self._attitude, self._velocity = level_frame(link.velocity[:, 0]), np.zeros(3)
            self._cov[:6], self._cov[:, :6] = 0, 0
            self._cov[:6, :6] = np.diag([_FIRST_TILT**2] * 2 + [0.0] + [self._errors.speed_m_s**2] * 3)
        before, seconds = self._attitude, float(link.duration)
        biases = np.zeros(BIASES)
        biases[GYRO] = self.gyro_bias
        attitude, velocity, _ = propagated(link, before, self._velocity, biases)
        step = np.eye(9)
        step[_TURN, _BIAS], step[_SPEED, _BIAS] = (
            before @ link.turn[:, :3],
            before @ link.velocity[:, 1:][:, GYRO],
        )
        step[_SPEED, _TURN] = -cross_matrix(before @ link.velocity[:, 0])
        noise = (
            np.repeat([2 * self._errors.gyro_noise, self._errors.accel_bias, self._errors.gyro_bias_walk], 3)
            ** 2
        )
        cov = step @ self._cov @ step.T + np.diag(noise * seconds)
        gain = cov[:, _SPEED] @ np.linalg.inv(cov[_SPEED, _SPEED] + _SPEED_NOISE_M_S**2 * np.eye(3))
        # What the filter seems to learn about the vertical comes of its own linearisation.
        gain[2], up = 0, attitude[2]
        gain[_BIAS] -= np.outer(up, up @ gain[_BIAS])
        kept = np.eye(9)
        kept[:, _SPEED] -= gain
        self._cov = kept @ cov @ kept.T + _SPEED_NOISE_M_S**2 * gain @ gain.T
        change = -gain @ velocity
        self._attitude, self._velocity = rotation(change[_TURN]) @ attitude, velocity + change[_SPEED]
        limit = 5 * self._errors.gyro_bias
        self.gyro_bias = np.clip(self.gyro_bias + change[_BIAS], -limit, limit)
