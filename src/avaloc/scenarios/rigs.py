"""Searchers whose rigs have the sensors that people have: a phone's IMU, plain GNSS, a compass."""

import math
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import astuple, replace
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from avaloc.hardware.pose.imu.increments import increments, whole_steps
from avaloc.hardware.simulation import Scene, Transmitter

from ..arrays import Floats, apply, transposed
from ..frames import antenna_to_world
from ..records import IMU_STEP_S, MAX_IMU_STEPS, Motion, Pose, Pulse
from .avalanche import PoseErrors, PoseSensor, pulse_record
from .body import RATE_HZ, Body
from .searcher import STEP_S, Found, Walk, Walker, waypoints

_GRAVITY = 9.81
_EARTH_FIELD_T = (0.0, 21e-6, -43e-6)  # in the Alps


@dataclass(frozen=True)
class Kit:
    """Which sensors a rig has."""

    imu: bool = False
    position: str = ""  # its quality, or nothing
    compass: bool = False  # one that gives heading and tilt
    magnetometer: bool = False


KITS = {
    "imu": Kit(imu=True),
    "gnss": Kit(position="gnss", compass=True),
    "gnss+imu": Kit(imu=True, position="gnss", magnetometer=True),
    "rtk+imu": Kit(imu=True, position="rtk_fixed", compass=True),
}


class PhoneImu:
    """With the errors of the phones in the recorded walks, or somewhat more, and any others."""

    def __init__(
        self,
        random: np.random.Generator,
        delay_s: float = 0.0,
        turn_deg: ArrayLike = (0, 0, 0),
        gains: ArrayLike = (1,) * 6,
        lever_arm: ArrayLike = (0, 0, 0),
    ) -> None:
        axis, self._random = random.standard_normal(3), random
        gyro = axis / np.linalg.norm(axis) * math.radians(random.uniform(0, 6))
        self._bias = np.append(gyro, random.normal(0, 0.1, 3))
        mounting = Rotation.from_rotvec(np.add(random.normal(0, 1, 3), turn_deg), degrees=True).as_matrix()
        self._axes = (np.eye(3) + random.normal(0, 0.005, (2, 3, 3)) * (1 + np.eye(3))) @ mounting
        self._axes *= np.reshape(gains, (2, 3, 1))
        self.delay_s, self._lever_arm = random.normal(delay_s, 0.005), np.asarray(lever_arm, float)

    def read(self, truth: Floats) -> Floats:
        """Angular rate and specific force at all but the first and last rows of poses."""
        attitude = antenna_to_world(*truth[:, 3:].T)
        rate = Rotation.from_matrix(transposed(attitude[:-2]) @ attitude[2:]).as_rotvec() * RATE_HZ / 2
        force = apply(
            transposed(attitude[1:-1]),
            np.diff(truth[:, :3] - attitude @ self._lever_arm, 2, axis=0) * RATE_HZ**2 + (0, 0, _GRAVITY),
        )
        walk = np.repeat([math.radians(0.01), 0.002], 3) * math.sqrt(len(rate) / RATE_HZ)
        self._bias = self._bias + self._random.normal(0, walk)
        noise = self._random.normal(0, np.repeat([math.radians(0.3), 0.05], 3), (len(rate), 6))
        return np.hstack([rate @ self._axes[0].T, force @ self._axes[1].T]) + self._bias + noise


def walking_drift(random: np.random.Generator, seconds: int = 400) -> Floats:
    """A plain receiver's error each second: per axis 0.06 m in one, growing as the lag to the power 0.7."""
    lags = np.abs(np.arange(seconds) - np.arange(seconds)[:, None])
    steps = ((lags + 1) ** 1.4 + np.abs(lags - 1) ** 1.4 - 2 * lags**1.4) / 2  # fractional Brownian motion's
    drift = (np.linalg.cholesky(steps) @ random.normal(0, 0.06, (seconds, 3))).cumsum(axis=0)
    return (drift + random.normal(0, 2, 3)) * (1, 1, 1.7)


