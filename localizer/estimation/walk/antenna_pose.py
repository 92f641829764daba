"""Where the antenna is now, in the frame of a beacon's estimate."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from avaloc.arrays import Floats
from avaloc.frames import antenna_to_world, heading_of, rotation, yaw
from avaloc.records import IMU_STEP_S, Pose

from ..inertial.preintegration import GYRO, ImuSteps, propagated
from ..integrity.assessment import CIRCLE95
from ..states import MOUNTING_AXES, Component, Node
from .estimate import Estimate

_AT_ONCE_S = 1e-3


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


def carried_on(estimate: Estimate, now: RigSnapshot) -> AntennaPose | None:
    """From the rig's latest node, by the IMU or by the pose. If neither can, its `t` is that node's."""
    window = estimate.window
    if not (
        window.navigated and estimate.solved and (own := np.flatnonzero(window.rows.platform == now.rig)).size
    ):
        return None
    best, row, then = estimate.best, window.rows[own[-1]], float(window.sensed.t[own[-1]])
    node, factors, seconds = best.path[own[-1]], best.variance_scale, now.t - then
    velocity, biases = node[Node.VELOCITY.part], node[Node.BIASES.part]
    found = []  # each an error, a position and an attitude
    if seconds > _AT_ONCE_S and (link := now.steps.link(then, now.t, biases[GYRO])).duration:
        attitude, velocity, way = propagated(link, row.to_world, velocity, biases)
        push = estimate.window.errors.coasting_m_s2 * math.sqrt(
            max(factors[Component.GYRO], factors[Component.ACCELERATION], 1)
        )
        turning = estimate.window.errors.coasting_rad_s * math.dist(row.position[:2], estimate.position[:2])
        error = math.hypot(math.sqrt(best.velocity_var), push * seconds / 2, turning) * seconds
        found.append((error, row.position + way, attitude))
    if seconds > _AT_ONCE_S and (pose := now.pose) and {Node.GNSS, Node.COMPASS} <= set(window.nodes):
        position = np.array([pose.x, pose.y, pose.z]) - node[Node.GNSS.part]
        attitude = yaw(node[Node.COMPASS.part][0]) @ antenna_to_world(pose.heading, pose.pitch, pose.roll)
        drift = (
            estimate.window.errors.drift_walk_m**2 * factors[Component.DRIFT] * seconds
            + (estimate.window.errors.drift_rate_m_s * seconds) ** 2
        )
        stated = window.errors.position_error(pose) ** 2
        changed = not 0.25 < stated / row.position_var[0] < 4  # as when RTK falls to float
        drift = stated + row.position_var[0] if changed else min(drift, 2 * stated)
        turn = (
            row.attitude_var[0]
            * factors[Component.HEADING]
            * math.dist(position[:2], estimate.position[:2]) ** 2
        )
        found.append((math.sqrt(drift + turn), position, attitude))
    t = now.t if found or seconds <= _AT_ONCE_S else then
    error, position, attitude = min(found, key=lambda one: one[0], default=(0.0, row.position, row.to_world))
    mounting, delay = best.mounting[row.antenna, MOUNTING_AXES], best.delay[row.antenna, 0]
    attitude = attitude @ rotation((now.steps.rate(t - IMU_STEP_S) if found else row.rate) * delay + mounting)
    # An antenna that points nearly straight up has hardly any heading.
    steepness = abs(attitude[2, 1]) / max(math.hypot(*attitude[:2, 1]), 0.01)
    error = math.hypot(
        error,
        math.radians(estimate.window.errors.mounting_deg)
        * steepness
        * math.dist(position[:2], estimate.position[:2]),
    )
    return AntennaPose(t, position + velocity * delay, float(heading_of(attitude)), error)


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
