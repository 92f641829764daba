"""From ranked hypotheses to a radius, and the one rule for `located`."""

import math
from dataclasses import dataclass

import numpy as np

from avaloc.arrays import Floats, dot, transposed
from avaloc.records import LOCATED_RADIUS_M, Fix, Note

from ..data.sensors import measured
from ..data.window import Window
from ..solve.ranking import chances, evidence_sigma, evidence_with_flat_wiring_prior, view
from ..states import Component, Fault, Hypotheses
from . import diagnosis

CIRCLE95 = (-2 * math.log(0.05)) ** 0.5  # standard deviations that hold 95 % in two dimensions
RISK = 0.01  # of all explanations that would put the beacon elsewhere, over a whole search
LOOKS_PER_WALK = 30  # a walk is judged at every pulse, so each look gets this part of the risk
ALERT_M = 0.5  # a hole dug this far off misses

_ANGLES = (np.arange(8) + 0.5) * np.pi / 16


@dataclass(frozen=True)
class Assessment:
    """Of the most probable hypothesis."""

    cov: Floats
    radius95: float
    steering_radius: float  # the same, if the wiring is trusted
    reasons: list[Note]  # against `located`, the gravest first
    cautions: list[Note]


def radius95(covariance: Floats, freedom: Floats | float = 1e6) -> Floats:
    """The horizontal radius that holds 95 % of a Student distribution with this scale matrix (..., 3, 3)."""
    small, large = np.moveaxis(np.maximum(np.linalg.eigvalsh(covariance[..., :2, :2]), 1e-30), -1, 0)
    nu = np.asarray(freedom)[..., None]
    spread = nu * (large[..., None] * np.cos(_ANGLES) ** 2 + small[..., None] * np.sin(_ANGLES) ** 2)
    r2 = (spread * (0.05 ** (-2 / nu) - 1)).mean(axis=-1, keepdims=True)  # exact for a circle
    for _ in range(3):  # Newton's method on the logarithm of the chance of lying outside
        outside = (1 + r2 / spread) ** (-nu / 2)
        mean = outside.mean(axis=-1, keepdims=True)
        r2 = r2 + np.log(mean / 0.05) * mean / (outside * nu / 2 / (spread + r2)).mean(axis=-1, keepdims=True)
    return np.sqrt(r2[..., 0])


def assess(window: Window, h: Hypotheses, relative: bool = False) -> Assessment:
    """A fix is `located` if its best hypothesis is sound and precise, and its rivals are within the risk.

    A `relative` one is that of the beacon as seen from the antenna, which the track's offset cannot move.
    """
    best, track = h[0], _track_variance(window, h) * (not relative)
    place, fitted, antenna = view(h, relative)
    covs, radii = _spreads(window, h, fitted, antenna, track)
    apart = place - place[0]
    distance = np.hypot(apart[:, 0], apart[:, 1])
    # The poses' noise can favour one of two explanations that mimic each other: two places, or two faults.
    mimics = (h.faults == best.faults) & (h.wiring == best.wiring).all(axis=1) & (distance > 0)
    mimics |= h.has(Fault.MOVING) & (best.faults > 0) & (distance > 0)
    doubted = evidence_with_flat_wiring_prior(window, h) + mimics * evidence_sigma(window)
    chance, open_minded = chances(h.evidence), chances(np.minimum(doubted, doubted[0]))
    steering = _holding(distance, radii, chance)
    radius = max(steering, _holding(distance, radii, open_minded))

    elsewhere = distance > max(LOCATED_RADIUS_M, radii[0])
    elsewhere |= np.abs(apart[:, 2]) > max(ALERT_M, 3 * math.sqrt(covs[0, 2, 2]))
    astray = np.exp(-((np.maximum(ALERT_M - distance, 0) * CIRCLE95 / radii) ** 2) / 2)
    risk = np.maximum(chance, open_minded) * np.where(elsewhere | h.has(Fault.MOVING), 1, astray)
    risk[0] = 0

    # On a path that is solved for whole, the factor is that of the drift's steps, and not of its size.
    drift = 1 if window.navigated else max(best.variance_scale[Component.DRIFT], 1)
    error = max(math.sqrt(track[0, 0] * drift), window.errors.position_error_m)
    reasons = diagnosis.misfits(window, best)
    if radii[0] > LOCATED_RADIUS_M and not reasons:
        reasons.append(diagnosis.too_wide(window, best, radius, error))
    if (
        risk.sum() > RISK / (LOOKS_PER_WALK if window.walking else 1)
        and window.scatter(best) <= diagnosis.MAX_SCATTER
    ):
        worst = int(np.argmax(risk))
        if elsewhere[worst] or not reasons:
            reasons.append(diagnosis.rival(best, h[worst], apart[worst], bool(elsewhere[worst])))
    if radius > LOCATED_RADIUS_M and not reasons:
        reasons.append(diagnosis.too_wide(window, best, radius, error))
    reasons = reasons or diagnosis.unfounded(window, best, radius, CIRCLE95 * window.errors.metal_m)
    # On a walk the covariance is drawn as the search area, so it grows with the radius.
    cov = covs[0] + (np.einsum("k,ki,kj->ij", open_minded, apart, apart) if window.walking else 0)
    return Assessment(cov, radius, steering, reasons, diagnosis.cautions(window, best, radius))


