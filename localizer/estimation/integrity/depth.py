"""How much snow lies over the beacon, when the antenna's own height over the snow is unknown too.

The antenna's height is the snow's plus the searcher's posture. The snow is a Gaussian process. The posture is
the carrying height until the searcher kneels, rises or puts the rig down, and each such change is a step.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from avaloc.arrays import Bools, Floats

from ..data.snow import SLOPE, snow_plane
from ..data.window import Window
from ..states import Hypotheses

UPRIGHT_BEYOND_M = 4.0  # courses teach to kneel at 3 m

_REACH_M = 5.0  # from further off, the track says nothing of the snow over the beacon
_PLANE_M = 100.0  # snow that is further off says nothing, and would only spoil the arithmetic
_FLYING_M_S = 2.5  # these three are beyond anyone on foot in debris
_CLIMBING_M_S = 0.7
_UNEVEN_M = 1.2
_HANDHELD_M = 2.0
_MOST_CHANGES = 3  # kneeling, rising, and putting the rig down


class Cover(NamedTuple):
    depth: float
    variance: float  # of the snow's height alone


def is_upright(window: Window, best: Hypotheses) -> Bools:
    """(n,): the observations from so far off that nobody kneels there."""
    return window.own & (np.hypot(*(window.rows.position - best.position[0]).T[:2]) > UPRIGHT_BEYOND_M)


def cover(window: Window, best: Hypotheses) -> Cover | None:
    """None if the track has not come near enough, or was flown at a height that nobody has stated."""
    errors = window.errors
    rows = window.rows[window.order]
    offsets = rows.position - best.position[0] - np.outer(rows.lift, (0, 0, 1))
    distance = np.hypot(*offsets.T[:2])
    height = errors.antenna_height_m + rows.lift[distance.argmin()]
    if distance.min() > max(_REACH_M, 1.5 * height) or _is_flown(window, offsets):
        return None

    is_about = distance < _PLANE_M + distance.min()
    rows = rows[is_about]
    offsets = offsets[is_about]
    distance = distance[is_about]
    places = np.vstack([offsets[:, :2], (0, 0)])  # and last, over the beacon
    cov = _snow_covariance(window, places)
    placing = errors.placing_error * np.linalg.norm(offsets, axis=1)
    white = errors.sway_m**2 + (placing**2 if window.navigated else rows.position_var[:, 1])
    cov[:-1, :-1] += np.diag(white)
    heights = offsets[:, 2] - errors.antenna_height_m
    if errors.antenna_height_m > _HANDHELD_M or rows.lift.any():
        return _kriged(cov, heights)
    return _with_postures(window, cov, heights, distance)


def _is_flown(window: Window, offsets: Floats) -> bool:
    rows = window.rows[window.order]
    nearest = np.hypot(*offsets.T[:2]).argmin()
    is_fast = math.hypot(*rows.velocity[nearest]) > _FLYING_M_S
    is_climbing = np.abs(rows.velocity[:, 2]).max() > _CLIMBING_M_S
    if (is_fast or is_climbing) and window.errors.antenna_height_m < _HANDHELD_M and not rows.lift.any():
        return True
    return window.navigated and snow_plane(offsets[None], np.ones((1, len(rows)))).variance[0] > _UNEVEN_M**2


def _snow_covariance(window: Window, places: Floats) -> Floats:
    """A plane of any height, on which the snow undulates and the debris lies."""
    errors = window.errors
    apart2 = ((places[:, None] - places) ** 2).sum(axis=-1)
    cov = 100.0**2 + SLOPE**2 * places @ places.T
    cov += errors.undulation_m**2 * np.exp(-apart2 / errors.undulation_length_m**2 / 2)
    return cov + errors.debris_m**2 * np.exp(-apart2 / errors.debris_length_m**2 / 2)


def _kriged(cov: Floats, heights: Floats) -> Cover:
    weights = np.linalg.solve(cov[:-1, :-1], cov[-1, :-1])
    return Cover(max(float(weights @ heights), 0.0), max(float(cov[-1, -1] - weights @ cov[-1, :-1]), 0.0))


def _with_postures(window: Window, cov: Floats, heights: Floats, distance: Floats) -> Cover:
    """Take in the likeliest change for as long as one is likelier than none. The others widen the result."""
    errors = window.errors
    count = len(heights)
    steps = np.tri(count)[:, 1:]  # (n, n − 1): each column is a change before one observation
    # A change takes a second or two, so one observation may catch it halfway.
    steps = np.hstack([steps, steps - np.eye(count)[:, 1:] / 2])
    is_near = np.tile(np.minimum(distance[1:], distance[:-1]) < UPRIGHT_BEYOND_M, 2)
    steps = (steps * (distance < 2 * UPRIGHT_BEYOND_M)[:, None])[:, is_near]  # who walks off has risen
    doubt = 0.0
    for changes in range(_MOST_CHANGES if steps.size else 0):
        # The first change goes down from the carrying height, and the later ones either way.
        mean = -errors.kneeling_share * errors.antenna_height_m if changes == 0 else 0.0
        sigma = errors.kneeling_spread_m if changes == 0 else errors.antenna_height_m / 2 + 1e-3
        solved = np.linalg.solve(cov[:-1, :-1], steps)
        precision = (steps * solved).sum(axis=0) + sigma**-2
        size = (heights @ solved + mean / sigma**2) / precision
        log_odds = (size**2 * precision - (mean / sigma) ** 2 - np.log(precision * sigma**2)) / 2
        log_odds += math.log(errors.posture_odds / steps.shape[1])
        if changes == 0:
            log_odds += log_ndtr(-size * np.sqrt(precision))
        chances = np.exp(np.append(log_odds, 0) - max(log_odds.max(), 0))
        chances /= chances.sum()
        shifts = np.append(-size * (cov[-1, :-1] @ solved), 0)  # of the depth
        chosen = int(chances[:-1].argmax()) if chances[-1] < 0.5 else -1
        doubt += float(chances @ (shifts - shifts[chosen]) ** 2)
        if chosen < 0:
            break
        heights = heights - mean * steps[:, chosen]
        cov[:-1, :-1] += sigma**2 * np.outer(steps[:, chosen], steps[:, chosen])
    found = _kriged(cov, heights)
    return Cover(found.depth, found.variance + doubt)
