"""The poses of a path that is solved for whole. The rows' own are only where it is linearised."""

from dataclasses import replace

import numpy as np

from avaloc.arrays import Array, Floats, apply, transposed
from avaloc.frames import antenna_to_world, rotation, rotation_vector, yaw

from ..states import HEADING, TILT, Hypotheses, Node
from .observations import Observations
from .sensors import Sensed
from .window import Window


def poses(window: Window, h: Hypotheses) -> tuple[Floats, Floats]:
    """(k, n, 3) positions and (k, n, 3, 3) attitudes."""
    path, rows = h.path, window.rows
    lean = rotation(apply(window.attitude_axes[..., 1:], path[..., TILT]))
    return rows.position - path[..., :HEADING], yaw(path[..., HEADING]) @ lean @ rows.to_world


def set_poses(window: Window, h: Hypotheses, which: Array, positions: Floats, attitudes: Floats) -> None:
    """The inverse of `poses`, for the rows `which`."""
    rows = window.rows[which]
    turn = attitudes @ transposed(rows.to_world)
    heading = np.arctan2(turn[..., 1, 0] - turn[..., 0, 1], turn[..., 0, 0] + turn[..., 1, 1])
    lean = rotation_vector(yaw(-heading) @ turn)
    h.path[:, which, :HEADING], h.path[:, which, HEADING] = rows.position - positions, heading
    h.path[:, which, TILT] = apply(transposed(window.attitude_axes[which, :, 1:]), lean)


def recentred(window: Window, h: Hypotheses) -> Window:
    """The window with the first hypothesis's poses. The hypotheses are changed to suit it."""
    (positions, attitudes), rows = poses(window, h), window.rows.copy()
    rows.position, rows.to_world = positions[0], attitudes[0]
    h.relative = h.relative @ (turn := yaw(h.path[0, window.order[-1], HEADING])).T
    h.relative_cov = turn @ h.relative_cov @ turn.T
    set_poses(window := replace(window, rows=rows), h, np.arange(len(rows)), positions, attitudes)
    return window


def compass_error(sensed: Sensed, attitude: Floats) -> Floats:
    """How many radians too high the compass reads, for an antenna in this attitude."""
    north = apply(attitude, sensed.north)
    return wrapped(np.arctan2(-north[..., 0], north[..., 1]) + sensed.declination)


def init_sensor_errors(window: Window, h: Hypotheses, which: Array) -> None:
    """Start the sensors' errors, in the rows `which`, at their whole difference from the path."""
    sensed, (positions, attitudes) = window.sensed, poses(window, h)
    for node, error in (
        (Node.GNSS, sensed.position - positions),
        (Node.COMPASS, compass_error(sensed, attitudes)[..., None]),
        (Node.BAROMETER, (sensed.pressure_height - positions[..., 2])[..., None]),
    ):
        if (known := np.flatnonzero(np.isfinite(error[0, :, 0]))).size:
            h.path[:, which, node.part] = error[:, known[np.abs(known - which[:, None]).argmin(axis=1)]]


def corrected(window: Window, best: Hypotheses) -> Observations:
    """The rows, with the poses that a hypothesis gives them."""
    rows = window.rows.copy()
    turn = best.path[:, HEADING] + best.mounting[rows.antenna, 0]
    rows.position -= best.path[:, :HEADING]
    rows.to_world = antenna_to_world(-np.degrees(turn)) @ rows.to_world
    return rows


def wrapped(angle: Floats) -> Floats:
    return (angle + np.pi) % (2 * np.pi) - np.pi
