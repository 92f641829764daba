"""Points prepared for the fit, and the noise model.

Each component of a point has the variance: receiver noise + (scatter · |B|)². The scatter stands for all
that grows with the field, such as errors of tape and attitude, and is estimated from the residuals.
"""

import itertools
from typing import NamedTuple

import numpy as np

from avaloc.arrays import Array, Floats
from avaloc.localizer.fit.model import apply
from avaloc.localizer.points import Points

_LEVEL_RANGE = 1e12  # beyond this ratio to the median a vector is nonsense, and would overflow
_MOST_NOISE = 1e6  # times the field, likewise


def _wirings() -> Floats:
    """The 24 ways to swap and reverse channels, the right one first. Reversing all three changes nothing."""
    flips = [(1, 1, 1), (-1, 1, 1), (1, -1, 1), (1, 1, -1)]
    return np.array(
        [np.diag(flip)[:, order] for order in itertools.permutations(range(3)) for flip in flips], float
    )


WIRINGS = _wirings()  # channels = WIRINGS[i] @ field in the antenna frame


class Data(NamedTuple):
    """Strongest point first. Each is read along the principal axes of its noise."""

    number: Array  # (n,) index into the points
    positions: Floats  # (n, 3) from `origin`
    axes: Floats  # (n, 3, 3): values = axes @ channels
    to_antenna: Floats  # (n, 3, 3)
    values: Floats  # (n, 3) in units of `scale`
    noise: Floats  # (n, 3) variances
    level: Floats  # (n,) |B| as measured
    place: Array  # (n,) equal for points at one place
    share: Floats  # (n,) 1/k for each of k there, since measuring again repeats the same errors

    def take(self, which: Array) -> "Data":
        return Data(*(part[which] for part in self))

    def firsts(self) -> Array:
        """Indices of the first point at each place."""
        return np.sort(np.unique(self.place, return_index=True)[1])

    def sample(self, count: int) -> "Data":
        """One point from each of at most `count` places, over the whole range of strengths."""
        first = self.firsts()
        picked = self.take(first[np.linspace(0, len(first) - 1, min(count, len(first))).astype(int)])
        return picked._replace(share=np.ones(len(picked.number)))

    def rows(self, wiring: Array) -> Floats:
        """(k, n, 3, 3): values = rows @ B for each of k wirings."""
        return self.axes @ WIRINGS[wiring][:, None] @ self.to_antenna


def prepare(points: Points) -> tuple[Data, Floats, float]:
    """The data in numbers near 1, with the origin and the field's scale that were taken out."""
    peak = np.abs(points.b).max(axis=1)
    scale = float(np.sort(peak)[len(peak) // 2])
    size = np.exp(np.clip(np.log(peak) - np.log(scale), -np.log(_LEVEL_RANGE), np.log(_LEVEL_RANGE)))
    noise, vectors = np.linalg.eigh(points.b_cov)
    sigma = np.minimum(np.sqrt(np.abs(noise)), _MOST_NOISE * peak[:, None])
    noise = (sigma / peak[:, None] * size[:, None]) ** 2
    axes = vectors.transpose(0, 2, 1)
    values = apply(axes, points.b / peak[:, None]) * size[:, None]
    # A component that may be mere noise says nothing about the strength of the field.
    power = values**2
    level = np.sqrt((power * (power / (power + 9 * noise + 1e-100)) ** 2).sum(axis=1) + noise.min(axis=1))
    order = np.argsort(-level, kind="stable")
    origin = points.positions[order[0]]
    to_antenna = points.to_world.transpose(0, 2, 1)
    positions, place = points.positions - origin, points.places()
    share = 1 / np.bincount(place)[place]
    data = Data(np.arange(len(points)), positions, axes, to_antenna, values, noise, level, place, share)
    return data.take(order), origin, scale
