"""How well a beacon would fit at each place around a fix, for people to look at."""

from typing import NamedTuple

import numpy as np

from avaloc.arrays import Floats
from avaloc.records import Fix

from ...reasons import Reason
from ..data.observations import Observations, spread
from ..data.points import Points
from ..errors import ErrorModel
from ..states import WIRINGS
from .grid import GridSearch

MAP_OBSERVATIONS = 12

_SIDE = 61  # cells
_HEIGHTS = 0.4 * np.linspace(-1, 1, 11) * np.abs(np.linspace(-1, 1, 11))  # about the fix, of the map's width
_MAX_REACH_M = 10.0


class ErrorMap(NamedTuple):
    x: Floats
    y: Floats
    cost: Floats  # [y, x]: roughly the χ² at the best height, above its least


def error_map(
    rows: Observations, errors: ErrorModel, wiring: int, centre: Floats, width: float, z: float
) -> ErrorMap:
    """Over a square about `centre`, for one antenna's `rows` and a fix at the height `z`."""
    x, y = centre[:2, None] + np.linspace(-0.5, 0.5, _SIDE) * width
    grid, heights = GridSearch(rows, errors), z + _HEIGHTS * width
    layers = [
        grid.cost_map(wiring, np.reshape(np.meshgrid(x, y, height), (3, -1)).T)
        for height in heights[heights <= max(z, rows.position[:, 2].max())]
    ]
    cost = np.min(layers, axis=0).reshape(_SIDE, _SIDE)
    return ErrorMap(x, y, cost - cost.min())


def map_of_points(points: Points, fix: Fix) -> ErrorMap | None:
    """Of the points that the fix used, over a square that holds them and it. None if it has no position."""
    names = set(fix.used)
    used = np.array([name in names for name in points.names], bool)
    if not used.any():
        return None
    beacon, reach = np.array([fix.x, fix.y, fix.z]), min(fix.radius95 or 0, _MAX_REACH_M)
    away = np.linalg.norm(points.positions - beacon, axis=1)
    shown = points.positions[away <= 2 * away[used].max(), :2]  # not one set aside for a mistyped place
    corners, rows = np.vstack([shown, beacon[:2] - reach, beacon[:2] + reach]), points.rows[used]
    axes = next((note.values["axes"] for note in fix.reason_codes if note.code == Reason.WIRING), (1, 2, 3))
    return error_map(
        rows[spread(rows.position, MAP_OBSERVATIONS)],
        ErrorModel(),
        (WIRINGS @ (1, 2, 3)).tolist().index(list(axes)),
        (corners.min(axis=0) + corners.max(axis=0)) / 2,
        1.2 * np.ptp(corners, axis=0).max() + 1,
        beacon[2],
    )
