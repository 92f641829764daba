"""Rival solutions for one beacon at rest, over a bounded set of sightings."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from avaloc.arrays import Array, Floats
from avaloc.localizer.walk import model
from avaloc.localizer.walk.model import GAINS, MOMENT, Window
from avaloc.localizer.walk.seeds import Seeds
from avaloc.localizer.walk.sightings import SIGHTING, TYPICAL_MOMENT_AM2
from avaloc.localizer.walk.solution import OUTLIER_CHI2, SLOPE, Anchor, Solution, refine

MIN_SIGHTINGS = 3
SETTLED_SIGHTINGS = 6  # fewer cannot tell an outlier from a wrong solution
MAX_SIGHTINGS = 28
ALWAYS_KEPT = 3  # of the latest
MAX_SOLUTIONS = 3
MAX_FACTOR_GROWTH = 10.0  # in one update
DROPPED_COST = 30.0  # a rival this much worse than the best is given up
SAME_PLACE = 0.15  # of the range
SEED_NEAR = 0.35  # of the range
SEARCH_AFTER = 0.3  # of the range: a sighting this far from those already searched prompts a new search
ONE_PLACE_M = 0.4
UNDULATION = 0.05  # of the snow, in metres over one metre
TRACKING_STEPS, SEED_STEPS = 2, 5


@dataclass(frozen=True)
class Estimate:
    """Immutable, so that an update can be tried and thrown away."""

    rows: Array = field(default_factory=lambda: np.empty(0, SIGHTING))
    solutions: tuple[Solution, ...] = ()  # best first
    factors: Floats = field(default_factory=lambda: np.ones(len(model.FACTORS)))
    anchor: Anchor | None = None
    searched: Floats = field(default_factory=lambda: np.empty((0, 3)))  # from where, lately

    @property
    def best(self) -> Solution:
        return self.solutions[0]

    @property
    def misfit(self) -> float:
        """χ², with each outlier at the limit."""
        return self.best.chi2 + OUTLIER_CHI2 * int(self.best.outliers.sum()) if self.solutions else math.inf

    @property
    def from_one_place(self) -> bool:
        return self.anchor is None and np.ptp(self.rows["position"], axis=0).max() < ONE_PLACE_M

    def explains(self, count: int, before: Self) -> bool:
        """Whether the last `count` sightings fit, and not at the expense of those that `before` explained."""
        if len(self.rows) <= SETTLED_SIGHTINGS and self.anchor is None:
            return True
        if not self.solutions or self.best.outliers[-1]:
            return False
        return self.misfit < before.misfit + OUTLIER_CHI2 * count

    def updated(self, new: Array, search: bool = False) -> Self:
        """With more sightings. `search` forces a look for solutions elsewhere."""
        rows = np.concatenate([self._kept(MAX_SIGHTINGS - len(new)), new])
        if len(rows) < MIN_SIGHTINGS:
            return replace(self, rows=rows)
        window, searched = Window(rows), self.searched
        found = [self._refine(window, solution.parameters, TRACKING_STEPS) for solution in self.solutions]
        solutions = _ranked(found)
        if search or not solutions or self._on_new_ground(rows[-1], solutions[0]):
            solutions = _ranked([*solutions, *self._search(window, solutions)])
            searched = np.vstack([searched[-MAX_SIGHTINGS:], rows["position"][-1]])
        factors = self.factors
        if solutions and len(rows) >= SETTLED_SIGHTINGS:
            factors = np.minimum(solutions[0].learn(factors), MAX_FACTOR_GROWTH * factors)
        return replace(self, rows=rows, solutions=solutions, factors=factors, searched=searched)

    def gain(self, trials: Array) -> Floats:
        """The fraction of the horizontal variance that each of `trials` would remove, were it sighted."""
        best, count = self.best, len(self.rows)
        window = Window(np.concatenate([self.rows, trials]))
        prediction = model.predict(window.rows, best.parameters)
        total = model.errors(window, prediction).total(self.factors).reshape(3, len(window), 3, len(window))
        # Only what the kept sightings cannot foretell of a trial's error and slope is news.
        shared = total[:, count:, :, :count].swapaxes(0, 1).reshape(len(trials), 3, 3 * count)
        foretold = shared @ best.weight
        slope = prediction.jacobian[count:] - foretold @ best.jacobian
        own = np.einsum("injn->nij", total)[count:] - foretold @ shared.transpose(0, 2, 1)
        link = slope @ best.cov
        spread = np.linalg.pinv(own + link @ slope.transpose(0, 2, 1), hermitian=True)
        return np.einsum("nik,nij,njk->n", link[:, :, :2], spread, link[:, :, :2]) / np.trace(
            best.cov[:2, :2]
        )

    def track_plane(self) -> tuple[float, Floats, float]:
        """The nearby track's plane, as height over the beacon and gradient, and the track's distance."""
        rows = self.rows[~self.best.outliers]
        offset = rows["position"] - self.best.position
        distance = np.hypot(offset[:, 0], offset[:, 1])
        sigma = np.sqrt(rows["position_var"][:, 1] + UNDULATION**2 * (1 + distance**3))
        design = np.column_stack([np.ones(len(rows)), offset[:, :2]]) / sigma[:, None]
        level = np.diag([0, SLOPE**-2, SLOPE**-2])  # across a straight track, the slope is unknown
        plane = np.linalg.lstsq(design.T @ design + level, design.T @ (offset[:, 2] / sigma), rcond=None)[0]
        return float(plane[0]), plane[1:], float(distance.min())

    def _kept(self, count: int) -> Array:
        """The sightings that tell most."""
        if len(self.rows) <= count:
            return self.rows
        worth = self.best.leverage() if self.solutions else np.arange(len(self.rows), dtype=float)
        worth[-ALWAYS_KEPT:] = np.inf
        return self.rows[np.sort(np.argsort(-worth, kind="stable")[:count])]

    def _on_new_ground(self, row: Array, best: Solution) -> bool:
        range_m = math.dist(row["position"], best.position)
        if range_m > 4 * best.range:
            return False  # too far out to overturn anything
        moved = np.linalg.norm(self.searched - row["position"], axis=1).min(initial=np.inf)
        return moved > SEARCH_AFTER * range_m or len(self.rows) < SETTLED_SIGHTINGS

    def _refine(self, window: Window, parameters: Floats, steps: int) -> Solution | None:
        return refine(window, _for_sensors(window.rows, parameters), self.factors, self.anchor, steps)

    def _search(self, window: Window, known: tuple[Solution, ...]) -> list[Solution | None]:
        seeds = Seeds(window.rows)
        starts = seeds.find()
        if self.anchor is not None:
            starts.insert(0, (self.anchor.position, seeds.judge(self.anchor.position[None])[1][0]))
        fresh = [
            (position, moment)
            for position, moment in starts
            if not any(
                math.dist(position, old.position) < SEED_NEAR * old.range and not old.outliers[-1]
                for old in known
            )
        ]
        found = []
        for position, moment in fresh[:MAX_SOLUTIONS]:
            if not window.rows["tesla"][-1]:
                moment = moment * (TYPICAL_MOMENT_AM2 / math.hypot(*moment))
            found.append(self._refine(window, np.concatenate([position, moment]), SEED_STEPS))
        return found


def _for_sensors(rows: Array, parameters: Floats) -> Floats:
    """`parameters` with a bias and a gain for each sensor that they lack."""
    known, needed = len(parameters[GAINS]), rows["sensor"].max() + 1
    if needed <= known:
        return parameters
    parameters = np.append(parameters, np.zeros(2 * (needed - known)))
    shortfall = -np.log(np.linalg.norm(model.predict(rows, parameters).field, axis=1))
    new, tesla = rows["sensor"] >= known, rows["tesla"]
    if known and tesla.any() and not tesla[~new].any():  # the first calibrated sensor sets the scale
        rescale = np.median(shortfall[tesla])
        parameters[MOMENT] *= math.exp(rescale)
        parameters[GAINS][:known] -= rescale
        shortfall -= rescale
    for sensor in np.unique(rows["sensor"][new & ~tesla]):
        parameters[GAINS][sensor] = np.median(shortfall[rows["sensor"] == sensor])
    return parameters


def _ranked(found: list[Solution | None]) -> tuple[Solution, ...]:
    """The distinct solutions that are still in the running."""
    kept: list[Solution] = []
    for solution in sorted(filter(None, found), key=lambda solution: solution.cost):
        if kept and solution.cost > kept[0].cost + DROPPED_COST:
            break
        if all(math.dist(solution.position, better.position) > SAME_PLACE * better.range for better in kept):
            kept.append(solution)
    return tuple(kept[:MAX_SOLUTIONS])
