"""Telling apart beacons with the same carrier, width and period by where their fields come from.

At a trial position each field vector gives the moment that would cause it. At a beacon's true position one
vector from every point gives the same moment.
"""

from collections.abc import Sequence

import numpy as np

from avaloc.arrays import Floats
from avaloc.frames import antenna_to_world
from avaloc.records import Pose, Pulse

MISFIT_LIMIT = 0.25  # of a moment, relative: beyond it a vector is another beacon's

_MIN_POINTS = 4
_NODES = 20  # along each horizontal axis
_MARGIN_M = 4.0
_DEPTH_M = 7.0
_STARTS = 12
_REFINEMENTS = 7
_MAX_VECTORS = 120  # of the search; all are judged


def misfits(vectors: Sequence[tuple[int, Pulse]], poses: Sequence[Pose], count: int) -> Floats | None:
    """(vectors, count): how badly each of `count` dipoles explains each (point, pulse).

    None if the vectors do not hold that many dipoles.
    """
    points = np.array([point for point, _ in vectors])
    places = np.array([(poses[i].x, poses[i].y, poses[i].z) for i in points])
    turns = antenna_to_world(*np.array([(poses[i].heading, poses[i].pitch, poses[i].roll) for i in points]).T)
    fields = np.einsum("nij,nj->ni", turns, [pulse.b for _, pulse in vectors])
    fields /= np.abs(fields).max()
    free = np.ones(len(points), dtype=bool)
    columns = []
    for _ in range(count):
        use = np.flatnonzero(free)[:_MAX_VECTORS]
        if len(set(points[use])) < _MIN_POINTS:
            return None
        position, moment = _strongest_consensus(places[use], fields[use], points[use])
        misfit = _distance(_moments(position, places, fields), moment)
        best = [min(np.flatnonzero(free & (points == i)), key=misfit.__getitem__) for i in set(points[free])]
        explained = [index for index in best if misfit[index] < MISFIT_LIMIT]
        if len(explained) < max(_MIN_POINTS, len(best) / 2):
            return None
        free[explained] = False
        columns.append(misfit)
    return np.array(columns).T


def _moments(positions: Floats, places: Floats, fields: Floats) -> Floats:
    """(..., vectors, 3), up to a constant: the dipole formula solved for the moment."""
    offset = places - positions[..., None, :]
    r2 = np.sum(offset**2, axis=-1, keepdims=True) + 1e-6
    return r2**1.5 * (1.5 * offset * np.sum(offset * fields, axis=-1, keepdims=True) / r2 - fields)


def _distance(moments: Floats, moment: Floats) -> Floats:
    """|a ∓ b| relative to their size."""
    power = np.sum(moments**2, axis=-1) + np.sum(moment**2, axis=-1)
    return np.sqrt(np.maximum(2 - 4 * np.abs(np.sum(moments * moment, axis=-1)) / power, 0))


def _disagreement(positions: Floats, places: Floats, fields: Floats, points: Floats, anchor: int) -> Floats:
    moments = _moments(positions, places, fields)
    misfit = _distance(moments, moments[..., anchor : anchor + 1, :])
    per_point = np.minimum.reduceat(misfit, np.flatnonzero(np.diff(points, prepend=-1)), axis=-1)
    return np.log1p((per_point / 0.1) ** 2).sum(axis=-1)


def _strongest_consensus(places: Floats, fields: Floats, points: Floats) -> tuple[Floats, Floats]:
    """The position and moment of the dipole behind a vector of middling strength."""
    anchor = int(np.argsort(np.linalg.norm(fields, axis=1))[len(fields) // 2])
    low = places.min(axis=0) - (_MARGIN_M, _MARGIN_M, _DEPTH_M)
    high = places.max(axis=0) + np.array([_MARGIN_M, _MARGIN_M, 0.0])
    axes = [np.linspace(a, b, n) for a, b, n in zip(low, high, (_NODES, _NODES, _NODES // 2), strict=True)]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    best = grid[np.argsort(_disagreement(grid, places, fields, points, anchor))[:_STARTS]]
    step = np.array([axis[1] - axis[0] for axis in axes]) * (np.indices((3, 3, 3)).reshape(3, -1).T - 1)
    for shrink in 0.6 ** np.arange(_REFINEMENTS):
        trials = best[:, None] + shrink * step
        cost = _disagreement(trials, places, fields, points, anchor)
        best = trials[np.arange(len(best)), cost.argmin(axis=1)]
    position = best[cost.min(axis=1).argmin()]
    return position, _moments(position, places, fields)[anchor]
