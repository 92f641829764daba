"""Rival hypotheses: solved side by side, and ranked by their evidence."""

import math

import numpy as np

from avaloc.arrays import Bools, Floats, dot

from ..data.window import Window
from ..factors import priors
from ..record_array import joined
from ..states import WIRINGS, Fault, Hypotheses
from . import gauss_newton

NEGLIGIBLE = 12.0  # in log evidence below the best: 50 times less than the risk that a walk may take
SUSPECT_SCATTER = 0.12  # a wrong wiring leaves 15 % or more, unless the geometry is symmetric

_MOST, _MOST_MIRRORED = 8, 2  # hypotheses kept, and wrong wirings beyond those
_GLARING = 0.3  # a misfit that may be an outlier's
_POSE_LUCK = 0.6  # per root of the observations, from simulated straight passes
_CONCEIVABLE = 0.02  # a chance of lying under the snow
# Until they are ruled out, one reversed channel or two swapped ones get even odds, and two such faults these.
_DOUBLE_FAULT_ODDS = 0.03
_SINGLE_FAULT = np.array([w.diagonal().all() or (w.min() == 0 and w.trace() == 1) for w in WIRINGS])


def settle(
    window: Window,
    h: Hypotheses,
    steps: int,
    tolerance: float,
    sift_from: int,
    settled: Hypotheses | None = None,
) -> Hypotheses:
    """Take up to `steps` with each hypothesis, giving up the hopeless, and rank them among the `settled`.

    Outliers are sought from step `sift_from` on: a fresh hypothesis first needs to come near.
    """
    done = h[:0] if settled is None else settled
    damping, last = np.ones(len(h)), np.zeros((len(h), 3))
    for count in range(steps):
        if not len(h):
            break
        before, h = h.position[:, 0], gauss_newton.step(window, h, tolerance, count >= sift_from, damping)
        moved = h.position[:, 0] - before
        damping, last = np.where(dot(moved, last) < -0.5 * dot(last, last), damping / 2, damping), moved
        unsifted = (count < sift_from < steps) & (h.misfit > _GLARING).any(axis=1)
        best = max(h.evidence.max(), done.evidence.max(initial=-np.inf))
        patience = NEGLIGIBLE * (1 + (steps - 1 - count) / 3)
        with np.errstate(invalid="ignore"):
            behind = best - evidence_with_flat_wiring_prior(window, h)
            # The further behind a rival is, the less its exact evidence matters.
            unfinished = ~h.converged & (behind < 2 + 4 * h.expected_gain)
            active = (unfinished | unsifted) & (behind - h.expected_gain < patience)
        done, h, damping, last = joined(done, h[~active]), h[active], damping[active], last[active]
    return ranked(window, joined(done, h))


def ranked(window: Window, h: Hypotheses) -> Hypotheses:
    """In order of evidence, without repeats and without the hopeless."""
    h = h[np.isfinite(h.evidence)]
    if len(h) < 2:
        return h
    h = h[np.argsort(-h.evidence, kind="stable")]
    h = h[evidence_with_flat_wiring_prior(window, h) > h.evidence[0] - NEGLIGIBLE]
    alike, (place, cov, _) = h.faults[:, None] == h.faults, view(h, window.navigated)
    if window.walking:
        # A fault that gains nothing, and neither moves nor widens the fix, is dropped until its next trial.
        variance = cov[:, 0, 0] + cov[:, 1, 1]
        needless = (h.faults[:, None] & ~h.faults == 0) & ~h.has(Fault.MOVING)
        alike |= needless & (h.evidence[:, None] > h.evidence + 2) & (variance < 2 * variance[:, None])
    else:
        alike &= (h.kept[:, None] == h.kept).all(axis=-1)
    same = alike & _near(place, cov, h.range) & (h.wiring[:, None] == h.wiring).all(axis=-1)
    h = h[~np.triu(same, 1).any(axis=0)]
    return joined(h[:_MOST], h[_MOST:][h.wiring[_MOST:].any(axis=1)][:_MOST_MIRRORED])


def evidence_with_flat_wiring_prior(window: Window, h: Hypotheses) -> Floats:
    """The evidence, with the benefit of the doubt for each wiring that nothing has ruled out."""
    wiring = h.wiring[:, : len(window.verified)]
    lifted = np.log(np.where(_SINGLE_FAULT[wiring], 1, _DOUBLE_FAULT_ODDS)) - priors.wiring_log_odds(
        window, h
    )
    lifted += (wiring > 0) * 3 * evidence_sigma(window)
    sound = (h.buried > _CONCEIVABLE) & (window.scatter(h) < SUSPECT_SCATTER)
    return h.evidence + sound * (lifted @ ~window.verified)


def evidence_sigma(window: Window) -> float:
    """The standard deviation by which the poses' noise alone moves the evidence between mirror images."""
    return _POSE_LUCK * math.sqrt(len(window)) if window.walking else 0.0


def chances(evidence: Floats) -> Floats:
    odds = np.exp(evidence - evidence.max())
    return odds / math.fsum(odds)


def view(h: Hypotheses, relative: bool) -> tuple[Floats, Floats, Floats]:
    """The beacon's place, `cov` and `antenna_cov`: on the map, or as seen from the antenna."""
    if relative:
        return h.relative, h.relative_cov[:, 0], h.relative_cov[:, 1]
    return h.position[:, 0], h.cov, h.antenna_cov


def _near(place: Floats, cov: Floats, range_m: Floats) -> Bools:
    """[i, j]: whether j lies within 2 σ of i, and within a third of its range."""
    apart, cov = place - place[:, None], cov + np.eye(3) * (1e-12 * cov + 1e-12)
    close = dot(apart, apart) < (range_m[:, None] / 3) ** 2
    return close & (dot(apart @ np.linalg.inv(cov), apart) < 2**2)
