"""Taking a step: no further than the field stays linear, and along the curve that keeps it so."""

import numpy as np

from avaloc import dipole
from avaloc.arrays import Floats, apply, dot
from avaloc.frames import yaw

from ..data.trajectory import wrapped
from ..states import HEADING, POSE_SIZE, Node, Unknowns
from .posterior import Posterior

MAX_STEP = 0.5  # of the range, beyond which the field is far from linear

_MAX_TURN = 1.0  # radians, of the path's heading
_MAX_JITTER = 0.2  # of the range, or in radians: how far the linearisation follows it
_CURVATURE = 4.0  # a step of x ranges leaves this many times x of its own effect unforeseen


class Update:
    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior
        self._graph = graph = posterior.graph
        h = graph.h
        self._steps = {
            state: posterior.step[:, part].reshape(len(h), -1, state.size)
            for state, part in graph.prior.columns.items()
        }
        self._path_step = np.zeros_like(h.path)
        if posterior.path:
            self._path_step[..., graph.window.path_columns] = posterior.path.step(posterior.step)
        self._shifts = self._offset_shifts()

        moved = (np.sqrt(dot(self._shifts, self._shifts)) * h.kept / graph.field.prediction.range).max(axis=1)
        turned = np.abs(self._path_step[..., HEADING]).max(axis=1)
        self._excess = np.maximum(moved / MAX_STEP, turned / _MAX_TURN)  # the step over the longest allowed
        for state, change in self._steps.items():
            if state.max_step < np.inf:
                self._excess = np.maximum(self._excess, np.abs(change).max(axis=(1, 2)) / state.max_step)
        bend = np.minimum(_CURVATURE * np.maximum(moved, self._excess / 5), 1)
        self.unforeseen = posterior.promised * bend**2  # (k,): of the promised fall in χ²

    def apply(self, damping: Floats | float) -> None:
        h = self._graph.h
        fraction = (damping / np.maximum(self._excess, 1))[:, None, None]
        moment_before = h.moment[:, 0].copy()
        for state, change in self._steps.items():
            h.of(state)[:, : change.shape[1]] += fraction * change
        h.path += fraction * self._path_step
        h.path[..., HEADING] = wrapped(h.path[..., HEADING])
        if self._graph.window.has_pose_errors:
            h.jitter += fraction * (self._likeliest_jitter() - h.jitter)
        self._bend_moment(moment_before, fraction[:, 0])
        if self._graph.window.navigated:
            self._look_from_antenna()

    def _offset_shifts(self) -> Floats:
        """(k, n, 3): how far each offset from beacon to antenna moves."""
        window = self._graph.window
        shifts = -self._steps[Unknowns.position][:, window.rows.beacon] - self._path_step[..., :HEADING]
        if Unknowns.velocity in self._steps:
            shifts += self._steps[Unknowns.velocity] * window.lag
        if Unknowns.displacement in self._steps:
            shifts -= self._steps[Unknowns.displacement] * self._graph.h.other[..., None]
        return shifts

    def _likeliest_jitter(self) -> Floats:
        field = self._graph.field
        white = (self._posterior.residual[..., None, :] @ field.loadings)[..., 0, :]
        jitter = (white * field.white_sigma)[..., -POSE_SIZE:] * self._graph.h.kept[..., None]
        reach = np.full_like(jitter, _MAX_JITTER)
        reach[..., :HEADING] *= field.prediction.range[..., None]
        return np.clip(jitter, -reach, reach)

    def _bend_moment(self, moment_before: Floats, fraction: Floats) -> None:
        """So that the field at the nearest observation changes linearly.

        Range and moment trade against each other as r³, so a straight step would leave the valley.
        """
        h = self._graph.h
        nearest = np.arange(len(h)), self._graph.nearest
        offset = self._graph.field.prediction.offsets[nearest]
        shift = fraction * self._shifts[nearest]
        if Unknowns.displacement in self._steps:
            shift += fraction * self._steps[Unknowns.displacement][:, 0] * h.other[nearest][:, None]
        field = apply(dipole.response(offset), h.moment[:, 0])
        field += apply(dipole.gradient(offset, moment_before), shift)
        h.moment[:, 0] = dipole.implied_moment(offset + shift, field)

    def _look_from_antenna(self) -> None:
        h = self._graph.h
        latest = self._graph.window.order[-1]
        row = self._graph.window.rows[latest]
        node = h.path[:, latest]
        turn = yaw(-node[:, HEADING] - h.mounting[:, row.antenna, 0])
        way = node[:, Node.VELOCITY.part] * h.delay[:, row.antenna] - node[:, Node.POSITION.part]
        h.relative = apply(turn, h.position[:, 0] - row.position - way)
