"""The solver of Mayr, Stichler and Waizmann (2009). docs/method.md lists the misprints mended here.

The moment, the field and the line from beacon to point share a plane. For a trial (x, y), three points'
planes share a line at up to two heights. That line is the beacon's axis, which predicts the ratios of the
field strengths; the trial that predicts them best wins.
"""

import itertools
from typing import NamedTuple

import numpy as np

from avaloc.arrays import Floats, apply, dot
from avaloc.dipole import MU0_4PI
from avaloc.records import LOCATED_RADIUS_M, Fix, Note
from avaloc.settings.solver import SolverSettings
from avaloc.standard import MAX_MOMENT_AM2, MIN_MOMENT_AM2

from ... import reasons
from ...reasons import Caution, Reason
from ..data.observations import spread
from ..data.points import Points, too_few
from .batch import fit

GRID_STEPS_M = (0.20, 0.05, 0.02)
MAX_POINTS = 12  # the number of triples grows with the cube
MAX_SIDE_M = 40.0
_WINDOW_STEPS = 2  # a finer grid reaches this many coarser steps each way


class Trial(NamedTuple):
    error: float  # E of equation 10
    position: Floats
    axis: Floats
    moment: float


def mayr(points: Points, settings: SolverSettings | None = None, beacon: str = "1") -> Fix:
    """The paper's position. The method cannot judge its own result, so the status comes from `fit`."""
    heard, silent = points.audible()
    fix = reasons.reject(Fix(beacon=beacon, status="none", method="mayr"), silent)
    if hopeless := too_few(heard, fix):
        return hopeless
    used = heard.take(np.sort(spread(heard.positions, MAX_POINTS)))
    thinned = [Caution.THINNED(used=len(used), count=len(heard))] if len(used) < len(heard) else []
    if np.ptp(used.positions[:, :2], axis=0).max() > MAX_SIDE_M:
        return reasons.give(fix, [Reason.SPAN(limit=MAX_SIDE_M)], thinned)
    if (best := search(used)) is None:
        return reasons.give(fix, [Reason.NO_TRIAL()], thinned)
    fix.x, fix.y, fix.z = best.position.tolist()
    fix.axis, fix.used = best.axis.tolist(), used.names.tolist()
    fix.moment = best.moment if used.rows.tesla.all() else None
    return reasons.give(fix, _doubts(best.position, fit(heard, settings)), thinned)


def search(points: Points) -> Trial | None:
    """The best trial on three ever finer grids, the first of them over the points' rectangle."""
    low, high = points.positions[:, :2].min(axis=0), points.positions[:, :2].max(axis=0)
    best = None
    for step in GRID_STEPS_M:
        xs, ys = (np.arange(a, b + step * 0.999, step) for a, b in zip(low, high, strict=True))
        trial = _best_trial(points, np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2))
        if trial and (best is None or trial.error < best.error):
            best = trial
        if best is None:
            return None
        low, high = best.position[:2] - _WINDOW_STEPS * step, best.position[:2] + _WINDOW_STEPS * step
    return best


def _best_trial(points: Points, nodes: Floats) -> Trial | None:
    best = None
    # Complex roots and degenerate triples become NaN, which fails every check.
    with np.errstate(all="ignore"):
        b, strength = apply(points.rows.to_world, points.rows.direction), points.rows.strength
        for triple in map(list, itertools.combinations(range(len(points)), 3)):
            position, axis = _roots(points.positions[triple], b[triple], nodes)
            moments, error = _ratios(points.positions - position[:, None], axis, strength)
            valid = np.isfinite(error)
            if points.rows.tesla.all():
                valid &= ((moments >= MIN_MOMENT_AM2) & (moments <= MAX_MOMENT_AM2)).all(axis=1)
            if valid.any():
                i = np.where(valid, error, np.inf).argmin()
                if best is None or error[i] < best.error:
                    best = Trial(error[i], position[i], axis[i], float(moments[i].mean()))
    return best


def _roots(places: Floats, b: Floats, nodes: Floats) -> tuple[Floats, Floats]:
    """Equation 7: the positions over `nodes`, real and below the triple's plane, and the axis at each."""
    start = np.column_stack([nodes, np.full(len(nodes), places[0, 2])])
    # At a height h over `start` the planes' normals are u + h·v. The v are level, so h³ drops out.
    u, v = np.cross(b[:, None], places[:, None] - start), np.cross((0, 0, 1), b)[:, None]
    below, level, above = (dot(n[0], np.cross(n[1], n[2])) for n in (u - v, u, u + v))
    square, linear = (above + below) / 2 - level, (above - below) / 2
    q = -(linear + np.copysign(np.sqrt(linear**2 - 4 * square * level), linear)) / 2
    position = np.vstack([start + h[:, None] * (0, 0, 1) for h in (q / square, level / q)])

    up = np.cross(places[1] - places[0], places[2] - places[0])
    up = up / up[2] if abs(up[2]) > 1e-6 else np.array([0.0, 0.0, 1.0])
    position = position[(position - places[0]) @ up < 0]

    normals = np.cross(b[:, None], places[:, None] - position)
    lines = np.cross(normals, np.roll(normals, 1, axis=0))
    axis = lines[dot(lines, lines).argmax(axis=0), np.arange(len(position))]
    return position, axis / np.sqrt(dot(axis, axis))[:, None]


def _ratios(offsets: Floats, axis: Floats, measured: Floats) -> tuple[Floats, Floats]:
    """Equations 8 to 10: the moment that each point implies, and E."""
    r2 = dot(offsets, offsets)
    predicted = MU0_4PI * np.sqrt(1 + 3 * dot(offsets, axis[:, None]) ** 2 / r2) / (r2 * np.sqrt(r2))
    misfit = predicted[:, :, None] / predicted[:, None] - measured[:, None] / measured
    return measured / predicted, np.einsum("kij,kij->k", misfit, misfit)


def _doubts(position: Floats, check: Fix) -> list[Note]:
    if check.status != "located":
        return check.reason_codes
    apart = float(np.hypot(*(position - np.array([check.x, check.y, check.z]))[:2]))
    return [Reason.DISAGREES(distance=apart)] if apart + (check.radius95 or 0) > LOCATED_RADIUS_M else []
