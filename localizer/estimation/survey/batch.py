"""The driver for measured points: all of one beacon's at once."""

import numpy as np

from avaloc.arrays import Array
from avaloc.records import Fix
from avaloc.settings.solver import SolverSettings

from ... import reasons
from ...reasons import Cause
from ..data.observations import MIN_PLACES, Observations, spread
from ..data.points import Points, too_few
from ..data.window import Window
from ..errors import ErrorModel
from ..integrity.assessment import assess, describe
from ..record_array import joined
from ..solve import ranking
from ..starts import faults, places
from ..starts.grid import GridSearch, Starts, Trials
from ..states import WIRINGS, Fault, Hypotheses

_FEW = 6  # up to this many places, each is left out in turn; beyond, subsets are drawn
_SUBSET, _SUBSETS = 5, 12
_SAMPLE = 60  # places that screen the hypotheses before all are used
_STARTS, _STARTS_OF_THREE, _STARTS_REWIRED = 5, 24, 3  # three points have the most rival solutions
_FAULT_SCATTER = 0.015  # a better fit leaves no fault anything to explain
_FAULTS = (Fault.COMPASS_BIAS, Fault.ANTENNA, Fault.COMPRESSION)  # a few points can show only the first
_MASKING_SCATTER = 0.03  # more than this can hide an antenna's error from the sample
_CLOSE = 6.0  # in log evidence on the sample: such rivals are tried on all the points
_STEPS, _TOLERANCE = 8, 0.05
_LOG_LEVELS = 28.0  # a vector further than this from the median is nonsense, and would overflow


def fit(points: Points, settings: SolverSettings | None = None, beacon: str = "1") -> Fix:
    points, silent = points.audible()
    fix = reasons.reject(Fix(beacon=beacon, status="none"), silent)
    if hopeless := too_few(points, fix):
        return hopeless
    window = Window(_prepared(points), ErrorModel.of(settings or SolverSettings()))
    if not len(h := _explain(window, points.places)):
        return reasons.give(fix, [reasons.Reason.NO_FIT()], [])
    assessment = assess(window, h)
    describe(fix, window, h[0], assessment)
    kept = h.kept[0]
    fix.used = points.names[kept].tolist()
    outliers = [Cause.OUTLIER(misfit=misfit) for misfit in h.misfit[0, ~kept].tolist()]
    reasons.reject(fix, zip(points.names[~kept], outliers, strict=True))
    return reasons.give(fix, assessment.reasons, assessment.cautions)


def _prepared(points: Points) -> Observations:
    rows = points.rows.copy()
    rows.share = 1 / np.bincount(points.places)[points.places]  # measuring again repeats the same errors
    level = np.log(rows.strength)
    middle = np.sort(level)[len(level) // 2]
    rows.strength = np.exp(np.clip(level, middle - _LOG_LEVELS, middle + _LOG_LEVELS))
    return rows


def _explain(window: Window, at: Array) -> Hypotheses:
    """Every explanation that deserves a hearing, the most probable first. `at` numbers each row's place."""
    firsts, level = np.unique(at, return_index=True)[1], window.rows.strength * window.rows.level
    firsts = firsts[np.argsort(-level[firsts], kind="stable")]
    chosen = firsts[np.linspace(0, len(firsts) - 1, min(_SAMPLE, len(firsts))).astype(int)]
    sample = Window(window.rows[chosen], window.errors)
    sample.rows.share = 1
    h = _explain_sample(sample)
    if len(chosen) == len(window) or not len(h):
        return h.reindexed(np.argsort(chosen))
    if len(firsts) > _SAMPLE:
        h = h[ranking.evidence_with_flat_wiring_prior(window, h) > h.evidence[0] - _CLOSE]
        if window.scatter(h[0]) > _MASKING_SCATTER and not h.has(Fault.ANTENNA).any():
            h = joined(h, faults.toggled(sample, h[0], [Fault.ANTENNA]))
    source = np.zeros(len(firsts), int)
    source[at[chosen]] = np.arange(len(chosen))
    h = h.reindexed(source[at])
    if len(firsts) <= _FEW:
        return ranking.settle(window, h, _STEPS, _TOLERANCE, sift_from=_STEPS)
    return ranking.settle(window, places.sifted(window, h), _STEPS, _TOLERANCE * len(firsts), sift_from=0)


def _explain_sample(window: Window) -> Hypotheses:
    """For rows at separate places, strongest first."""
    n, trials = len(window), _subsets(len(window))
    grid, sift_from = GridSearch(window.rows, window.errors), 1 if n > _FEW else _STEPS
    if not len(h := _seeded(window, grid.search(trials, _STARTS_OF_THREE if n == MIN_PLACES else _STARTS))):
        return h
    rivals = [] if window.verified.all() else [_seeded(window, _mirror_images(window, h[0]), h[0])]
    # A fault can pass for an outlier, so it is tried on the best fit to all the points too.
    for parent in h[np.unique([0, h.kept.sum(axis=1).argmax()])]:
        if window.scatter(parent) > _FAULT_SCATTER or not parent.kept.all():
            rivals.append(faults.toggled(window, parent, _FAULTS if n > _FEW else [Fault.COMPASS_BIAS]))
    h = ranking.settle(window, joined(h, *rivals), _STEPS, _TOLERANCE, sift_from)
    if len(h) and _is_suspect(window, h[0]):
        rewired = grid.search(Trials.of(trials.members[0], wiring=range(1, len(WIRINGS))), _STARTS_REWIRED)
        h = ranking.settle(window, _seeded(window, rewired, h[0]), _STEPS, _TOLERANCE, sift_from, h)
    return h


def _seeded(window: Window, starts: Starts, leader: Hypotheses | None = None) -> Hypotheses:
    """The starts that stand a chance, against each other and a `leader`."""
    if not len(h := places.seeded(window, starts)):
        return h
    if len(window) > _FEW:
        return places.distinct(places.promising(window, places.sifted(window, h), leader))
    h.kept = starts.used
    h = places.promising(window, h, leader)
    # A field along strong interference hardly shows its sign, and a search with that point can stick at the
    # wrong one. So start again from where the others lead.
    whole = h[~h.kept.all(axis=1) & window.rows.noise.any()]
    whole.kept = True
    return joined(h, whole)


def _mirror_images(window: Window, best: Hypotheses) -> Starts:
    rows = window.rows[best.kept]
    if len(window) > _FEW:
        return places.mirror_images(window, rows[spread(rows.position, 2 * _SUBSET)], best, 0)
    starts = places.mirror_images(window, rows, best, 0)
    return starts._replace(used=np.tile(best.kept, (len(starts.cost), 1)))


def _is_suspect(window: Window, best: Hypotheses) -> bool:
    """Whether every wiring deserves a search."""
    misfits = window.scatter(best) > ranking.SUSPECT_SCATTER or best.kept.mean() < 0.9
    return bool(misfits or best.buried < 0.5 or best.faults or best.wiring.any())


def _subsets(n: int) -> Trials:
    """Sets of points of which at least one should hold no wrong point."""
    if n <= _FEW:
        without_one = ~np.eye(n, dtype=bool)[: n if n > MIN_PLACES else 0]
        return Trials.of(np.arange(n), np.vstack([np.ones(n, bool), without_one]))
    order = np.random.default_rng(0).permutation(n)
    first = np.linspace(0, n, min(n, _SUBSETS), endpoint=False).astype(int)
    drawn = np.sort(order[(first[:, None] + np.arange(_SUBSET)) % n], axis=1)
    return Trials.of(np.vstack([np.linspace(0, n - 1, _SUBSET).astype(int), np.arange(_SUBSET), drawn]))
