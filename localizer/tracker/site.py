"""What places say about two signals being one transmitter's, as likelihood ratios for `identity`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from avaloc import dipole
from avaloc.arrays import Floats, dot
from avaloc.records import Fix, Pulse

from ..estimation import (
    CIRCLE95,
    ErrorModel,
    Observations,
    joined,
    observation,
    place_of,
    rough_range,
    usable,
    world_field,
)
from .evidence import Behaviour, ratio

_TWIN_M = 50.0  # the span of a second unit's place, along each level axis
_REACH = 2.0  # times the range that a pulse's strength suggests
_ELSEWHERE = 1e-4  # one beacon is out of its own reach, or located twice apart, only by a gross fault
_MISFIT = 0.03  # of the fixes are wrong, or their beacon has since been turned

_VIEWS = 12  # the latest pulses
_VIEW_ERROR = 0.08  # of the field, new with each pulse: a swaying hand, and an antenna that is a little off
_COMPASS_RAD = 0.3  # between two rigs' compasses
_GAIN, _UNKNOWN_GAIN = 0.2, 3.0  # likewise their gains, in tesla and in any other unit
_MOMENT_ERROR = 0.1  # of a fix's, however small its radius
_TWIN_RANGE, _TWIN_MOMENT = 0.5, 0.6  # per axis, for a second unit that is about as loud
_LINEAR = 0.25  # of the range: a larger error of place is beyond a linear model
_STEP_M = 1e-3


class Site(NamedTuple):
    """What is known of where a transmitter lies."""

    fix: Fix | None  # if it has one on the world's map
    pulses: Sequence[Pulse]  # the latest, in order of time


class _Disc(NamedTuple):
    centre: tuple[float, float]
    radius: float


def same_site(a: Site, b: Site, errors: ErrorModel) -> float:
    """1 if either has no position sensor."""
    a, b = sorted((a, b), key=lambda site: site.fix.radius95 or 0.0 if site.fix else math.inf)
    ours, theirs = _reach(a, errors), _reach(b, errors)
    if ours is None or theirs is None:
        return 1.0
    if math.dist(ours.centre, theirs.centre) > 1.5 * (ours.radius + theirs.radius):
        return _ELSEWHERE
    if a.fix is None:
        return max(_overlap(ours, theirs), 1.0)
    nearby = max(_overlap(_disc(a.fix), theirs), 1.0)
    by_fixes = _overlap(_disc(a.fix), _disc(b.fix)) if b.fix else 1.0
    if by_fixes < 2 * _MISFIT and b.fix and a.fix.status == b.fix.status == "located":
        return _ELSEWHERE
    by_field = _dipole_ratio(a.fix, b.pulses, errors)
    if by_field is None:
        return by_fixes if by_fixes < 2 * _MISFIT else max(by_fixes, nearby)
    return by_field if by_field < 1 else max(by_field * nearby, by_fixes)


def _disc(fix: Fix) -> _Disc:
    return _Disc((fix.x or 0.0, fix.y or 0.0), max(fix.radius95 or 0.0, ErrorModel.rough_position_m))


def _reach(site: Site, errors: ErrorModel) -> _Disc | None:
    """Where it surely lies: by a `located` fix, or by the strength of its loudest pulse."""
    if site.fix and site.fix.status == "located":
        return _disc(site.fix)._replace(radius=errors.displacement_m)
    discs = [
        _Disc(
            (place.x, place.y),
            _REACH * rough_range(pulse) + CIRCLE95 * errors.position_error(place),
        )
        for pulse in site.pulses
        if (place := place_of(pulse)) and any(pulse.b)
    ]
    return min(discs, key=lambda disc: disc.radius, default=None)


def _overlap(a: _Disc, b: _Disc) -> float:
    sigma = math.hypot(a.radius, b.radius) / CIRCLE95
    cases = Behaviour(0.7, sigma), Behaviour(0.3 - _MISFIT, 2 * sigma)
    return ratio(math.dist(a.centre, b.centre), [_TWIN_M, _TWIN_M], *cases)


@np.errstate(all="ignore")  # wild numbers end as no evidence
def _dipole_ratio(fix: Fix, pulses: Sequence[Pulse], errors: ErrorModel) -> float | None:
    """That the fix's dipole gives the pulses' fields, against any dipole about as loud. None if untold."""
    posed = [observation(p, p.pose, errors) for p in pulses[-_VIEWS:] if p.pose and usable(p)]
    if not posed or fix.cov is None or fix.axis is None:
        return None
    rows = joined(*posed)
    offsets = rows.position - np.array([fix.x, fix.y, fix.z])  # (n, 3)
    nearest = float(np.sqrt(dot(offsets, offsets)).min())
    place_cov = np.array(fix.cov) + np.diag(rows.position_var.max(axis=0)[[0, 0, 1]])
    # The radius holds the rival solutions too.
    place_cov += np.eye(3) * max((_disc(fix).radius / CIRCLE95) ** 2 - np.trace(place_cov[:2, :2]) / 2, 0.0)
    place_error = math.sqrt(np.trace(place_cov[:2, :2]) / 2)
    if not place_error < _LINEAR * nearest:
        return None
    is_scaled = bool(fix.moment and rows.tesla.all())
    residual, by_place, by_moment, by_rig, noise = _linearised(fix, rows, offsets, is_scaled)
    moment_error = _MOMENT_ERROR + CIRCLE95 * place_error / nearest
    one = np.diag(noise) + by_rig @ by_rig.T + by_place @ place_cov @ by_place.T
    one += moment_error**2 * by_moment @ by_moment.T
    two = (
        one + (_TWIN_RANGE * nearest) ** 2 * by_place @ by_place.T + _TWIN_MOMENT**2 * by_moment @ by_moment.T
    )
    if not (np.isfinite(two).all() and np.isfinite(residual).all()):
        return None
    try:
        log_ratio = _log_density(residual, one) - _log_density(residual, two)
    except np.linalg.LinAlgError:
        return None
    return _MISFIT + (1 - _MISFIT) * math.exp(min(log_ratio, 30.0)) if math.isfinite(log_ratio) else None


def _linearised(fix: Fix, rows: Observations, offsets: Floats, is_scaled: bool) -> tuple[Floats, ...]:
    """The residual (3n,), its Jacobians (3n, k) and its own variances, each relative to the field.

    The Jacobians are by the beacon's place, its relative moment, and one sigma of each error of the rig.
    """
    size = fix.moment or 1.0
    moment = size * np.array(fix.axis)
    field = dipole.static_field(offsets, moment)
    strength = np.sqrt(dot(field, field))[:, None]
    direction, measured = field / strength, world_field(rows) / strength
    level = np.sqrt(dot(measured, measured))[:, None]
    residual = measured / level * np.copysign(1.0, dot(measured, direction))[:, None] - direction
    # In nepers, or a field that is far too weak would miss by no more than one that is twice too strong.
    residual += direction * np.log(level if is_scaled else level / np.median(level))
    by_place = [
        (dipole.static_field(offsets - _STEP_M * axis, moment) - field) / _STEP_M for axis in np.eye(3)
    ]
    by_moment = [dipole.static_field(offsets, size * axis) for axis in np.eye(3)]
    by_rig = [(_GAIN if is_scaled else _UNKNOWN_GAIN) * field, _COMPASS_RAD * np.cross([0, 0, 1], field)]
    noise = _VIEW_ERROR**2 + ErrorModel().distortion(np.sqrt(dot(offsets, offsets))) ** 2
    noise += np.einsum("nii->n", rows.noise) / 3
    if len(rows) > _VIEWS // 3:  # one pulse may be wild
        misfit = dot(residual, residual)
        noise[misfit.argmax()] += misfit.max()
    jacobians = (np.reshape(np.array(by) / strength, (len(by), -1)).T for by in (by_place, by_moment, by_rig))
    return residual.ravel(), *jacobians, np.repeat(noise, 3)


def _log_density(residual: Floats, cov: Floats) -> float:
    return -float(residual @ np.linalg.solve(cov, residual) + np.linalg.slogdet(cov)[1]) / 2
