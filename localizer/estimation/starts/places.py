"""Fresh hypotheses of where the beacon is."""

import math

import numpy as np

from avaloc import dipole, ground
from avaloc.arrays import Floats, dot, transposed
from avaloc.standard import TYPICAL_MOMENT_AM2

from ..data import trajectory
from ..data.observations import Observations
from ..data.snow import snow_plane
from ..data.window import Window
from ..factors.field import outlier_log_density
from ..factors.field_model import Prediction
from ..states import HEADING, WIRINGS, Component, Fault, Hypotheses, Node
from .grid import FIELD_ERROR, GridSearch, Starts, Trials

_MIRROR_MISFIT = 0.3  # of each component, at a mirror image that is worth a descent
_PROMISING = 9.0  # in rough log evidence for each five points: twice what a rival needs to matter
_SAME_START = 0.15  # of the range
_EQUATOR, _RETRACED = 0.15, 16  # the cosine within which a place is on it; observations
_BEARINGS = np.radians(np.arange(0, 360, 60))
_CONDUCTIVITIES, _INVERTED = (3e-4, 5e-3, 3e-3), (False, False, True)


def blank(window: Window, count: int) -> Hypotheses:
    """Hypotheses with no fault, no outlier, and as yet no beacon."""
    h = Hypotheses.zeros(count, rows=len(window), node=window.path_size)
    h.kept, h.variance_scale, h.buried = True, 1.0, 1.0
    h.ground[..., :2] = np.log([window.errors.conductivity_s_m, window.errors.clearance_m])
    return h


def seeded(window: Window, starts: Starts, antenna: int = 0, like: Hypotheses | None = None) -> Hypotheses:
    """From the grid search's starts. The ground, and other beacons and antennas, are as in `like`."""
    h = blank(window, len(starts.cost))
    h.gain, moment = starts.log_gain[:, None, None], starts.moment
    if like is not None:
        h.position = like.position
        h.moment = like.moment
        h.gain = like.gain
        h.wiring = like.wiring
        h.ground = like.ground
        h.faults = like.faults & Fault.IQ_SWAP.value
        moment = moment * np.exp(starts.log_gain - like.gain[antenna, 0])[:, None]
    h.position[:, 0], h.moment[:, 0], h.wiring[:, antenna] = starts.position, moment, starts.wiring
    if window.navigated and like is not None:
        h.path = like.path
    elif window.navigated:
        trajectory.init_sensor_errors(window, h, np.arange(len(window)))
    freedom = np.maximum(3 * starts.used.sum(axis=1) - 6, 1)
    h.variance_scale[:, Component.SCATTER] = (
        1 + starts.cost * (FIELD_ERROR / window.errors.scatter) ** 2
    ) / freedom
    return h


def with_antenna_of(best: Hypotheses, h: Hypotheses) -> Hypotheses:
    """Fresh places, with the response that `best` has learnt. Without it they would lose."""
    if not (best.has(Fault.ANTENNA) and len(h)):
        return h
    learnt = h.copy()
    learnt.response = best.response
    learnt.phase = best.phase
    learnt.faults = learnt.faults & ~Fault.IQ_SWAP.value | best.faults & (Fault.ANTENNA | Fault.IQ_SWAP).value
    return learnt


def around(window: Window, like: Hypotheses | None) -> Hypotheses:
    """On a ring about the latest observation, over poor and over good ground.

    Far out the ground can turn the field through a right angle, which the grid search cannot follow.
    """
    row = window.rows[window.order[-1]]
    bearing, kind = (np.ravel(each) for each in np.meshgrid(_BEARINGS, range(len(_CONDUCTIVITIES))))
    conductivity, inverted = np.take(_CONDUCTIVITIES, kind), np.take(_INVERTED, kind)
    level = row.range * np.column_stack([np.sin(bearing), np.cos(bearing)])
    slope = snow_plane(window.rows.position[None] - row.position, window.own[None]).slope[0]
    drop = window.errors.antenna_height_m + window.errors.burial_m
    offsets, up = -np.column_stack([level, level @ slope - drop]), ground.normal(slope)
    response = dipole.response(offsets) + ground.response(
        offsets, conductivity, window.errors.clearance_m, up
    )
    wiring = np.full(len(offsets), 0 if like is None else like.wiring[row.antenna])
    field = row.to_world @ WIRINGS[wiring[0]].T @ (row.direction + 1j * row.quadrature)
    moment = dipole.major_axis(
        np.linalg.inv(np.where(inverted[:, None, None], response.conj(), response)) @ field
    )
    size = np.sqrt(dot(moment, moment)) / TYPICAL_MOMENT_AM2
    log_gain = np.log(size * row.strength / dipole.MU0_4PI)
    nothing = np.zeros((len(size), 1))
    starts = Starts(row.position - offsets, moment / size[:, None], log_gain, wiring, nothing, nothing[:, 0])
    h = seeded(window, starts, int(row.antenna), like)
    h.ground[:, 0] = 0, math.log(window.errors.clearance_m), *slope
    h.ground[:, 0, 0], h.faults = np.log(conductivity), inverted * Fault.IQ_SWAP.value
    return h


