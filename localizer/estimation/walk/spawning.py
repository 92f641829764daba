"""When a walk's hypotheses meet new rivals, and which. Trying all at every pulse would cost too much."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from avaloc import dipole

from ..data.observations import MIN_PLACES
from ..integrity import diagnosis
from ..record_array import joined
from ..starts import faults, places, viterbi
from ..starts.grid import GridSearch, Starts, Trials
from ..states import HEADING, WIRINGS, Component, Fault, Hypotheses
from .estimate import MAX_OBSERVATIONS, SETTLED, Estimate

_STEPS = 6
_STRAYS = (1, 2, 3, 5, 7)  # outliers in a row at which every fault is tried
_RETRIAL, _ROUTINE = 4, 10  # pulses between such trials: while something is unexplained, and otherwise
_ROUTINE_ONCE_SETTLED = 30
_EARLY = (3, 5, 8)  # observations at which a distant beacon is sought all around
_DISTANT_M = 12.0  # within which the ground does not mislead a search in free space
_NEW_GROUND = 0.3  # of the range: an observation this far from those already searched prompts a new search
_SEARCHED, _STARTS, _FINALISTS = 6, 5, 3  # observations in a search; its starts; those that go on
_KNOWN = 0.3  # of the range: a start this near a hypothesis leads to that one
_OUTLIER_COST = 10.0  # to the grid search
_UNEXPLAINED_SCATTER, _UNEXPLAINED_FACTOR = 0.025, 3.0  # a sound rig's fit reaches neither
_SHAKEN = 12.0  # on that factor for an IMU: a real multicopter's reached 32
_NEARLY_LOCATED_M = 0.3
_INERTIAL_RETRIAL, _INERTIAL_STARTS = 3, 4  # pulses between searches by `viterbi`, and the starts of each
_INHERITED = (
    Fault.COMPASS_BIAS | Fault.COMPASS_WANDER | Fault.TRACK | Fault.IQ_SWAP | Fault.DELAY | Fault.MOUNTING
)


def spawn_hypotheses(estimate: Estimate) -> Estimate:
    """With whichever new rivals the state of the search calls for."""
    if len(estimate.order) < MIN_PLACES:
        return estimate
    strays, since = estimate.unconfirmed if estimate.solved else 0, estimate.count - estimate.audited
    lasting = estimate.solved and estimate.best.has(Fault.MOVING | Fault.TRACK)
    troubled = strays in _STRAYS or (
        since >= (_ROUTINE if lasting else _RETRIAL) and is_unexplained(estimate)
    )
    lost = troubled and strays != 1  # one stray is most likely an outlier
    thorough = lost or not estimate.solved or estimate.count in _EARLY
    if estimate.window.is_inertial and not estimate.window.is_posed:
        about_to_locate = estimate.solved and not estimate.assessment.reasons and not estimate.was_located
        settled = estimate.was_located and estimate.solved and not estimate.best.faults
        if thorough or about_to_locate or (estimate.count >= estimate.viterbi_due and not settled):
            estimate = _with_places(estimate, thorough)
    elif thorough or _is_on_new_ground(estimate):
        estimate = _with_places(estimate, thorough)
    if not estimate.solved or len(estimate.order) < diagnosis.MIN_PULSES:
        return estimate

    if estimate.window.navigated and estimate.assessment.steering_radius < estimate.best.range / 2:
        estimate = estimate.settled(
            places.across_the_equator(estimate.window, estimate.best), _STEPS, sift_from=3
        )
    about_to_locate = not estimate.assessment.reasons and not estimate.located
    routine = _ROUTINE_ONCE_SETTLED if estimate.window.marginal else _ROUTINE
    due = since >= routine and estimate.assessment.steering_radius < estimate.best.range / 2
    if troubled or about_to_locate or due:
        before, estimate = estimate.best.faults, _with_faults(estimate)
        if estimate.best.faults & ~before and not lost:  # it may only have been in the wrong place
            estimate, lost = _with_places(estimate, thorough=True), True
    # A search of all wirings is the dearest, so in lasting trouble it grows rarer.
    if (
        lost
        and estimate.count >= min(1.25 * estimate.rewired, estimate.rewired + 100)
        and _is_suspect(estimate)
    ):
        estimate = replace(_from_grid(estimate, range(len(WIRINGS))), rewired=estimate.count)
    if (
        estimate.assessment.steering_radius < _NEARLY_LOCATED_M
        and not estimate.window.verified[estimate.antenna]
    ):
        estimate = _with_mirror_images(estimate)
    return estimate


def is_unexplained(estimate: Estimate) -> bool:
    if not estimate.solved or len(estimate.order) < SETTLED:
        return False
    best = estimate.best
    inflation = best.variance_scale[[Component.HEADING, Component.TILT, Component.DISTORTION]].max()
    inflation = max(inflation, best.variance_scale[[Component.GYRO, Component.ACCELERATION]].max() / _SHAKEN)
    misfits = estimate.window.scatter(best) > _UNEXPLAINED_SCATTER or inflation > _UNEXPLAINED_FACTOR
    # A free heading can stand in for a swap of channels, or for the sign of a level field.
    reversed_now = abs(best.path[estimate.order[-1], HEADING]) > math.pi / 2
    coincidence = best.has(Fault.COMPASS_WANDER) and (best.wiring.any() or reversed_now)
    return bool(misfits or best.kept.mean() < 0.8 or best.has(Fault.MOVING | Fault.TRACK) or coincidence)


def _is_suspect(estimate: Estimate) -> bool:
    """Whether the wiring may be to blame."""
    if not estimate.window.is_placed and estimate.window.rows.range.min() > _DISTANT_M:
        return False  # with the path free as well, any wiring fits from afar
    faulty = (
        estimate.best.has(~(Fault.COMPASS_BIAS | Fault.DELAY | Fault.MOUNTING)) or estimate.best.buried < 0.1
    )
    return bool(faulty or estimate.strays > 1 or is_unexplained(estimate))


def _is_on_new_ground(estimate: Estimate) -> bool:
    here = estimate.window.rows.position[estimate.order[-1]]
    range_m = math.dist(here, estimate.position)
    if range_m > 4 * estimate.best.range:
        return False  # too far out to overturn anything
    moved = np.linalg.norm(estimate.searched - here, axis=1).min(initial=np.inf)
    return moved > _NEW_GROUND * range_m or len(estimate.order) < SETTLED


def _with_places(estimate: Estimate, thorough: bool) -> Estimate:
    if estimate.window.is_inertial and not estimate.window.is_posed:
        return _by_viterbi(estimate, estimate.best.wiring[estimate.antenna] if estimate.solved else 0)
    latest = estimate.window.rows[estimate.order[-1]]
    estimate = _from_grid(estimate, [estimate.best.wiring[estimate.antenna] if estimate.solved else 0])
    if thorough and latest.has_quadrature and latest.range > _DISTANT_M:
        ring = places.around(estimate.window, estimate.best if estimate.solved else None)
        estimate = estimate.settled(ring, _STEPS, sift_from=3)
    if (
        thorough
        and is_unexplained(estimate)
        and not estimate.best.has(Fault.MOVING)
        and not estimate.window.has_imu
    ):
        estimate = _without_compass(estimate)
    return replace(estimate, searched=np.vstack([estimate.searched[-MAX_OBSERVATIONS:], latest.position]))


def _from_grid(estimate: Estimate, wirings: Sequence[int]) -> Estimate:
    rows, used = estimate.sample(_SEARCHED), np.ones(1, bool)
    if len(rows) < MIN_PLACES:
        return estimate
    if len(wirings) == 1 and len(rows) == _SEARCHED and (estimate.outliers or is_unexplained(estimate)):
        used = ~np.eye(_SEARCHED + 1, _SEARCHED, k=-1, dtype=bool)  # all, and each left out in turn
    trials = Trials.of(np.arange(len(rows)), used, wirings)
    starts = GridSearch(rows, estimate.window.errors).search(trials, _STARTS if len(wirings) == 1 else 2)
    if not len(h := _unknown(estimate, starts, _FINALISTS if len(wirings) == 1 else 2 * _FINALISTS)):
        return estimate
    h = places.sifted(estimate.window, h) if len(estimate.order) >= SETTLED else h
    if estimate.solved and len(wirings) == 1:
        h = places.with_antenna_of(estimate.best, h)
    return estimate.settled(h, _STEPS, sift_from=2)


def _by_viterbi(estimate: Estimate, wiring: int) -> Estimate:
    if len(estimate.order) < viterbi.MIN_ROWS:
        return estimate
    if estimate.solved and estimate.best.has(Fault.ANTENNA):
        h = joined(*_with_learnt_antenna(estimate, wiring))
    else:
        h = viterbi.starts(
            estimate.window, _INERTIAL_STARTS, estimate.window.rows.direction @ WIRINGS[wiring]
        )
    h.wiring[:, estimate.antenna] = wiring
    if wiring:
        h = joined(h, viterbi.starts(estimate.window, _INERTIAL_STARTS, estimate.window.rows.direction))
    before, estimate = (
        estimate.best.evidence if estimate.solved else -math.inf,
        estimate.settled(h, 2 * _STEPS, sift_from=4),
    )
    confirmed = len(estimate.hypotheses) == 1 and estimate.best.evidence < before + 2
    return replace(estimate, viterbi_due=estimate.count + _INERTIAL_RETRIAL * (2 if confirmed else 1))


def _with_learnt_antenna(estimate: Estimate, wiring: int) -> Iterator[Hypotheses]:
    """The phases hold for any place. The gains may only suit a wrong one, so they are also tried afresh."""
    best = estimate.best
    rows = estimate.window.rows
    sense = -1 if best.has(Fault.IQ_SWAP) else 1
    phasors = (rows.direction + 1j * sense * rows.quadrature) * np.exp(-1j * best.phase[rows.antenna])
    for share in (1, 0):
        response = (np.eye(3) + share * best.response[estimate.antenna].reshape(3, 3)) @ WIRINGS[wiring]
        fields = dipole.major_axis(phasors) @ np.linalg.pinv(response).T
        h = places.with_antenna_of(best, viterbi.starts(estimate.window, _INERTIAL_STARTS, fields))
        h.response *= share
        yield h


def _without_compass(estimate: Estimate) -> Estimate:
    starts = GridSearch(estimate.sample(2 * _SEARCHED), estimate.window.errors).search_without_compass(
        _FINALISTS
    )
    h = places.seeded(estimate.window, starts, estimate.antenna, estimate.best)
    wandering = [faults.toggled(estimate.window, one, [Fault.COMPASS_WANDER]) for one in h]
    return estimate.settled(joined(h[:0], *wandering), 2 * _STEPS, sift_from=4)


def _with_mirror_images(estimate: Estimate) -> Estimate:
    best, rows = estimate.best, estimate.sample(2 * _SEARCHED, corrected=True)
    h = _unknown(
        estimate, places.mirror_images(estimate.window, rows, best, best.wiring[estimate.antenna]), _FINALISTS
    )
    h.kept = best.kept
    h.variance_scale = best.variance_scale
    h.path = best.path
    h.jitter = best.jitter
    h.mounting = best.mounting
    h.delay = best.delay
    h.faults = best.faults & _INHERITED.value
    return estimate.settled(h, _STEPS, sift_from=2) if len(h) else estimate


def _unknown(estimate: Estimate, starts: Starts, count: int) -> Hypotheses:
    """Hypotheses for the best few of the starts that would not just lead to known ones."""
    h, positions = estimate.hypotheses, estimate.window.rows.position
    sound = h[h.kept[:, estimate.order[-1]] & ~h.has(Fault.MOVING)]
    known = [(one.position[0], one.range, one.wiring[estimate.antenna]) for one in sound]
    chosen: list[int] = []
    for i in np.argsort(starts.cost + _OUTLIER_COST * (~starts.used).sum(axis=1)):
        place, wiring = starts.position[i], starts.wiring[i]
        if not any(its == wiring and math.dist(place, other) < _KNOWN * reach for other, reach, its in known):
            chosen.append(i)
            known.append((place, np.linalg.norm(positions - place, axis=1).min(), wiring))
    like = estimate.best if estimate.solved else None
    return places.seeded(estimate.window, starts.take(np.array(chosen[:count], int)), estimate.antenna, like)


def _with_faults(estimate: Estimate) -> Estimate:
    h, known = (
        faults.toggled(estimate.window, estimate.best, faults.conceivable(estimate.window)),
        estimate.hypotheses,
    )
    known = known[known.kept[:, estimate.order[-1]] & (known.wiring == estimate.best.wiring).all(axis=1)]
    h = h[~np.isin(h.faults, known.faults)]
    return replace(estimate.settled(h, _STEPS, sift_from=3), audited=estimate.count)
