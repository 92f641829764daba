"""From explanations to a fix: its status, and in words what stands in the way of `located`."""

from dataclasses import dataclass

import numpy as np

from avaloc.arrays import Floats
from avaloc.localizer.fit.data import WIRINGS, Data
from avaloc.localizer.fit.evidence import Residuals
from avaloc.localizer.fit.explain import Explanations
from avaloc.localizer.fit.model import apply
from avaloc.localizer.fit.uncertainty import CIRCLE95, uncertainty
from avaloc.localizer.points import MIN_PLACES
from avaloc.records import LOCATED_RADIUS_M
from avaloc.settings.solver import SolverSettings

RIVAL_CHANCE = 0.01  # of all explanations elsewhere together; more than this is `uncertain`
MAX_SCATTER = 0.15
MAX_WRONG_SHARE = 0.26
_PARALLEL = 0.03  # radians
_SILENT = 0.01  # of |B|


@dataclass(frozen=True)
class Verdict:
    """About the most probable explanation."""

    covariance: Floats
    radius95: float
    doubts: list[str]
    misfit: Floats  # (n,) of each point, as a fraction of the field


def judge(data: Data, found: Explanations, origin: Floats, settings: SolverSettings) -> Verdict:
    guesses = found.guesses
    residuals = Residuals(data, guesses)
    covariances, radii = uncertainty(residuals, settings)
    chance = np.exp(found.evidence - found.evidence[0])
    chance /= chance.sum()
    apart = guesses.position - guesses.position[0]
    distance = np.hypot(apart[:, 0], apart[:, 1])

    # The radius must hold 95 % of all explanations, not only of the best.
    reach = np.hypot(distance, radii)
    order = np.argsort(reach)
    radius = max(radii[0], reach[order][np.searchsorted(chance[order].cumsum(), 0.95)])

    doubts = _misfits(residuals)
    if radii[0] > LOCATED_RADIUS_M and not doubts:
        doubts.append(_wide(residuals, radii[0], settings))
    other_depth = np.abs(apart[:, 2]) > max(2 * LOCATED_RADIUS_M, 3 * np.sqrt(covariances[0, 2, 2]))
    rivals = (distance > max(LOCATED_RADIUS_M, radii[0])) | other_depth
    if chance[rivals].sum() > RIVAL_CHANCE and residuals.scatter[0] <= MAX_SCATTER:
        x, y, z = guesses.position[np.argmax(chance * rivals)] + origin
        doubts.append(f"a rival solution at ({x:z.2f}, {y:z.2f}, {z:z.2f}) also fits: measure another point")
    if radius > LOCATED_RADIUS_M and not doubts:
        doubts.append(_wide(residuals, radius, settings))
    return Verdict(covariances[0], float(radius), doubts, residuals.misfit()[0])


def _misfits(residuals: Residuals) -> list[str]:
    """Signs that the best explanation is no sound measurement of one buried dipole."""
    wiring, scatter = residuals.guesses.wiring[0], residuals.scatter[0]
    kept, places = residuals.weight[0].sum(), residuals.data.share.sum()
    if blind := _blind(residuals):
        return [blind]
    if scatter > MAX_SCATTER:
        return [
            f"the vectors miss the best dipole by {min(scatter, 9.99):.0%}: check for swapped or reversed "
            "channels, wrong headings or coordinates, and a second beacon"
        ]
    doubts = []
    if wiring:
        doubts.append(
            f"the channels look swapped or reversed: the vectors fit if {_describe(WIRINGS[wiring])}, "
            "which this position assumes; check the wiring"
        )
    if residuals.buried()[0] < 0.02:
        doubts.append("the source lies above the points: look for a rescuer's beacon, or a reversed channel")
    if places - kept > 1e-6 and (kept < MIN_PLACES + 0.5 or places - kept > MAX_WRONG_SHARE * places):
        doubts.append("too few points agree to be sure which are wrong: measure those set aside again")
    return doubts


def _blind(residuals: Residuals) -> str:
    """A faulty antenna or a distant source, which a beacon level with a ring of points would mimic."""
    data = residuals.data.take(residuals.guesses.kept[0])
    channels = apply(data.axes.transpose(0, 2, 1), data.values)
    channels /= np.linalg.norm(channels, axis=1, keepdims=True)
    predicted = residuals.predicted[0] / np.sqrt(residuals.power[0])
    directions = apply(residuals.rows[0].transpose(0, 2, 1), predicted)
    off_line = np.linalg.eigvalsh(directions.T @ directions / len(directions))[:2].sum()
    if off_line < (_PARALLEL + min(residuals.scatter[0], MAX_SCATTER)) ** 2:
        return "poor geometry, the field points the same way everywhere: spread out, and check the channels"
    if (silent := np.flatnonzero(np.abs(channels).max(axis=0) < _SILENT)).size:
        return f"channel {silent[0] + 1} reads nothing at any point: check it, or measure off this line"
    return ""


def _describe(wiring: Floats) -> str:
    sides = [("right", "left"), ("forward", "back"), ("up", "down")]
    changed = [(i, int(np.abs(row).argmax()), row.sum() < 0) for i, row in enumerate(wiring) if row[i] != 1]
    return " and ".join(f"channel {i + 1} points {sides[axis][int(flip)]}" for i, axis, flip in changed)


def _wide(residuals: Residuals, radius: float, settings: SolverSettings) -> str:
    """Why one solution is too loose."""
    offsets = residuals.offsets[0, residuals.guesses.kept[0], :2]
    bearings = np.sort(np.arctan2(*offsets.T))
    thin, long = np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(offsets.T))))
    if CIRCLE95 * settings.position_error_m > LOCATED_RADIUS_M:
        cause = "the points' own positions are too rough: use a tape or RTK"
    elif long < 0.15 * np.sqrt(residuals.range2[0].min()):
        cause = "poor geometry, the points are too close together: measure 1 to 4 m around the estimate"
    elif thin < 0.1 * long:
        cause = "poor geometry, the points lie along a line: measure to the side of it"
    elif np.diff(bearings, append=bearings[0] + 2 * np.pi).max() > np.pi:
        cause = "poor geometry, the points are all on one side: measure around the estimate"
    else:
        cause = "the points are too few for their errors: measure more, nearer to the estimate"
    return f"radius95 is {radius:.2f} m; {cause}"
