"""The coarse search for places worth refining.

From a trial place, each pulse implies a moment, up to its sign. At the right place they all agree.
"""

import math

import numpy as np

from avaloc.arrays import Array, Floats
from avaloc.dipole import MU0_4PI
from avaloc.localizer.walk import model
from avaloc.localizer.walk.solution import MAX_RANGE_M, TYPICAL_MOMENT_AM2, moment_for

SIGHTINGS = 10
FIELD_ERROR = 0.08  # covers the compass bias, which this stage leaves out
FINALISTS = 6
APART = 0.5  # of the range: seeds closer than this lead to the same solution
MAX_COST_GAP = 15.0


def _sphere(count: int) -> Floats:
    """Evenly spread unit vectors, on a Fibonacci spiral."""
    z = 1 - (2 * np.arange(count) + 1) / count
    angle = np.arange(count) * math.pi * (3 - math.sqrt(5))
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z])


_DIRECTIONS = _sphere(64)
_NEIGHBOURS = np.vstack([np.zeros(3), _sphere(12)])


class Seeds:
    """Judges places by a few sightings: those of the latest sensor, spread over the walk."""

    def __init__(self, rows: Array) -> None:
        rows = rows[rows["sensor"] == rows["sensor"][-1]]
        self._rows = rows = rows[_spread(rows)]
        self._field = np.einsum("nij,nj->ni", rows["to_world"], rows["direction"]) * rows["strength"][:, None]
        self._variance = FIELD_ERROR**2 + np.einsum("nii->n", rows["noise"]) / 2

    def find(self) -> list[tuple[Floats, Floats]]:
        """Positions and moments, best first."""
        # The second strongest pulse is the centre, in case the strongest is wild.
        centre = self._rows[np.argsort(-self._rows["strength"])[:2][-1]]
        ranges = self._ranges(centre)
        places = (centre["position"] + ranges[:, None, None] * _DIRECTIONS).reshape(-1, 3)
        reach = np.repeat(ranges, len(_DIRECTIONS))
        chosen = _distinct(places, reach, self.judge(places)[0])
        places, reach = places[chosen], reach[chosen]
        for step in (0.25, 0.15, 0.08):
            trials = places[:, None] + step * reach[:, None, None] * _NEIGHBOURS
            best = self.judge(trials.reshape(-1, 3))[0].reshape(len(places), -1).argmin(axis=1)
            places = trials[np.arange(len(places)), best]
        cost, moments = self.judge(places)
        return [
            (places[i], moments[i])
            for i in _distinct(places, reach, cost)
            if cost[i] < cost.min() + MAX_COST_GAP
        ]

    def judge(self, places: Floats) -> tuple[Floats, Floats]:
        """A cost on the scale of χ² for each of (k, 3) places, and the moment that suits it."""
        offset = self._rows["position"] - places[:, None]
        r = np.maximum(np.sqrt(np.einsum("kni,kni->kn", offset, offset)), model.CLOSEST_M)
        implied = moment_for(self._field, offset / r[..., None], 1.0)
        size = np.sqrt(np.einsum("kni,kni->kn", implied, implied))
        axes, log_size = implied / size[..., None], np.log(size * r**3)
        variance = self._variance + model.soil(r) ** 2 / 4 + 9 * self._rows["position_var"][:, 0] / r**2
        weight, axis = 1 / variance, axes[:, -1]
        for _ in range(3):
            cosine = np.einsum("kni,ki->kn", axes, axis)
            axis = np.einsum("kn,kni->ki", np.copysign(weight, cosine), axes)
            axis /= np.sqrt(np.einsum("ki,ki->k", axis, axis))[:, None]
            mean = np.einsum("kn,kn->k", weight, log_size) / weight.sum(axis=1)
            chi2 = (1 - np.einsum("kni,ki->kn", axes, axis) ** 2 + (log_size - mean[:, None]) ** 2) / variance
            weight = 1 / (variance * (1 + chi2 / 4))
        cost = (7 * np.log1p(chi2 / 4) + np.log(variance)).sum(axis=1)
        if self._rows["tesla"][0]:
            cost += 3 * np.log1p((mean - math.log(TYPICAL_MOMENT_AM2)) ** 2)
        return cost, axis * np.exp(mean)[:, None]

    def _ranges(self, centre: Array) -> Floats:
        if not centre["tesla"]:
            return np.geomspace(0.7, 60, 10)
        # Most of the ladder lies inside the typical range, for a shielded beacon.
        return min(typical_range(centre["strength"]), MAX_RANGE_M) * np.array([0.2, 0.35, 0.55, 0.8, 1.15])


def typical_range(strength: float) -> float:
    """How far a beacon of typical moment is, from its field in tesla."""
    return float(np.cbrt(1.4 * MU0_4PI * TYPICAL_MOMENT_AM2 / strength))


def _spread(rows: Array) -> list[int]:
    """Indices of up to SIGHTINGS rows, each far from those before it for its strength. The latest is last."""
    position, closeness = rows["position"], np.cbrt(rows["strength"])
    apart = np.linalg.norm(position[:, None] - position, axis=-1) * closeness**1.5
    chosen, gap = [len(rows) - 1], np.full(len(rows), np.inf)
    while len(chosen) < min(SIGHTINGS, len(rows)):
        gap = np.minimum(gap, apart[chosen[-1]])
        gap[chosen[-1]] = -1
        chosen.append(int(gap.argmax()))
    return chosen[::-1]


def _distinct(places: Floats, reach: Floats, cost: Floats) -> list[int]:
    """The best few places that are not neighbours of a better one."""
    cost, chosen = cost.copy(), list[int]()
    while len(chosen) < FINALISTS and np.isfinite(cost.min()):
        chosen.append(best := int(cost.argmin()))
        cost[np.linalg.norm(places - places[best], axis=1) <= APART * reach[best]] = np.inf
    return chosen
