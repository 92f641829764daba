"""What the points say beyond the fix: how well other places fit, and where to measure next."""

from typing import NamedTuple

import numpy as np

from avaloc.arrays import Floats
from avaloc.localizer.fit import grid, model
from avaloc.localizer.fit.data import WIRINGS, prepare
from avaloc.localizer.fit.evidence import snow_plane
from avaloc.localizer.points import Points
from avaloc.records import Fix

MAP_SCATTER = 0.05  # the error of each component that the map's χ² assumes, as a fraction of |B|
_MAP_POINTS = 12
_MAP_SIDE = 61
_MAP_HEIGHTS = 0.55 * np.linspace(-1, 1, 17) * np.abs(np.linspace(-1, 1, 17))  # of the map's width
_MAX_REACH_M = 10.0
_RING_M = (1.0, 2.0, 3.0)
_CLEARANCE_M = 1.0


class ErrorMap(NamedTuple):
    x: Floats
    y: Floats
    cost: Floats  # [y, x]: χ² at the best height, above its least


def error_map(points: Points, fix: Fix) -> ErrorMap | None:
    """Of the points that the fix used, over a square that holds them and it. None if it has no position."""
    names = set(fix.used)
    used = np.array([name in names for name in points.names], bool)
    if not used.any():
        return None
    beacon, reach = np.array([fix.x, fix.y, fix.z]), min(fix.radius95 or 0, _MAX_REACH_M)
    away = np.linalg.norm(points.positions - beacon, axis=1)
    shown = points.positions[away <= 2 * away[used].max(), :2]  # not one set aside for a mistyped place
    corners, points = np.vstack([shown, beacon[:2] - reach, beacon[:2] + reach]), points.take(used)
    width = 1.2 * np.ptp(corners, axis=0).max() + 1
    x, y = (corners.min(axis=0) + corners.max(axis=0))[:, None] / 2 + np.linspace(
        -0.5, 0.5, _MAP_SIDE
    ) * width
    data, origin, _ = prepare(points.take(points.spread(_MAP_POINTS)))
    whitening = 1 / np.sqrt(data.noise + (MAP_SCATTER * data.level[:, None]) ** 2)
    # The map must assume the wiring that the fix does, which is the one that fits best there.
    wirings = data.rows(np.arange(len(WIRINGS))) * whitening[..., None]
    values, there = data.values * whitening, (beacon - origin)[:, None]
    rows = min(wirings, key=lambda rows: grid.costs(data.positions, rows, values, there)[0][0])
    plane = np.reshape(np.meshgrid(x, y, beacon[2]), (3, -1)) - origin[:, None]
    heights = _MAP_HEIGHTS * width
    heights = heights[heights <= max(0, points.positions[:, 2].max() - beacon[2])]
    lifts = np.outer(heights, (0, 0, 1))[..., None]
    layers = [grid.costs(data.positions, rows, values, plane + lift)[0] for lift in lifts]
    cost = np.min(layers, axis=0).reshape(len(y), len(x))
    return ErrorMap(x, y, cost - cost.min())


def ring_around(positions: Floats, centre: Floats) -> Floats:
    """Places on the snow 1 to 3 m from `centre` and clear of `positions`, the clearest first."""
    angles = np.arange(16) * np.pi / 8
    flat = centre[:2] + np.vstack(
        [radius * np.column_stack([np.sin(angles), np.cos(angles)]) for radius in _RING_M]
    )
    middle, slope, _, _ = snow_plane(positions[None], np.ones((1, len(positions))))
    places = np.column_stack([flat, middle[0, 2] + (flat - middle[0, :2]) @ slope[0]])
    gap = np.linalg.norm(flat[:, None] - positions[:, :2], axis=-1).min(axis=1)
    order = np.argsort(-gap, kind="stable")
    return places[order[gap[order] >= min(_CLEARANCE_M, gap.max())]]


def most_telling(places: Floats, positions: Floats, beacon: Floats, axis: Floats) -> Floats:
    """The one of `places` that, added to `positions`, leaves the least horizontal variance."""
    offsets, rows = (np.vstack([positions, places]) - beacon)[None], np.eye(3)
    response = model.response(offsets, rows)
    slopes = np.concatenate([model.gradient(offsets, rows, axis[None]), response], axis=-1)[0]
    slopes /= np.linalg.norm(response[0] @ axis, axis=-1)[:, None, None] + 1e-30
    information = slopes.transpose(0, 2, 1) @ slopes
    after = np.linalg.inv(
        model.regular(information[: len(positions)].sum(axis=0) + information[len(positions) :])
    )
    return places[np.argmin(after[:, 0, 0] + after[:, 1, 1])]
