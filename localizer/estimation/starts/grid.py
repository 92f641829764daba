"""Starting points for the solver: a grid search, and a descent from each of its local minima.

This stage knows only a static dipole and exact poses. The field is linear in the moment, so just the position
is searched (variable projection). The field changes on the scale of the distance to the nearest observation,
and the strongest is never much further away than that one. So the nodes lie on shells around it, in geometric
progression: one small grid resolves a beacon just under the antenna as well as one far away.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from avaloc import dipole
from avaloc.arrays import Array, Bools, Floats, apply, dot, transposed
from avaloc.standard import TYPICAL_MOMENT_AM2

from ..data.observations import Observations
from ..errors import ErrorModel
from ..linalg import inverse_root
from ..solve.update import MAX_STEP
from ..states import WIRINGS

FIELD_ERROR = 0.05  # of each component, for all that this stage leaves out

_RADII = np.geomspace(0.04, 8.0, 14)  # in units of the observations' spread
_DIRECTIONS, _NEIGHBOURS = 64, 4
_LOG_LEVELS = math.log(1e6)  # single precision holds the squares of no wider a range
_TOLERANCE = 0.03  # a descent ends when a step promises less than this share of its cost
_STEPS = 10


def sphere(count: int) -> Floats:
    """Evenly spread unit vectors: a Fibonacci lattice."""
    z = 1 - (2 * np.arange(count) + 1) / count
    angle = np.pi * (1 + 5**0.5) * np.arange(count)
    return np.stack([np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z], axis=1)


_UNIT = sphere(_DIRECTIONS)
_NODES = (_UNIT[:, None] * _RADII[:, None]).reshape(-1, 3).T.astype(np.float32, order="C")
_AROUND = np.argsort(-_UNIT @ _UNIT.T, axis=1)[:, 1 : 1 + _NEIGHBOURS].T


class Trials(NamedTuple):
    """Sets of one antenna's observations, each to be explained by one dipole."""

    members: Array  # (s, m) into the rows, the strongest first
    used: Bools  # (s, m)
    wiring: Array  # (s,)

    @classmethod
    def of(cls, members: Array, used: Bools | bool = True, wiring: ArrayLike = 0) -> "Trials":
        """From parts that broadcast."""
        members, used, wirings = np.broadcast_arrays(members, used, np.reshape(wiring, (-1, 1)))
        return cls(members, used, wirings[:, 0])


class Starts(NamedTuple):
    position: Floats  # (k, 3)
    moment: Floats  # (k, 3), of typical size
    log_gain: Floats  # (k,)
    wiring: Array  # (k,)
    used: Array  # (k, m): which of its trial's members each rests on
    cost: Floats  # (k,): χ² with `FIELD_ERROR`

    def take(self, which: Array) -> "Starts":
        return Starts._make(part[which] for part in self)


class _Problems(NamedTuple):
    """`values` = ±`mixing` @ response(`positions`) @ moment + unit noise. Zeros leave an observation out."""

    positions: Floats  # (s, m, 3)
    mixing: Floats  # (s, m, 3, 3)
    values: Floats  # (s, m, 3)

    def take(self, which: Array) -> "_Problems":
        return _Problems(self.positions[which], self.mixing[which], self.values[which])


