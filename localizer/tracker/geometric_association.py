"""Telling apart beacons with the same carrier, width and period by where their fields come from.

A few points are dealt one vector each in every possible way, and each deal is searched for a dipole. The
right deal gives the one that a vector from every other point agrees with too.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from avaloc import dipole
from avaloc.arrays import Array, Floats, dot
from avaloc.records import Pose, Pulse

from ..estimation import ErrorModel, GridSearch, Observations, Points, Trials, world_field

MISFIT_LIMIT = 0.25  # of a moment, relative: beyond it a vector is another beacon's

_TYPICAL_MISFIT = 0.1
_MIN_POINTS = 4
_DEALT = 4  # of the fullest points. One is left out in turn, since a beacon may be unheard there
_MAX_DEALS = 150
_STARTS = 3


def misfits(vectors: Sequence[tuple[int, Pulse]], poses: Sequence[Pose], count: int) -> Floats | None:
    """(vectors, count): how badly each of `count` dipoles explains each (point, pulse).

    None if the vectors do not hold that many dipoles.
    """
    points, at = np.array([point for point, _ in vectors]), [poses[point] for point, _ in vectors]
    rows = Points.of(
        [(pose.x, pose.y, pose.z) for pose in at],
        [pulse.b for _, pulse in vectors],
        attitudes=[(pose.heading, pose.pitch, pose.roll) for pose in at],
    ).rows
    free, columns = np.ones(len(points), dtype=bool), []
    for _ in range(count):
        if len(set(points[free])) < _MIN_POINTS:
            return None
        by_strength = np.flatnonzero(free)[np.argsort(rows.strength[free])]
        anchors = by_strength[[len(by_strength) // 2, 3 * len(by_strength) // 4]]
        _, misfit = min(
            (_consensus(rows, points, free, anchor) for anchor in anchors), key=lambda pair: pair[0]
        )
        best = [min(np.flatnonzero(free & (points == i)), key=misfit.__getitem__) for i in set(points[free])]
        explained = [index for index in best if misfit[index] < MISFIT_LIMIT]
        if len(explained) < max(_MIN_POINTS, len(best) / 2):
            return None
        free[explained] = False
        columns.append(misfit)
    return np.array(columns).T


def _consensus(rows: Observations, points: Array, free: Array, anchor: int) -> tuple[float, Floats]:
    """How little the free vectors agree with the dipole behind one of them, and each vector's misfit."""
    index = np.flatnonzero(free)
    others, heard = np.unique(points[index][points[index] != points[anchor]], return_counts=True)
    others = others[np.argsort(-heard, kind="stable")[:_DEALT]]
    deals = (
        sorted((anchor, *deal), key=lambda i: -rows.strength[i])
        for chosen in itertools.combinations(others, _MIN_POINTS - 1)
        for deal in itertools.product(*(index[points[index] == point] for point in chosen))
    )
    dealt = np.array(list(itertools.islice(deals, _MAX_DEALS)))
    starts = GridSearch(rows, ErrorModel()).search(Trials.of(dealt), _STARTS)
    if not len(starts.cost):
        return np.inf, np.full(len(rows), np.inf)
    field = world_field(rows) / rows.strength.max()
    moments = dipole.implied_moment(rows.position - starts.position[:, None], field)
    ours = moments[:, anchor, None]
    power = dot(moments, moments) + dot(ours, ours) + 1e-300
    misfit = np.sqrt(np.maximum(2 - 4 * np.abs(dot(moments, ours)) / power, 0))  # |a ∓ b| over their size
    nearest = np.minimum.reduceat(misfit[:, free], np.flatnonzero(np.diff(points[free], prepend=-1)), axis=1)
    cost = np.log1p((nearest / _TYPICAL_MISFIT) ** 2).sum(axis=1)
    return cost.min(), misfit[cost.argmin()]
