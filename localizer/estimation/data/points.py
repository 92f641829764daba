"""One beacon's field vectors at named places: what `fit` and `mayr` take."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from avaloc.arrays import Array, Floats
from avaloc.records import Fix

from ... import reasons
from ...reasons import Cause, Reason, Refused
from .observations import MIN_PLACES, Observations, observations

SAME_PLACE_M = 0.02


@dataclass(frozen=True)
class Points:
    names: Array  # (n,) of str
    rows: Observations

    @classmethod
    def of(
        cls,
        positions: ArrayLike,
        b: ArrayLike,
        *,
        b_cov: ArrayLike = 0.0,
        b_quad: ArrayLike = np.nan,
        attitudes: ArrayLike = 0.0,
        names: Sequence[str] | None = None,
        unit: str = "T",
        calibrated: bool = False,
    ) -> Self:
        """`attitudes` holds heading, pitch and roll in degrees. Points are numbered from 1 unless named."""
        places = np.asarray(positions, dtype=float).reshape(-1, 3)
        n = len(places)

        def each(values: ArrayLike, *shape: int) -> Floats:
            return np.broadcast_to(np.asarray(values, dtype=float), (n, *shape))

        b = np.asarray(b, dtype=float).reshape(n, 3)
        rows = observations(places, each(attitudes, 3), b, each(b_cov, 3, 3), each(b_quad, 3), unit)
        rows.calibrated = rows.verified = calibrated
        return cls(np.array([str(i + 1) for i in range(n)] if names is None else names, dtype=object), rows)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def positions(self) -> Floats:
        return self.rows.position

    def take(self, which: Array) -> "Points":
        return Points(self.names[which], self.rows[which])

    @cached_property
    def places(self) -> Array:
        """For each point the number of its place, from 0."""
        cells = np.round((self.positions - self.positions[:1]) / SAME_PLACE_M).astype(np.int64)
        order = np.lexsort(cells.T)
        place = np.empty(len(self), dtype=int)
        place[order] = np.diff(cells[order], axis=0, prepend=cells[order[:1]]).any(axis=1).cumsum()
        return place

    def audible(self) -> tuple["Points", list[Refused]]:
        """The points that hold a field, and the others as withdrawn."""
        heard = self.rows.strength > 0
        silent = [(name, Cause.NO_FIELD()) for name in self.names[~heard]]
        return self.take(heard) if silent else self, silent


def too_few(points: Points, fix: Fix) -> Fix | None:
    """`fix` with its reason, if the points cannot give a position; None if they can."""
    places = int(points.places.max(initial=-1)) + 1
    if places >= MIN_PLACES:
        return None
    return reasons.give(fix, [Reason.TOO_FEW(places=places, needed=MIN_PLACES)], [])
