"""The coarse search for places worth refining.

From a trial place, each pulse implies a moment, up to its sign. At the right place they all agree.
"""

import math

import numpy as np

from avaloc.arrays import Array, Floats
from avaloc.dipole import MU0_4PI
from avaloc.localizer.fit.grid import sphere
from avaloc.localizer.walk import model
from avaloc.localizer.walk.sightings import TYPICAL_MOMENT_AM2, typical_range, world_field
from avaloc.localizer.walk.solution import MAX_RANGE_M

SIGHTINGS = 10
FIELD_ERROR = 0.08  # covers the compass bias, which this stage leaves out
FINALISTS = 6
APART = 0.5  # of the range: seeds closer than this lead to the same solution
MAX_COST_GAP = 15.0


_DIRECTIONS = sphere(64)
_NEIGHBOURS = np.vstack([np.zeros(3), sphere(12)])


class Seeds:
    """Judges places by a few sightings: those of the latest sensor, spread over the walk."""

    def __init__(self, rows: Array) -> None:
        rows = rows[rows["sensor"] == rows["sensor"][-1]]
        self._rows = rows = rows[_spread(rows)]
        self._field = world_field(rows).T[..., None]
        self._variance = FIELD_ERROR**2 + np.einsum("nii->n", rows["noise"])[:, None] / 2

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
        # Axes are component, sighting, place, so that NumPy's inner loops are long.
        rows, field = self._rows, self._field
        offset = rows["position"].T[:, :, None] - places.T.copy()[:, None]
        r2 = np.maximum(_dot(offset, offset), model.CLOSEST_M**2)
        implied = offset * (1.5 * _dot(offset, field) / r2) - field
        size2 = _dot(implied, implied)
        axes, log_size = implied / np.sqrt(size2), np.log(size2 * r2**3) / 2 - math.log(MU0_4PI)
        variance = self._variance + model.soil(np.sqrt(r2)) ** 2 / 4 + 9 * rows["position_var"][:, :1] / r2
        weight, cosine = 1 / variance, _dot(axes, axes[:, -1:])
        for _ in range(3):  # reweighting, as for Student's t
            axis = (axes * np.copysign(weight, cosine)).sum(axis=1, keepdims=True)
            axis /= np.sqrt(_dot(axis, axis))
            cosine, mean = _dot(axes, axis), (weight * log_size).sum(axis=0) / weight.sum(axis=0)
            chi2 = (1 - cosine**2 + (log_size - mean) ** 2) / variance
            weight = 1 / (variance * (1 + chi2 / 4))
        cost = (7 * np.log1p(chi2 / 4) + np.log(variance)).sum(axis=0)
        if rows["tesla"][0]:
            cost += 3 * np.log1p((mean - math.log(TYPICAL_MOMENT_AM2)) ** 2)
        return cost, (axis[:, 0] * np.exp(mean)).T

    def _ranges(self, centre: Array) -> Floats:
        if not centre["tesla"]:
            return np.geomspace(0.7, 60, 10)
        # Most of the ladder lies inside the typical range, for a shielded beacon.
        return min(typical_range(float(centre["strength"])), MAX_RANGE_M) * np.array(
            [0.2, 0.35, 0.55, 0.8, 1.15]
        )


def _dot(a: Floats, b: Floats) -> Floats:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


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
