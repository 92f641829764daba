"""A window whose whole path is solved for: its next observation, and its frame."""

from dataclasses import replace

import numpy as np

from avaloc.arrays import Array, apply
from avaloc.frames import heading_of, level_frame, yaw

from ..data import trajectory
from ..data.marginal import Marginal
from ..data.observations import Observations
from ..data.sensors import Rig, Sensed, from_poses, measured
from ..data.window import Window
from ..inertial.preintegration import GYRO, MAX_LINK_S, PreintegratedImu, propagated
from ..record_array import joined
from ..solve.marginalisation import marginalised
from ..starts import faults
from ..states import CONSTANTS, HEADING, NODE_SIZE, Fault, Hypotheses, Node, Turning
from .antenna_pose import AntennaPose
from .estimate import Estimate
from .spawning import is_unexplained
from .staying import note_stillness

MAX_OBSERVATIONS = 24

_WHILE_STILL = 14  # observations: as many as `viterbi` searches
_LONGEST_LINK_S = 4.0  # while fresh starts are still wanted: they need the path in detail
_RECORDED_S = 60.0  # how far back two links can still be joined


def advanced(
    estimate: Estimate, row: Observations, sensed: Sensed, rig: Rig, told: AntennaPose | None
) -> Estimate:
    """With one more observation. If another beacon has `told` the antenna's place, the frame follows."""
    row.platform, row.serial = rig.number, estimate.count
    if len(estimate.window) and not estimate.window.navigated:
        estimate = _converted(estimate, row)
    old = estimate.window
    stay, marginal = _leaving(estimate, rig, float(sensed.t[0]))
    note_stillness(estimate, row[0], sensed[0], rig)
    rows, sensed = joined(old.rows[stay], row), joined(old.sensed[stay], sensed)
    order = np.lexsort((rows.time, rows.platform))
    window = replace(old, rows=rows[order], sensed=sensed[order], marginal=marginal)
    new = int(order.argmax())
    _relink(window, rig, estimate)
    h = estimate.hypotheses
    is_tied = (window.sensed.link.duration > 0) | (window.sensed.sway_m > 0)
    if not is_tied[new] and not measured(window.sensed.north)[new]:
        h = h[:0]  # nothing ties its heading to the others'
    if not (len(h) and window.is_placed) and not window.is_posed:
        start = int(np.flatnonzero(~is_tied[: new + 1])[-1])
        if start or len(window) > new + 1:  # only an unbroken stretch can be solved from the IMU
            window, h, new = window.part(np.arange(start, new + 1)), h[:0], new - start
    has_other_sensors = bool((set(window.nodes) ^ set(old.nodes)) - {Node.SWAY})
    if window.marginal and (not len(h) or order[0] or has_other_sensors):
        window = replace(window, marginal=None)
    if not len(h):
        _guess_pose(window, new, told)
        return estimate.moved_on(window, stay, 1)

    source = np.append(stay, estimate.order[-1])[order]
    h = h.reindexed(source)
    h.kept[:, new], h.jitter[:, new] = True, 0
    h.position[:, 0] += h.velocity[:, 0] * (row.time - old.rows.time[estimate.order[-1]])
    _predict_pose(window, h, new, int(np.flatnonzero(source == source[new])[0]) == new, old, estimate)
    window = trajectory.recentred(window, h)
    if window.is_placed and not old.is_placed:
        told = _by_sensors(window, new)
    if told:
        window = _reframed(window, h, new, told)
    if has_other_sensors:
        trajectory.init_sensor_errors(window, h, np.arange(len(window)))
    estimate.init_gains(window, h)
    if not window.has_imu:
        faults.align_headings(window, h, np.arange(len(window)) == new)
    return estimate.moved_on(window, stay, 1).updated(h)


def _converted(estimate: Estimate, row: Observations) -> Estimate:
    """The same, with the path as unknowns. Each antenna then has its own."""
    rows = estimate.window.rows.copy()
    rows.platform = np.where(rows.antenna == row.antenna, row.platform, -2 - rows.antenna)
    order = estimate.order[np.lexsort((rows.time[estimate.order], rows.platform[estimate.order]))]
    window = replace(
        estimate.window,
        rows=rows[order],
        sensed=from_poses(estimate.window.rows[order], estimate.window.errors),
    )
    h = estimate.hypotheses.reindexed(order, NODE_SIZE)
    if len(h):
        h.path[..., HEADING] += h.mounting[:, window.rows.antenna, 0]
        h.mounting[..., 0] = h.deviation = h.jitter = 0
        trajectory.init_sensor_errors(window, h, np.arange(len(window)))
    return replace(estimate, window=window, hypotheses=h, companions=())


def _leaving(estimate: Estimate, rig: Rig, now: float) -> tuple[Array, Marginal | None]:
    """The rows that stay, and what is kept of the others.

    A marginal is one Gaussian, so it can only stand for one sound explanation.
    """
    window = estimate.window
    is_sound = estimate.solved and estimate.was_located and not is_unexplained(estimate)
    if not is_sound or estimate.best.has(Fault.DISPLACED) or (window.rows.platform != rig.number).any():
        return _most_telling(estimate, rig, now), None
    best = estimate.hypotheses[:1]
    # While the rig moves, old pulses still gain from being linearised again.
    is_still = window.sensed.is_standing[-1] or window.sensed.sway_m[-1]
    leaving = np.clip(len(window) + 1 - (_WHILE_STILL if is_still else MAX_OBSERVATIONS), 0, 2)
    for _ in range(leaving):
        rest = np.arange(1, len(window))
        window = replace(window.part(rest), marginal=marginalised(window, best[0]))
        best = best.reindexed(rest)
    return np.arange(leaving, len(estimate.window)), window.marginal