@dataclass
class Bearer(Walker):
    """A searcher with a body, and a `kit` that may change on the way."""

    kit: Kit = KITS["imu"]
    drift: Floats | None = None  # of plain GNSS, each second
    samples: list[Floats] = field(default_factory=list)  # rows of t and what the IMU read

    def __post_init__(self) -> None:
        super().__post_init__()
        self.body = self._new_body()
        self.imu = PhoneImu(self.random)
        self._drift = walking_drift(self.random) if self.drift is None else self.drift
        self._compass = PoseSensor(PoseErrors(), self.random)
        self._poses = [self.body.move(self.heading, 0.0, 2)[0]]
        self.path, self._sent = [(0.0, self._poses[0][-1])], 0

    def step(self) -> list[Pulse]:
        self._move()
        return self._pulses()

    def _new_body(self) -> Body:
        return Body(self.avalanche, self.random)

    def _move(self) -> None:
        count, last = round(STEP_S * RATE_HZ), self._poses[-1][-2:]
        poses, self.ahead_m = self.body.move(self.course, self.ahead_m, count)
        times = self.t + np.arange(count) / RATE_HZ + self.imu.delay_s
        self.samples.append(np.column_stack([times, self.imu.read(np.vstack([last, poses]))]))
        self._poses.append(poses)
        self.t, self.walked_m = len(self.samples) * STEP_S, self.body.walked_m
        self.place, self.heading = poses[-1, :2], poses[-1, 3]
        self.path += [(self.t - STEP_S / 2, poses[count // 2 - 1]), (self.t, poses[-1])]

    def _pulses(self) -> list[Pulse]:
        heard_to = min(self.t, self.samples[-1][-1, 0] + 1 / RATE_HZ)  # a pulse waits for the IMU
        due = [
            beacon
            for beacon, start in self._due.items()
            if start + beacon.width_s < heard_to - 1.5 * IMU_STEP_S
        ]
        pulses = []
        for beacon in due:
            start = self._due[beacon]
            self._due[beacon] = beacon.following(start)
            truth = self.truth(start + beacon.width_s / 2)
            if pulse := self._record(beacon, start, truth):
                pulses.append(self._stamped(pulse, truth))
        return pulses

    def _record(self, beacon: Transmitter, start: float, truth: Floats) -> Pulse | None:
        return pulse_record(beacon, start, truth, self.random, self.avalanche.victims, self.avalanche.ground)

    def truth(self, t: float) -> Floats:
        """The antenna's x, y, z, heading, pitch and roll."""
        block = min(int(t / STEP_S), len(self._poses) - 2)
        rows, at = (
            np.vstack([self._poses[block][-1:], self._poses[block + 1]]),
            (t - block * STEP_S) * RATE_HZ,
        )
        low = min(int(at), len(rows) - 2)
        return rows[low] + (rows[low + 1] - rows[low]) * (at - low)

    def read_pose(self, t: float, truth: Floats) -> Pose:
        pose = replace(self._compass.read(t, truth), quality=self.kit.position)
        if self.kit.position == "rtk_fixed":
            return pose
        drift = [np.interp(t, np.arange(len(self._drift)), axis) for axis in self._drift.T]
        x, y, z = (truth[:3] + np.multiply(drift, 0.2 if self.kit.position == "rtk_float" else 1)).tolist()
        return replace(pose, x=x, y=y, z=z)

    def read_magnetometer(self, truth: Floats) -> Floats:
        """With the iron of a phone that was not calibrated."""
        field = _EARTH_FIELD_T @ antenna_to_world(*truth[..., 3:].T)
        return field + self.random.normal(2e-6, 5e-7, field.shape)

    def recorded(self, marks: list[Found]) -> Walk:
        """The walk so far, to be played through a flowgraph."""
        kit, imu = self.kit, np.vstack(self.samples)
        poses = [
            (t, *astuple(self.read_pose(t, truth))[: 3 + 3 * kit.compass]) for t, truth in self.path[::2]
        ]
        if kit.magnetometer:
            imu = np.hstack([imu, self.read_magnetometer(np.vstack(self._poses)[1:-1])])
        scene = Scene(beacon=self.avalanche.victims, path=waypoints(self.path), ground=self.avalanche.ground)
        return Walk(
            scene, np.array(poses if kit.position else []), marks, imu if kit.imu else None, kit.position
        )

    def _stamped(self, pulse: Pulse, truth: Floats) -> Pulse:
        stop = self._step_after(pulse)
        pose, motion = self._sensed(pulse.middle, truth, range(stop - MAX_IMU_STEPS, stop))
        self._sent = max(self._sent, stop)
        return replace(pulse, pose=pose, motion=motion)

    def _step_after(self, pulse: Pulse) -> int:
        """The first of the IMU's steps that the pulse does not carry."""
        return self._steps_read()

    def _steps_read(self) -> int:
        return whole_steps(0, min(self.t, self.samples[-1][-1, 0])).stop

    def _sensed(self, t: float, truth: Floats, wanted: range) -> tuple[Pose | None, Motion | None]:
        """What a record of that moment carries, with the `wanted` IMU steps that no pulse has carried."""
        kit, steps, magnetic = self.kit, None, None
        pose = self.read_pose(t, truth) if kit.position else None
        first = max(self._sent, wanted.start)
        if kit.imu:
            rows = np.vstack(
                self.samples[max(int((first * IMU_STEP_S - self.imu.delay_s) / STEP_S) - 1, 0) :]
            )
            steps = increments(rows[:, 0], rows[:, 1:], range(first, wanted.stop))
        if kit.magnetometer:
            x, y, z = self.read_magnetometer(truth).tolist()
            magnetic = x, y, z
        position = None if kit.compass else pose and replace(pose, heading=0.0, pitch=0.0, roll=0.0)
        motion = Motion(imu=steps, magnetic=magnetic, position=position) if kit.imu else None
        return pose if kit.compass else None, motion
