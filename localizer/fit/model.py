"""Least squares for a static dipole whose moment, and whose sign at every point, are unknown.

The field is linear in the moment, so only the position is searched. Every array has a leading axis of
independent problems, which are solved together. Moments here leave out the factor µ0/4π.
"""

from typing import NamedTuple

import numpy as np

from avaloc.arrays import Array, Floats

NEAREST_M2 = 1e-6  # keeps the field finite at a point's own place
_RIDGE = 1e-12
_MAX_STEP = 0.6  # of the distance to the nearest point, over which the field is far from linear


class Problems(NamedTuple):
    """`values` = ±`rows` @ B(`positions`) + noise of unit variance. Zeros leave a point out."""

    positions: Floats  # (k, n, 3)
    rows: Floats  # (k, n, 3, 3)
    values: Floats  # (k, n, 3)

    def take(self, which: Array) -> "Problems":
        return Problems(self.positions[which], self.rows[which], self.values[which])


def dot(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i->...", a, b)


def apply(matrices: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...j->...i", matrices, vectors)


def regular(normal: Floats) -> Floats:
    """Normal equations that can be solved even where the data leave a direction free."""
    result = normal.copy()
    diagonal = np.einsum("...ii->...i", result)
    diagonal += _RIDGE * diagonal + 1e-100
    return result


def response(offsets: Floats, rows: Floats) -> Floats:
    """(k, n, 3, 3): the values that a unit moment along each axis gives, `offsets` away from it."""
    r2 = (dot(offsets, offsets) + NEAREST_M2)[..., None]
    along = apply(rows, offsets) * (3 / r2)
    return (along[..., None] * offsets[..., None, :] - rows) / (r2 * np.sqrt(r2))[..., None]


def gradient(offsets: Floats, rows: Floats, moment: Floats) -> Floats:
    """(k, n, 3, 3): how the values change as the dipole moves."""
    m = moment[:, None, :]
    r2 = (dot(offsets, offsets) + NEAREST_M2)[..., None]
    dm, along = dot(offsets, m)[..., None], apply(rows, offsets)
    terms = dm[..., None] * rows + along[..., None] * m[..., None, :]
    terms += (apply(rows, m) - 5 * dm / r2 * along)[..., None] * offsets[..., None, :]
    return terms * (-3 / (r2 * r2 * np.sqrt(r2)))[..., None]


def _linearise(problems: Problems, position: Floats, guess: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The best moment with the signs that `guess` implies, its cost, normal equations and least range²."""
    k = len(position)
    offsets = problems.positions - position[:, None]
    unit = response(offsets, problems.rows)
    signs = np.copysign(1.0, dot(problems.values, apply(unit, guess[:, None])))
    values, unit = (problems.values * signs[..., None]).reshape(k, -1, 1), unit.reshape(k, -1, 3)
    across = unit.transpose(0, 2, 1)
    moment = np.linalg.solve(regular(across @ unit), across @ values)
    slopes = gradient(offsets, problems.rows, moment[..., 0]).reshape(k, -1, 3)
    columns = np.concatenate([slopes, unit, values - unit @ moment], axis=-1)
    products = columns.transpose(0, 2, 1) @ columns
    return moment[..., 0], products[:, 6, 6], products[:, :6], dot(offsets, offsets).min(axis=1)


def refine(
    problems: Problems, position: Floats, moment: Floats, steps: int = 20, tolerance: float = 1e-4
) -> tuple[Floats, Floats, Floats]:
    """Gauss-Newton in a trust region, from each start to its nearest minimum: position, moment and cost.

    A problem is done when a step promises less than `tolerance` of its cost.
    """
    position = position.copy()
    moment, cost, normal, nearest2 = _linearise(problems, position, moment)
    trust = np.ones(len(position))
    active = np.arange(len(position))
    for _ in range(steps):
        system = normal[active]
        step = np.linalg.solve(regular(system[..., :6]), system[..., 6:])[..., 0]
        moving = dot(step, system[..., 6]) * trust[active] > tolerance * cost[active] + 1e-12
        active, step = active[moving], step[moving, :3]
        if not active.size:
            break
        limit = np.minimum(1, _MAX_STEP * np.sqrt(nearest2[active] / (dot(step, step) + 1e-30)))
        trial = position[active] + step * (limit * trust[active])[:, None]
        outcome = _linearise(problems.take(active), trial, moment[active])
        better = outcome[1] < cost[active]
        trust[active] = np.where(better, np.minimum(1, 2 * trust[active]), trust[active] / 4)
        moved = active[better]
        for state, new in zip((position, moment, cost, normal, nearest2), (trial, *outcome), strict=True):
            state[moved] = new[better]
    return position, moment, cost