def mirror_images(window: Window, rows: Observations, best: Hypotheses, wiring: int) -> Starts:
    """Where other wirings would put the beacon, if the observations lie symmetrically enough to allow it.

    `rows` are few, and kept by `best`, which has this `wiring`.
    """
    grid, others = GridSearch(rows, window.errors), np.delete(np.arange(len(WIRINGS)), wiring)
    nearest = rows[grid.order[0]]
    turn = nearest.to_world @ transposed(WIRINGS[others]) @ WIRINGS[wiring] @ nearest.to_world.T
    offsets = rows.position - nearest.position
    turn *= np.copysign(1.0, np.einsum("wij,ij->w", turn, offsets.T @ offsets))[:, None, None]
    position = nearest.position + turn @ (best.position[0] - nearest.position)
    limit = (3 * len(rows) - 6) * (_MIRROR_MISFIT / FIELD_ERROR) ** 2
    trials = Trials.of(np.arange(len(rows)), wiring=others)
    return grid.descend(trials, np.arange(len(others)), position, turn @ best.moment[0], limit)


def across_the_equator(window: Window, best: Hypotheses) -> Hypotheses:
    """The path since it was last overhead, mirrored in the upright plane of the moment; or nothing.

    On the dipole's equator the field is the same all round its axis, so only the path tells the sides apart.
    """
    h, rows = best[None].copy(), window.order[-_RETRACED:]
    offsets, axis = window.rows.position[rows] - best.position[0], best.moment[0]
    cosine = offsets @ axis / np.sqrt(dot(offsets, offsets) * dot(axis, axis))
    if abs(cosine[-1]) > _EQUATOR or math.hypot(*axis[:2]) < abs(axis[2]):
        return h[:0]
    side = np.array([axis[1], -axis[0], 0]) / math.hypot(*axis[:2])
    since = len(rows) - int(np.append(np.abs(cosine[::-1]) > _EQUATOR, True).argmax())
    aside = offsets @ side
    since += int(np.abs(aside[since:]).argmin())
    h.path[0, rows[since:], :HEADING] += 2 * np.outer(aside[since:], side)
    velocity = h.path[0, rows[since:], Node.VELOCITY.part]
    h.path[0, rows[since:], Node.VELOCITY.part] = velocity - 2 * np.outer(velocity @ side, side)
    return h


def sifted(window: Window, h: Hypotheses) -> Hypotheses:
    """Keep what agrees with each hypothesis. The median misfit is blind to what does not."""
    rows = window.rows
    with np.errstate(all="ignore"):
        prediction = Prediction(window, h)
        field, h.range = prediction.field.real, prediction.range.min(axis=1)
        error = np.copysign(1.0, dot(window.sign_probe, field))[..., None] * rows.direction - field
        power = dot(field, field)
        misfit2 = dot(error, error) / (power + np.einsum("nii->n", rows.noise) / FIELD_ERROR**2)
        order = np.argsort(misfit2, axis=1)
        middle = (rows.share[order].cumsum(axis=1) > rows.share.sum() / 2).argmax(axis=1)
        typical2 = np.take_along_axis(misfit2, order, axis=1)[np.arange(len(h)), middle]
    # The median is 1.5 σ, and a right vector is rarely over three times that.
    h.kept = ~(misfit2 > np.maximum(9 * typical2, window.errors.gross_error**2)[:, None])
    h.variance_scale[:, Component.SCATTER] = np.maximum(typical2 / 2.4 / window.errors.scatter**2, 0.1)
    return h


def promising(window: Window, h: Hypotheses, leader: Hypotheses | None = None) -> Hypotheses:
    """Those whose scatter and outliers leave them a chance, also against `leader`; the likeliest first."""
    rough, count = _rough_evidence(window, h), h.kept.shape[1]
    best = rough.max()
    if leader is not None and leader.buried > 0.5:
        best = max(best, _rough_evidence(window, leader))
    order = np.argsort(-rough, kind="stable")
    return h[order[rough[order] > best - _PROMISING * max(1, count / 5)]]


def distinct(h: Hypotheses) -> Hypotheses:
    """The first at each place, for each wiring."""
    apart = h.position[:, None, 0] - h.position[:, 0]
    same = dot(apart, apart) < (_SAME_START * h.range[:, None]) ** 2
    return h[~np.triu(same & (h.wiring[:, None, 0] == h.wiring[:, 0]), 1).any(axis=0)]


def _rough_evidence(window: Window, h: Hypotheses) -> Floats:
    kept = h.kept.sum(axis=-1)
    outliers = (h.kept.shape[-1] - kept) * outlier_log_density(np.ones(1), window.errors)
    return outliers + (6 - 3 * kept) * np.log(window.scatter(h) * math.sqrt(2 * math.pi * math.e))
