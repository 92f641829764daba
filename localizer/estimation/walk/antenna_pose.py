"""Where the antenna is now, in the frame of a beacon's estimate."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from avaloc.arrays import Floats
from avaloc.frames import antenna_to_world, heading_of, rotation, yaw
from avaloc.records import IMU_STEP_S, Pose

from ..inertial.activity import standing_since
from ..inertial.preintegration import GYRO, ImuSteps, propagated
from ..integrity.assessment import CIRCLE95
from ..states import MOUNTING_AXES, Component, Node
from .estimate import Estimate

_AT_ONCE_S = 1e-3
_SILENT_S = 2.0  # longer than any period
_STOOD_S = 1.0


class AntennaPose(NamedTuple):
    t: float  # on its run's clock
    position: Floats
    heading: float  # radians
    error: float  # per level axis: what it adds to that of the beacon as seen from here


class RigSnapshot(NamedTuple):
    """What one rig's sensors say now."""

    rig: int
    t: float
    steps: ImuSteps
    pose: Pose | None = None


class _Guess(NamedTuple):
    error: float
    position: Floats
    attitude: Floats
    velocity: Floats


def carried_on(estimate: Estimate, now: RigSnapshot) -> AntennaPose | None:
    """From the rig's latest node, by the IMU or by the pose. If neither can, its `t` is that node's."""
    window = estimate.window
    if not (window.navigated and estimate.solved):
        return None
    if not (own := np.flatnonzero(window.rows.platform == now.rig)).size:
        return None
    last = int(own[-1])
    best = estimate.best
    row = window.rows[last]
    t = float(window.sensed.t[last])
    guess = _Guess(0.0, row.position, row.to_world, best.path[last, Node.VELOCITY.part])
    rate = row.rate
    if now.t - t <= _AT_ONCE_S:
        t = now.t
    elif guesses := [one for way in (_by_imu, _by_standing, _by_pose) if (one := way(estimate, last, now))]:
        t = now.t
        guess = min(guesses, key=lambda one: one.error)
        rate = now.steps.rate(t - IMU_STEP_S)
    delay = best.delay[row.antenna, 0]
    attitude = guess.attitude @ rotation(rate * delay + best.mounting[row.antenna, MOUNTING_AXES])
    # An antenna that points nearly straight up has hardly any heading.
    steepness = abs(attitude[2, 1]) / max(math.hypot(*attitude[:2, 1]), 0.01)
    turn = math.radians(window.errors.mounting_deg) * steepness
    error = math.hypot(guess.error, turn * _distance(estimate, guess.position))
    return AntennaPose(t, guess.position + guess.velocity * delay, float(heading_of(attitude)), error)


def _by_imu(estimate: Estimate, last: int, now: RigSnapshot) -> _Guess | None:
    errors = estimate.window.errors
    best = estimate.best
    row = estimate.window.rows[last]
    biases = best.path[last, Node.BIASES.part]
    link = now.steps.link(float(estimate.window.sensed.t[last]), now.t, biases[GYRO])
    if not (seconds := float(link.duration)):
        return None
    attitude, velocity, way = propagated(link, row.to_world, best.path[last, Node.VELOCITY.part], biases)
    shaking = max(best.variance_scale[Component.GYRO], best.variance_scale[Component.ACCELERATION], 1)
    push = errors.coasting_m_s2 * math.sqrt(shaking)
    turning = errors.coasting_rad_s * _distance(estimate, row.position)
    error = math.hypot(math.sqrt(best.velocity_var), push * seconds / 2, turning) * seconds
    return _Guess(error, row.position + way, attitude, velocity)


def _by_standing(estimate: Estimate, last: int, now: RigSnapshot) -> _Guess | None:
    """An IMU alone loses the place within seconds, but it can still feel that nobody walks."""
    errors = estimate.window.errors
    then = float(estimate.window.sensed.t[last])
    if not _SILENT_S < now.t - then < math.inf or now.t > now.steps.stop * IMU_STEP_S + _AT_ONCE_S:
        return None
    stopped = max(standing_since(now.steps, then), then + IMU_STEP_S)
    if now.t - stopped < _STOOD_S or not (guess := _by_imu(estimate, last, now._replace(t=stopped))):
        return None
    error = math.hypot(guess.error, errors.standing_m, _distance(estimate, guess.position))  # it may turn
    return guess._replace(error=error, velocity=np.zeros(3))


def _by_pose(estimate: Estimate, last: int, now: RigSnapshot) -> _Guess | None:
    window = estimate.window
    errors = window.errors
    if not (pose := now.pose) or not {Node.GNSS, Node.COMPASS} <= set(window.nodes):
        return None
    row = window.rows[last]
    node = estimate.best.path[last]
    scale = estimate.best.variance_scale
    seconds = now.t - float(window.sensed.t[last])
    position = np.array([pose.x, pose.y, pose.z]) - node[Node.GNSS.part]
    attitude = yaw(node[Node.COMPASS.part][0]) @ antenna_to_world(pose.heading, pose.pitch, pose.roll)
    drift = errors.drift_walk_m**2 * scale[Component.DRIFT] * seconds + (errors.drift_rate_m_s * seconds) ** 2
    stated = errors.position_error(pose) ** 2
    has_changed = not 0.25 < stated / row.position_var[0] < 4  # as when RTK falls to float
    drift = stated + row.position_var[0] if has_changed else min(drift, 2 * stated)
    turn = row.attitude_var[0] * scale[Component.HEADING] * _distance(estimate, position) ** 2
    return _Guess(math.sqrt(drift + turn), position, attitude, node[Node.VELOCITY.part])


def _distance(estimate: Estimate, position: Floats) -> float:
    return math.dist(position[:2], estimate.position[:2])


def as_measured(estimate: Estimate, pose: Pose, t: float, bias_deg: float) -> AntennaPose:
    """By the pose alone, whose compass reads `bias_deg` too high."""
    position, attitude = estimate.window.errors.pose_variances(pose)
    variance = position[0] + attitude[0] * math.dist((pose.x, pose.y), estimate.position[:2]) ** 2 / 2
    if estimate.window.navigated:  # by another rig, so the way to the beacon leads over the map
        variance += (estimate.on_map.radius95 / CIRCLE95) ** 2
    return AntennaPose(
        t, np.array([pose.x, pose.y, pose.z]), math.radians(pose.heading - bias_deg), math.sqrt(variance)
    )


def on_local_map(
    estimates: Iterable[Estimate], now: RigSnapshot
) -> tuple[Estimate | None, AntennaPose | None]:
    """With no position sensor, the beacon that places the antenna best holds the map. Which, and where."""
    found = [
        (one, antenna) for one in estimates if not one.window.is_placed and (antenna := carried_on(one, now))
    ]

    def doubt(estimate: Estimate, antenna: AntennaPose) -> float:
        unseen = estimate.window.errors.speed_m_s * (now.t - antenna.t)
        return math.hypot(estimate.assessment.radius95 / CIRCLE95, antenna.error, unseen)

    return min(found, key=lambda pair: doubt(*pair)) if found else (None, None)