class GridSearch:
    def __init__(self, rows: Observations, errors: ErrorModel) -> None:
        self._rows = rows
        log_strength = np.log(rows.strength)
        self._log_scale = float(np.sort(log_strength)[len(rows) // 2])
        # Strongest first, by what is surely not noise.
        self.order = np.argsort(-log_strength - np.log(rows.level), kind="stable")
        reach = np.maximum(rows.range, 1e-3)
        variance = FIELD_ERROR**2 + (rows.range > 0) * (
            errors.distortion(reach) ** 2 / 4 + np.minimum(9 * rows.position_var[:, 0] / reach**2, 0.1)
        )
        whiten, _ = inverse_root(rows.noise + (variance * rows.level**2)[:, None, None] * np.eye(3))
        self._values = apply(whiten, rows.direction)
        self._whiten = (
            whiten * np.exp(np.clip(self._log_scale - log_strength, -_LOG_LEVELS, _LOG_LEVELS))[:, None, None]
        )
        # From far away a short track shows little of the range, and the moment's size must help.
        self._size_weight = bool(rows.tesla.all() and rows.range.all()) / errors.log_moment
        self._log_typical = math.log(TYPICAL_MOMENT_AM2 * dipole.MU0_4PI) - self._log_scale

    def search(self, trials: Trials, count: int) -> Starts:
        """The distinct minima of each trial, from the best `count` of its grid."""
        first = trials.members[np.arange(len(trials.members)), trials.used.argmax(axis=1)]
        groups: dict[tuple[int, ...], list[int]] = {}  # trials that can share a grid
        for number, key in enumerate(np.column_stack([first, trials.wiring, trials.members]).tolist()):
            groups.setdefault(tuple(key), []).append(number)
        whole, found = self._problems(trials._replace(used=np.ones_like(trials.used))), []
        for (strongest, *_), members in groups.items():
            problem, centre = whole.take(np.array(members[0])), self._rows.position[strongest]
            offsets = problem.positions - centre
            scale = max(math.sqrt(dot(offsets, offsets).mean()), self._rows.range[strongest] / 4) + 1e-3
            cost, moment = self._costs(
                problem._replace(positions=offsets), trials.used[members], _NODES, scale
            )
            which, node = _minima(cost, count)
            found.append((np.array(members)[which], centre + _NODES.T[node] * scale, moment[which, :, node]))
        trial, position, guess = map(np.concatenate, zip(*found, strict=True))
        return self.descend(trials, trial, position, guess)

    def cost_map(self, wiring: int, places: Floats) -> Floats:
        """The least cost of a dipole at each of (g, 3) places."""
        used = np.ones((1, len(self._rows)), bool)
        problem = self._problems(Trials.of(self.order, wiring=wiring)).take(np.array(0))
        centre, scale = problem.positions[0], float(np.ptp(places, axis=0).max())
        problem = problem._replace(positions=problem.positions - centre)
        return self._costs(problem, used, ((places - centre) / scale).T.astype(np.float32, order="C"), scale)[
            0
        ][0]

    def search_without_compass(self, count: int) -> Starts:
        """The best places for the field's strength and dip alone, which no heading changes.

        These are not linear in the moment, so its direction is searched too.
        """
        rows = self._rows[self.order]
        centre, offsets = rows.position[0], rows.position - rows.position[0]
        scale = max(math.sqrt(dot(offsets, offsets).mean()) / 2, rows.range[0] / 4) + 1e-3
        axes = _UNIT[_UNIT[:, 2] > 0]
        fields = dipole.response(offsets - scale * _NODES.T[:, None]) @ axes.T  # node, row, component, axis
        power = np.einsum("gnca,gnca->gna", fields, fields)
        level = np.log(rows.strength)[:, None] - self._log_scale - np.log(power) / 2
        dip = (
            np.abs(fields[:, :, 2]) / np.sqrt(power)
            - np.abs(dot(rows.to_world[:, 2], rows.direction))[:, None]
        )
        log_size = level.mean(axis=1)
        cost = (((level - log_size[:, None]) ** 2 + dip**2) / FIELD_ERROR**2).sum(axis=1)
        cost += self._oddness(np.exp(2 * log_size)) ** 2
        _, node = _minima(cost.min(axis=1)[None], count)
        axis, none = cost[node].argmin(axis=1), np.zeros(len(node), int)
        position, log_gain = centre + scale * _NODES.T[node], log_size[node, axis] - self._log_typical
        used = np.ones((len(node), len(rows)), bool)
        return Starts(position, TYPICAL_MOMENT_AM2 * axes[axis], log_gain, none, used, cost[node, axis])

    def descend(
        self, trials: Trials, trial: Array, position: Floats, guess: Floats, limit: float = math.inf
    ) -> Starts:
        """Gauss-Newton in a trust region, for the starts that cost under `limit`.

        Of the guessed moments, only the signs that they imply matter.
        """
        with np.errstate(all="ignore"):
            problems, position = self._problems(trials).take(trial), position.astype(float)
            moment, cost, normal, nearest = self._linearise(problems, position, guess.astype(float))
            trust, active = np.ones(len(trial)), np.flatnonzero(cost < limit)
            for _ in range(_STEPS):
                system = normal[active]
                step = _solve(system[..., :6], system[..., 6:])[..., 0]
                moving = dot(step, system[..., 6]) * trust[active] > _TOLERANCE * cost[active] + 1e-3
                active, step = active[moving], step[moving, :3]
                if not active.size:
                    break
                length = np.minimum(1, MAX_STEP * nearest[active] / np.sqrt(dot(step, step) + 1e-30))
                there = position[active] + step * (length * trust[active])[:, None]
                outcome = self._linearise(problems.take(active), there, moment[active])
                better = outcome[1] < cost[active]
                trust[active] = np.where(better, np.minimum(1, 2 * trust[active]), trust[active] / 4)
                moved = active[better]
                for state, new in zip(
                    (position, moment, cost, normal, nearest), (there, *outcome), strict=True
                ):
                    state[moved] = new[better]
            size = np.sqrt(dot(moment, moment))
            moment *= (TYPICAL_MOMENT_AM2 / size)[:, None]
            log_gain = np.log(size) - self._log_typical
            starts = Starts(position, moment, log_gain, trials.wiring[trial], trials.used[trial], cost)
            apart = position[:, None] - position
            same = (dot(apart, apart) < (0.1 * nearest) ** 2) & (trial[:, None] == trial)
        rank = np.argsort(np.argsort(cost))
        beaten = (same & (rank[:, None] < rank)).any(axis=0)
        return starts.take(np.flatnonzero(~beaten & (cost < limit) & np.isfinite(starts.log_gain)))

    def _problems(self, trials: Trials) -> _Problems:
        index, used = trials.members, trials.used[..., None]
        mixing = (
            self._whiten[index] @ WIRINGS[trials.wiring][:, None] @ transposed(self._rows.to_world[index])
        )
        return _Problems(self._rows.position[index], mixing * used[..., None], self._values[index] * used)

    def _costs(self, problem: _Problems, used: Bools, nodes: Array, scale: float) -> tuple[Array, Array]:
        """Least costs (s, g) and their moments (s, 3, g) at `nodes` (3, g) · `scale`, for each subset.

        It works in the precision of `nodes`, which lie along the last axis to keep NumPy's inner loops long.
        """
        positions, mixing, values, weight = (
            part.astype(nodes.dtype) for part in (problem.positions / scale, *problem[1:], used)
        )
        count, size = len(positions), nodes.shape[1]
        with np.errstate(all="ignore"):
            response = dipole.response(np.moveaxis(positions[..., None] - nodes, 1, 2))
            unit = (mixing @ np.moveaxis(response, 1, 3).reshape(count, 3, -1)).reshape(count, 3, 3, size)
            pulls = (values[:, None] @ unit.reshape(count, 3, -1)).reshape(count, 3, size)
            normal = weight @ np.einsum("nrag,nrbg->nabg", unit, unit).reshape(count, -1)
            root = np.moveaxis(inverse_root(np.moveaxis(normal.reshape(-1, 3, 3, size), 3, 1))[0], 1, 3)
            inverse = np.einsum("srag,srbg->sabg", root, root)
            moment = np.einsum("sabg,sbg->sag", inverse, pulls[used.argmax(axis=1)])
            for _ in range(2):  # the signs follow the first observation, then each other
                signs = np.copysign(weight[..., None], np.einsum("nag,sag->sng", pulls, moment))
                pull = np.einsum("nag,sng->sag", pulls, signs)
                moment = np.einsum("sabg,sbg->sag", inverse, pull)
            cost = (weight @ dot(values, values))[:, None] - np.einsum("sag,sag->sg", moment, pull)
            if self._size_weight:
                cost += self._oddness(np.einsum("sag,sag->sg", moment, moment), 3 * math.log(scale)) ** 2
        return np.where(np.isfinite(cost), np.abs(cost), np.finfo(np.float32).max), moment

    def _oddness(self, power: Array, log_unit: float = 0.0) -> Array:
        """A residual for the moment's size, which grows slowly enough to let a shielded beacon through."""
        return np.arcsinh((self._log_typical - log_unit - np.log(power) / 2) * self._size_weight)

    def _linearise(self, problems: _Problems, position: Floats, guess: Floats) -> tuple[Floats, ...]:
        """The best moment with the signs that `guess` implies, its cost, normal equations and least range."""
        k, offsets = len(position), problems.positions - position[:, None]
        unit = problems.mixing @ dipole.response(offsets)
        signs = np.copysign(1.0, dot(problems.values, apply(unit, guess[:, None])))
        values, unit = (problems.values * signs[..., None]).reshape(k, -1, 1), unit.reshape(k, -1, 3)
        moment = _solve(transposed(unit) @ unit, transposed(unit) @ values)
        slopes = -problems.mixing @ dipole.gradient(offsets, transposed(moment))
        columns = np.concatenate([slopes.reshape(k, -1, 3), unit, values - unit @ moment], axis=-1)
        products, moment = transposed(columns) @ columns, moment[..., 0]
        if self._size_weight:
            row, power = np.zeros((k, 7)), dot(moment, moment)
            row[:, 6] = self._oddness(power)
            row[:, 3:6] = moment * (self._size_weight / np.cosh(row[:, 6]) / power)[:, None]
            products += row[:, None] * row[..., None]
        return moment, products[:, 6, 6], products[:, :6], np.sqrt(dot(offsets, offsets).min(axis=1))


def _solve(normal: Floats, right: Floats) -> Floats:
    """Even where the data leave a direction free."""
    eye = np.eye(normal.shape[-1])
    return np.linalg.solve(normal + eye * (1e-12 * normal + 1e-100), right)


def _minima(cost: Array, count: int) -> tuple[Array, Array]:
    """The problems and nodes of the `count` lowest local minima of each (s, nodes) grid."""
    shells = cost.reshape(len(cost), _DIRECTIONS, -1)
    lowest = shells <= shells[:, _AROUND].min(axis=1)
    lowest[..., 1:] &= shells[..., 1:] <= shells[..., :-1]
    lowest[..., :-1] &= shells[..., :-1] <= shells[..., 1:]
    ranked = np.where(lowest.reshape(cost.shape), cost, np.inf)
    best = np.argpartition(ranked, count, axis=1)[:, :count]
    which, column = np.nonzero(np.take_along_axis(ranked, best, axis=1) < np.inf)
    return which, best[which, column]
