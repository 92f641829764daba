"""Field vectors of one beacon at known places: what both solvers take."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from avaloc.arrays import Array, Floats
from avaloc.frames import antenna_to_world
from avaloc.records import Fix, Rejection
from avaloc.standard import MAX_MOMENT_AM2, MIN_MOMENT_AM2

MIN_PLACES = 3
SAME_PLACE_M = 0.02


@dataclass(frozen=True)
class Points:
    names: Array  # (n,) of str
    positions: Floats  # (n, 3)
    b: Floats  # (n, 3) in the antenna frame, each with either sign
    b_cov: Floats  # (n, 3, 3): the receiver's noise, zero if unknown
    to_world: Floats  # (n, 3, 3)
    unit: str = "T"

    @classmethod
    def of(
        cls,
        positions: ArrayLike,
        b: ArrayLike,
        *,
        b_cov: ArrayLike = 0.0,
        attitudes: ArrayLike = 0.0,
        names: Sequence[str] | None = None,
        unit: str = "T",
    ) -> Self:
        """`attitudes` holds heading, pitch and roll in degrees. Points are numbered from 1 unless named."""
        places = np.asarray(positions, dtype=float).reshape(-1, 3)
        n = len(places)
        return cls(
            np.array([str(i + 1) for i in range(n)] if names is None else names, dtype=object),
            places,
            np.asarray(b, dtype=float).reshape(n, 3),
            np.broadcast_to(np.asarray(b_cov, dtype=float), (n, 3, 3)),
            antenna_to_world(*np.broadcast_to(np.asarray(attitudes, dtype=float), (n, 3)).T),
            unit,
        )

    def __len__(self) -> int:
        return len(self.names)

    def take(self, rows: Array) -> "Points":
        columns = self.names, self.positions, self.b, self.b_cov, self.to_world
        names, positions, b, b_cov, to_world = (column[rows] for column in columns)
        return Points(names, positions, b, b_cov, to_world, self.unit)

    @property
    def b_world(self) -> Floats:
        return np.einsum("nij,nj->ni", self.to_world, self.b)

    def places(self) -> Array:
        """For each point the number of its place, from 0."""
        cells = np.round((self.positions - self.positions[:1]) / SAME_PLACE_M).astype(np.int64)
        order = np.lexsort(cells.T)
        place = np.empty(len(self), dtype=int)
        place[order] = np.diff(cells[order], axis=0, prepend=cells[order[:1]]).any(axis=1).cumsum()
        return place

    def spread(self, count: int) -> Array:
        """Indices of at most `count` points, each as far as can be from those before it."""
        if len(self) <= count:
            return np.arange(len(self))
        chosen, gap = [0], np.full(len(self), np.inf)
        while len(chosen) < count:
            gap = np.minimum(gap, np.linalg.norm(self.positions - self.positions[chosen[-1]], axis=1))
            chosen.append(int(gap.argmax()))
        return np.unique(chosen)

    def audible(self) -> tuple["Points", list[Rejection]]:
        """The points that hold a field, and the others as withdrawn."""
        peak = np.abs(self.b).max(axis=1)
        heard = np.isfinite(peak) & (peak > 0)
        return self.take(heard), [Rejection(name, "withdrawn: no field") for name in self.names[~heard]]


def too_few(points: Points, beacon: str, method: str, rejected: list[Rejection]) -> Fix | None:
    """The fix of points that cannot give a position; None if they can."""
    places = points.places().max(initial=-1) + 1
    if places >= MIN_PLACES:
        return None
    reason = f"too few points: {places} at separate places, and a position needs at least {MIN_PLACES}"
    return Fix(beacon=beacon, status="none", reason=reason, method=method, rejected=rejected)


def moment_warnings(moment: float | None) -> list[str]:
    if moment is None or MIN_MOMENT_AM2 <= moment <= MAX_MOMENT_AM2:
        return []
    side, cause = ("below", "a shielded beacon") if moment < MIN_MOMENT_AM2 else ("above", "not a beacon")
    limits = f"{MIN_MOMENT_AM2 * 1e3:g} to {MAX_MOMENT_AM2 * 1e3:g} mA·m²"
    return [
        f"the moment of {moment * 1e3:.3g} mA·m² is {side} the standard's {limits}: {cause}, or a wrong scale"
    ]