def _most_telling(estimate: Estimate, rig: Rig, now: float) -> Array:
    """The rows that tell most, unless that would leave a gap that the IMU cannot span."""
    sensed, linked = estimate.window.sensed, estimate.window.sensed.link.duration
    near = estimate.solved and estimate.best.range < estimate.window.errors.near_m
    longest = (
        0.8 * MAX_LINK_S if estimate.was_located else _LONGEST_LINK_S * (near or estimate.window.is_posed)
    )
    needed = (linked > 0) & (np.roll(linked, -1) > 0)
    joinable = (linked + np.roll(linked, -1) < longest) & (now - sensed.t < _RECORDED_S)
    needed &= ~(joinable & (estimate.window.rows.platform == rig.number))
    return np.sort(estimate.staying(MAX_OBSERVATIONS - 1, needed))


def _relink(window: Window, rig: Rig, estimate: Estimate) -> None:
    """Give each row of the rig its link from the row that is now before it."""
    sensed, link = window.sensed, window.sensed.link
    gaps = np.where(np.isfinite(window.interval), np.diff(np.maximum(sensed.t, -1e12), prepend=0.0), 0.0)
    stale = np.abs(link.duration - gaps) > 1e-6
    link[stale] = PreintegratedImu.zeros(())
    follows = np.diff(window.rows.serial, prepend=window.rows.serial[0]) == 1
    sensed.sway_m[~follows] = 0
    sensed.is_standing[~follows] = False
    bias = sensed.gyro_bias[window.order[-1]]
    if estimate.solved and estimate.window.has_imu and estimate.was_located:
        bias = estimate.best.path[estimate.order[-1], Node.BIASES.part][GYRO]
    for i in np.flatnonzero(stale & (window.rows.platform == rig.number) & (gaps > 0)) if rig.steps else ():
        link[i] = rig.steps.link(sensed.t[i] - gaps[i], sensed.t[i], bias)


def _guess_pose(window: Window, new: int, told: AntennaPose | None) -> None:
    """Where the sensors leave it open, and nothing is solved."""
    row, sensed = window.rows[new], window.sensed[new]
    if np.isnan(sensed.position[0]):
        row.position = told.position if told else window.rows.position[new - 1]
    if np.isnan(sensed.up[0]):
        level = level_frame(sensed.gravity)
        row.to_world = yaw(heading_of(level) - told.heading) @ level if told else level


def _predict_pose(
    window: Window, h: Hypotheses, new: int, is_first: bool, old: Window, estimate: Estimate
) -> None:
    """Start each hypothesis's new node, which is as yet a copy of its latest."""
    sensed, node, which = window.sensed[new], h.path[:, new], np.array([new])
    positions, attitudes = (
        part[:, estimate.order[-1]] for part in trajectory.poses(old, estimate.hypotheses)
    )
    if sensed.link.duration and not is_first:
        velocity, biases = node[:, Node.VELOCITY.part], node[:, Node.BIASES.part]
        attitudes, velocity[:], way = propagated(sensed.link, attitudes, velocity, biases)
        positions += way
    elif not sensed.sway_m:
        if np.isfinite(sensed.position[0]):
            positions = sensed.position - node[:, Node.GNSS.part] * old.is_placed
        tilted = window.rows.to_world[new] if np.isfinite(sensed.up[0]) else level_frame(sensed.gravity)
        attitudes = yaw(node[:, Node.COMPASS.part][:, 0] - trajectory.compass_error(sensed, tilted)) @ tilted
    trajectory.set_poses(window, h, which, positions[:, None], attitudes[:, None])


def _by_sensors(window: Window, row: int) -> AntennaPose:
    sensed, attitude = window.sensed[row], window.rows.to_world[row]
    heading = heading_of(attitude) + np.nan_to_num(trajectory.compass_error(sensed, attitude))
    return AntennaPose(float(sensed.t), sensed.position, float(heading), 0.0)


def _reframed(window: Window, h: Hypotheses, row: int, there: AntennaPose) -> Window:
    """Move the window and the hypotheses as one body, so that this row is `there`."""
    rows = window.rows.copy()
    here = window.rows.position[row]
    angle = heading_of(rows.to_world[row]) - there.heading
    turn = yaw(angle)
    rows.to_world = turn @ rows.to_world
    states = [(rows.position, Turning.POINT)]
    states += [(h.of(state), state.turning) for state in CONSTANTS]
    states += [(h.path[..., node.part], node.turning) for node in Node]
    for values, turning in states:
        match turning:
            case Turning.POINT:
                values[:] = there.position + apply(turn, values - here)
            case Turning.VECTOR:
                values[:] = apply(turn, values)
            case Turning.GRADIENT:
                values[..., -2:] = apply(turn[:2, :2], values[..., -2:])
            case Turning.BEARING:
                values += angle
    return replace(window, rows=rows)
