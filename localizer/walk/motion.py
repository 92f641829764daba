"""Evidence that a transmitter moves, as a rescuer's does."""

import math
from typing import NamedTuple

import numpy as np

from avaloc.arrays import Array
from avaloc.localizer.walk.estimate import SETTLED_SIGHTINGS, Estimate
from avaloc.localizer.walk.model import FIELD, SCATTER, WANDER
from avaloc.localizer.walk.sightings import MAX_SENSORS, rough_range, world_field
from avaloc.localizer.walk.solution import Velocity
from avaloc.records import Pulse

# A fitted velocity, by its χ² and its size, first forbids `located` and then counts as motion.
DOUBTFUL_CHI2, DOUBTFUL_M_S = 9.0, 0.03
MOVING_CHI2, MOVING_M_S = 25.0, 0.05
# So do learnt errors that no beacon at rest would cause.
WANDER_FACTOR, WANDER_M, WILD_SCATTER = 100.0, 1.5, 0.2
STANDING_CHANGE = 0.4  # of the field, while the searcher stands

SUSPICIOUS_PULSES = 3  # in a row, before a transmitter is said to move
MOVING_FOR_S = 15.0  # after the last evidence
REST_S, MAX_REST_S = 20.0, 120.0  # before it can be located: for each piece of evidence, and at most

PLATEAU_RATIO = 2.0
ESCORT_M, ESCORT_RANGES, ESCORT_FIT_M = 5.0, 6.0, 50.0

Place = tuple[float, float, float]


class _Plateau(NamedTuple):
    start: Place
    strength: float


class Motion:
    def __init__(self) -> None:
        self.velocity = Velocity(speed=0.0, sigma=1.0, chi2=0.0)
        self.still_s = math.inf  # since the last evidence
        self._now = self._noted = self._suspect_until = -math.inf
        self._suspicion = 0
        self._plateaus: dict[str, _Plateau] = {}

    @property
    def moving(self) -> bool:
        return self.still_s < MOVING_FOR_S

    @property
    def restless(self) -> bool:
        """Whether it moved too recently, for how long it moved, to be taken for a victim."""
        return self._now < self._suspect_until

    @property
    def doubtful(self) -> bool:
        return self.velocity.chi2 > DOUBTFUL_CHI2 and self.velocity.speed > DOUBTFUL_M_S

    def advance(self, time: float) -> None:
        self._now = max(self._now, time)
        self.still_s = self._now - self._noted

    def note(self) -> None:
        """Record that the transmitter has just moved."""
        self._noted, self.still_s = self._now, 0.0
        self._suspect_until = min(max(self._suspect_until, self._now) + REST_S, self._now + MAX_REST_S)

    def weigh(self, estimate: Estimate, escorted: bool) -> None:
        """Take stock after a pulse."""
        if estimate.solutions:
            self.velocity = estimate.best.velocity(estimate.rows["time"])
        self._suspicion = self._suspicion + 1 if escorted or self._drifts(estimate) else 0
        if self._suspicion >= SUSPICIOUS_PULSES:
            self.note()

    def escorts(self, pulse: Pulse, here: Place, error_m: float, estimate: Estimate) -> bool:
        """Whether the signal has stayed this strong over a longer walk than a beacon at rest could manage.

        It needs no fit, so it also catches a beacon carried so close that every pulse is clipped.
        """
        strength, plateau = math.hypot(*pulse.b), self._plateaus.get(pulse.receiver)
        if not (plateau and plateau.strength / PLATEAU_RATIO < strength < plateau.strength * PLATEAU_RATIO):
            if plateau or len(self._plateaus) < MAX_SENSORS:
                self._plateaus[pulse.receiver] = _Plateau(here, strength)
            return False
        if pulse.unit != "T" and estimate.solutions and estimate.best.range < ESCORT_FIT_M:
            return False  # without a calibration, the fit says more of the range than the strength does
        return (
            math.dist(here, plateau.start) > max(ESCORT_M, ESCORT_RANGES * rough_range(pulse)) + 4 * error_m
        )

    def _drifts(self, estimate: Estimate) -> bool:
        if len(estimate.rows) < SETTLED_SIGHTINGS:
            return False
        if estimate.from_one_place:
            return _restless_field(estimate.rows)
        wander, scatter = estimate.factors[[WANDER, FIELD]]
        return (
            (wander > WANDER_FACTOR and wander * estimate.rows["position_var"][-1, 0] > WANDER_M**2)
            or scatter > (WILD_SCATTER / SCATTER) ** 2
            or (self.velocity.speed > MOVING_M_S and self.velocity.chi2 > MOVING_CHI2)
        )


def _restless_field(rows: Array) -> bool:
    """Whether most pairs of sightings from one place differ by more than a swaying antenna explains."""
    field = world_field(rows) / np.median(rows["strength"])
    power = np.sum(field**2, axis=1)
    change = 1 - 2 * np.abs(field @ field.T) / (
        power[:, None] + power
    )  # half the squared relative difference
    noise = np.einsum("nii->n", rows["noise"])
    return bool(np.quantile(change - 3 * noise, 0.45) > STANDING_CHANGE**2 / 2)
