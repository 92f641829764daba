"""The 3-D grid search that gives the refinement its starts.

The field changes on the scale of the distance to the nearest point, and the strongest point is never much
further away than that one. So the nodes lie on shells around it, in geometric progression: one small grid
resolves a beacon just under a point as well as one far outside them all.
"""

import numpy as np

from avaloc.arrays import Array, Floats
from avaloc.localizer.fit.model import NEAREST_M2, Problems, dot

_RADII = np.geomspace(0.04, 8.0, 14)  # in units of the points' spread
_DIRECTIONS = 64
_NEIGHBOURS = 4


def sphere(count: int) -> Floats:
    """Evenly spread unit vectors: a Fibonacci lattice."""
    z = 1 - (2 * np.arange(count) + 1) / count
    angle = np.pi * (1 + 5**0.5) * np.arange(count)
    return np.stack([np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z], axis=1)


_UNIT = sphere(_DIRECTIONS)
_NODES = (_UNIT[:, None] * _RADII[:, None]).reshape(-1, 3).T.astype(np.float32, order="C")
_AROUND = np.argsort(-_UNIT @ _UNIT.T, axis=1)[:, 1 : 1 + _NEIGHBOURS].T


def _inverse(a: Array) -> Array:
    """Of symmetric matrices (3, 3, ...), by cofactors: many times faster than LAPACK at this size."""
    xx, yy, zz = (a[i, i] + 1e-5 for i in range(3))
    xy, xz, yz = a[0, 1], a[0, 2], a[1, 2]
    c00, c01, c02 = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
    c11, c12, c22 = xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
    determinant = np.maximum(xx * c00 + xy * c01 + xz * c02, 1e-12)
    return np.array([[c00, c01, c02], [c01, c11, c12], [c02, c12, c22]]) / determinant


def costs(positions: Array, rows: Array, values: Array, nodes: Array) -> tuple[Array, Array]:
    """One problem's least cost (g,) and its moment (3, g), for a dipole at each of `nodes` (3, g).

    Signs follow the first point, which must not be left out. Works in the arguments' precision.
    """
    offsets = positions[..., None] - nodes
    inverse_r2 = 1 / (np.einsum("nag,nag->ng", offsets, offsets) + NEAREST_M2)
    inverse_r3 = inverse_r2 * np.sqrt(inverse_r2)
    # Unit size at every node keeps single precision in range.
    size = np.sqrt((rows * rows).sum(axis=(1, 2)) @ (inverse_r3 * inverse_r3))
    unit = ((rows @ offsets) * (3 * inverse_r2[:, None]))[:, :, None] * offsets[:, None]
    unit -= rows[..., None]
    unit *= (inverse_r3 / size)[:, None, None]
    inverse = _inverse(np.einsum("nrag,nrbg->abg", unit, unit))
    pulls = np.einsum("nrag,nr->nag", unit, values)
    moment = np.einsum("abg,bg->ag", inverse, pulls[0])
    for _ in range(2):
        pull = np.einsum("nag,ng->ag", pulls, np.sign(np.einsum("nag,ag->ng", pulls, moment)))
        moment = np.einsum("abg,bg->ag", inverse, pull)
    return (values * values).sum() - (moment * pull).sum(axis=0), moment / size


def starts(problems: Problems, count: int) -> tuple[Array, Floats, Floats]:
    """Up to `count` local minima of each problem: the problem's index, the position and the moment.

    Each problem's first point must be its strongest.
    """
    centre = problems.positions[:, :1]
    offsets = problems.positions - centre
    spread = np.sqrt(dot(offsets, offsets).mean(axis=1))[:, None, None] + 1e-3
    rows = problems.rows / np.abs(problems.rows).max(axis=(1, 2, 3), keepdims=True)
    positions, rows, values = (part.astype(np.float32) for part in (offsets / spread, rows, problems.values))
    # One problem at a time stays in the processor's cache.
    outcomes = [costs(positions[i], rows[i], values[i], _NODES) for i in range(len(rows))]
    cost, moment = map(np.array, zip(*outcomes, strict=True))

    shells = cost.reshape(len(cost), _DIRECTIONS, -1)
    lowest = shells <= shells[:, _AROUND].min(axis=1)
    lowest[..., 1:] &= shells[..., 1:] <= shells[..., :-1]
    lowest[..., :-1] &= shells[..., :-1] <= shells[..., 1:]
    ranked = np.where(lowest.reshape(cost.shape), cost, np.inf)
    best = np.argpartition(ranked, count, axis=1)[:, :count]
    which, column = np.nonzero(np.take_along_axis(ranked, best, axis=1) < np.inf)
    node = best[which, column]
    direction = moment[which, :, node].astype(float)  # only the signs that it implies matter
    return which, centre[which, 0] + _NODES.T[node] * spread[which, 0], direction
