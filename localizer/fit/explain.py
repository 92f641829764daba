"""The search for every explanation of the points that deserves a hearing."""

from typing import NamedTuple

import numpy as np

from avaloc.arrays import Array, Floats
from avaloc.localizer.fit import grid, model
from avaloc.localizer.fit.data import WIRINGS, Data
from avaloc.localizer.fit.evidence import Guesses, Residuals
from avaloc.localizer.fit.model import dot
from avaloc.localizer.points import MIN_PLACES

_FEW = 6  # up to this many points, each is left out in turn; beyond, subsets are drawn
_SUBSET = 5
_SUBSETS = 12
_SAMPLE = 100  # points that screen the guesses before all are used
_STARTS, _STARTS_OF_THREE, _STARTS_REWIRED = 6, 24, 3  # three points have the most rival solutions
_START_SCATTER = 0.05
_SUSPECT_SCATTER = 0.12  # a worse fit has the wiring checked; wrong wiring leaves 15 % or more
_NEGLIGIBLE = 12.0  # in log evidence below the best
_JAMMED = 100.0  # noise along one direction, over that along another
_MOST = 8  # explanations kept


class Explanations(NamedTuple):
    """The most probable first."""

    guesses: Guesses
    evidence: Floats
    scatter: Floats


def explain(data: Data) -> Explanations:
    sample = data.sample(_SAMPLE)
    subsets, kept = _subsets(len(sample.number))
    count = _STARTS_OF_THREE if len(sample.number) == MIN_PLACES else _STARTS
    guesses = _propose(sample, subsets, kept, np.zeros(len(subsets), int), count)
    if _is_jammed(sample):
        # A field along the interference hardly shows its sign, and a search with that point can stick at
        # the wrong one. So start again from where the others lead.
        guesses = _join(guesses, guesses._replace(kept=np.ones_like(guesses.kept)))
    found = _settle(sample, guesses)
    if _suspect(sample, found):
        wirings = np.arange(1, len(WIRINGS))
        same = np.zeros(len(wirings), int)
        rewired = _propose(sample, subsets[same], kept[same], wirings, _STARTS_REWIRED)
        found = _settle(sample, _join(found.guesses, rewired))
    if len(sample.number) < len(data.number):
        kept = np.array([~np.isin(data.place, sample.place[~row]) for row in found.guesses.kept])
        found = _settle(data, found.guesses._replace(kept=kept))
    return found


def _is_jammed(data: Data) -> bool:
    """Whether interference lies along one direction. The weights then hang on the scatter."""
    return bool((data.noise.max(axis=1) > _JAMMED * data.noise.min(axis=1)).any())


def _suspect(data: Data, found: Explanations) -> bool:
    best = found.guesses.take(np.arange(1))
    trouble = found.scatter[0] > _SUSPECT_SCATTER or best.kept.mean() < 0.9
    return bool(trouble or Residuals(data, best).buried()[0] < 0.5)


def _subsets(n: int) -> tuple[Array, Array]:
    """Sets of points of which at least one should hold no wrong point: indices, and which of them count."""
    if n <= _FEW:
        without = [np.append(np.delete(np.arange(n), i), i) for i in range(n if n > MIN_PLACES else 0)]
        subsets = np.array([np.arange(n), *without])
        kept = np.ones(subsets.shape, bool)
        kept[1:, -1] = False
        return subsets, kept
    spread = np.linspace(0, n - 1, _SUBSET).astype(int)
    order = np.random.default_rng(0).permutation(n)
    first = np.linspace(0, n, min(n, _SUBSETS), endpoint=False).astype(int)
    drawn = np.sort(order[(first[:, None] + np.arange(_SUBSET)) % n], axis=1)
    subsets = np.vstack([spread, np.arange(_SUBSET), drawn])
    return subsets, np.ones(subsets.shape, bool)


def _propose(data: Data, subsets: Array, kept: Array, wiring: Array, count: int) -> Guesses:
    """The distinct minima of each subset, weighted by the measured strengths."""
    part = data.take(subsets)
    whitening = kept[..., None] / np.sqrt(part.noise + (_START_SCATTER * part.level[..., None]) ** 2)
    rows = part.rows(wiring) * whitening[..., None]
    problems = model.Problems(part.positions, rows, part.values * whitening)
    which, position, moment = grid.starts(problems, count)
    position, moment, _ = model.refine(problems.take(which), position, moment, steps=12, tolerance=1e-2)
    members = np.zeros((len(subsets), len(data.number)), bool)
    np.put_along_axis(members, subsets, kept, axis=1)
    members |= len(data.number) > _FEW  # a drawn subset casts no doubt on the other points
    return Guesses(position, moment, wiring[which], members[which])


def _settle(data: Data, guesses: Guesses) -> Explanations:
    """Refine on all points, with weights, and beyond a few points the choice of them, renewed each round."""
    many = len(data.number) > _FEW
    for margin in (3, 2, 1) if many or _is_jammed(data) else (2,):
        if many:
            guesses = _join(guesses, _sift(data, guesses))
        guesses = _rank(data, guesses, margin).guesses
        problems = Residuals(data, guesses).problems()
        position, moment, _ = model.refine(problems, guesses.position, guesses.moment)
        guesses = guesses._replace(position=position, moment=moment)
    return _rank(data, guesses)


def _sift(data: Data, guesses: Guesses) -> Guesses:
    """Keep the points that agree with each guess. The median misfit is blind to those that do not."""
    residuals = Residuals(data, guesses)
    typical = np.median(residuals.misfit()[:, data.firsts()], axis=1)  # 1.5 σ, which leaves some room
    return guesses._replace(kept=residuals.plausible(np.minimum(typical, 1.5 * residuals.scatter)))


def _join(first: Guesses, second: Guesses) -> Guesses:
    return Guesses(*map(np.concatenate, zip(first, second, strict=True)))


def _rank(data: Data, guesses: Guesses, margin: int = 1) -> Explanations:
    """In order of evidence, without repeats and without the hopeless. Unfinished guesses need a `margin`."""
    guesses = guesses.take(guesses.kept @ data.share > MIN_PLACES - 1e-6)
    residuals = Residuals(data, guesses)
    evidence, information = residuals.evidence()
    covariance = np.linalg.inv(model.regular(information))[:, :3, :3]
    apart = guesses.position[None] - guesses.position[:, None]
    near = dot(apart @ np.linalg.inv(model.regular(covariance)), apart) < 1
    same = (
        near
        & (guesses.wiring[:, None] == guesses.wiring)
        & (guesses.kept[:, None] == guesses.kept).all(axis=-1)
    )
    chosen: list[int] = []
    for i in np.argsort(-evidence):
        if len(chosen) == _MOST * margin or evidence[i] < evidence.max() - _NEGLIGIBLE * margin:
            break
        if not same[chosen, i].any():
            chosen.append(i)
    return Explanations(guesses.take(np.array(chosen)), evidence[chosen], residuals.scatter[chosen])