def describe(fix: Fix, window: Window, best: Hypotheses, assessment: Assessment) -> None:
    """Fill in what the best hypothesis says of the beacon."""
    fix.x, fix.y, fix.z = best.position[0].tolist()
    axis = diagnosis.current_moment(window, best)
    fix.axis = (axis / math.hypot(*axis) * np.sign(axis[np.abs(axis).argmax()])).tolist()
    fix.moment, fix.cov, fix.radius95 = (
        diagnosis.moment_size(window, best),
        assessment.cov.tolist(),
        assessment.radius95,
    )


def _holding(distance: Floats, radii: Floats, chance: Floats) -> float:
    """The radius about the best hypothesis that holds 95 % of them all."""
    reach = np.where(distance > radii, distance + radii, np.hypot(distance, radii))
    order = np.argsort(reach)
    return float(max(radii[0], reach[order][np.searchsorted(chance[order].cumsum(), 0.95)]))


def _spreads(
    window: Window, h: Hypotheses, fitted: Floats, antenna: Floats, track: Floats
) -> tuple[Floats, Floats]:
    """The covariance (k, 3, 3) and `radius95` (k,) of each hypothesis, with the errors that no fit shows."""
    # Few observations cannot tell an antenna's error from scatter, which then stands for both. Adding them
    # would count twice, so along each axis the larger of the two holds.
    excess, axes = np.linalg.eigh(window.errors.antenna_error**2 * antenna - fitted)
    cov = fitted + (axes * np.maximum(excess, 0)[:, None]) @ transposed(axes)
    radii = radius95(np.stack([fitted, cov]), np.stack([h.dof, np.full(len(h), 1e6)])).max(axis=0)
    offset = track * (window.errors.offset_share if window.walking else 1)
    if window.navigated:  # whose fit holds a rough track's offset, less what a quick drift averages out
        held = np.column_stack([(cov[:, 0, 0] + cov[:, 1, 1]) / 2, cov[:, 2, 2]])
        averaged = np.minimum(track, _best_sensor_variance(window)) - held
        offset = np.maximum(np.minimum(offset, window.errors.rough_position_m**2), averaged)
    offset = np.maximum(offset, window.errors.position_error_m**2)
    if window.walking:
        offset = offset + window.errors.metal_m**2
    return cov + offset[:, [0, 0, 1], None] * np.eye(3), np.hypot(radii, CIRCLE95 * np.sqrt(offset[:, 0]))


def _best_sensor_variance(window: Window) -> Floats:
    """Horizontal and vertical. Searchers who walk apart have a sensor each."""
    placed = measured(window.sensed.position)
    if not placed.any():
        return np.zeros(2)
    return window.rows.position_var[placed].min(axis=0) / len(np.unique(window.sensed.company[placed]))


def _track_variance(window: Window, h: Hypotheses) -> Floats:
    """(k, 2): of the best poses near the beacon, horizontal and vertical, as the observations bear it out."""
    variance = window.rows.position_var
    if not window.walking:
        return np.tile(variance.max(axis=0), (len(h), 1))
    offsets = window.rows.position - h.position[:, :1]
    near = (dot(offsets, offsets) <= (2 * h.range[:, None]) ** 2) & h.kept & window.own
    return np.where(near[..., None], variance, variance.max(axis=0)).min(axis=1)
