"""The record of a transmitter's motion, and the signs of it that need no fit."""

import math
from typing import NamedTuple

import numpy as np

from avaloc.records import Pulse

from ..data.observations import Observations, rough_range, world_field
from ..states import MAX_ANTENNAS

SUSPICIOUS_PULSES = 3  # in a row, before a transmitter is said to move
MOVING_FOR_S = 15.0  # after the last evidence
REST_S, MAX_REST_S = 20.0, 120.0  # before it can be located: for each piece of evidence, and at most

_STANDING_CHANGE = 0.4  # of the field: more than a swaying antenna gives
_PLATEAU_RATIO = 2.0
_CO_MOVING_M, _CO_MOVING_RANGES = 5.0, 6.0

Place = tuple[float, float, float]


class _Plateau(NamedTuple):
    start: Place
    strength: float


class MotionEvidence:
    def __init__(self) -> None:
        self.still_s = math.inf  # since the last evidence
        self._now = self._noted = self._suspect_until = -math.inf
        self._suspicion = 0
        self._plateaus: dict[str, _Plateau] = {}

    @property
    def moving(self) -> bool:
        return self.still_s < MOVING_FOR_S

    @property
    def recently_moved(self) -> bool:
        """Too recently, for how long it moved, to be taken for a victim."""
        return self._now < self._suspect_until

    def advance(self, time: float) -> None:
        self._now = max(self._now, time)
        self.still_s = self._now - self._noted

    def note(self) -> None:
        """Record that the transmitter has just moved."""
        self._noted, self.still_s = self._now, 0.0
        self._suspect_until = min(max(self._suspect_until, self._now) + REST_S, self._now + MAX_REST_S)

    def weigh(self, suspicious: bool) -> None:
        """Take stock after a pulse."""
        self._suspicion = self._suspicion + 1 if suspicious else 0
        if self._suspicion >= SUSPICIOUS_PULSES:
            self.note()

    def is_co_moving(self, pulse: Pulse, here: Place, error_m: float) -> bool:
        """Whether the signal has stayed this strong over a longer walk than a beacon at rest could manage.

        It also catches a beacon carried so close that every pulse is clipped.
        """
        strength, plateau = math.hypot(*pulse.b), self._plateaus.get(pulse.receiver)
        if not (plateau and plateau.strength / _PLATEAU_RATIO < strength < plateau.strength * _PLATEAU_RATIO):
            if plateau or len(self._plateaus) < MAX_ANTENNAS:
                self._plateaus[pulse.receiver] = _Plateau(here, strength)
            return False
        reach = max(_CO_MOVING_M, _CO_MOVING_RANGES * rough_range(pulse))
        return math.dist(here, plateau.start) > reach + 4 * error_m


def field_changes(rows: Observations) -> bool:
    """Whether most pairs of observations, all from one place, differ by more than a beacon at rest allows."""
    field = world_field(rows) / np.median(rows.strength)
    power = np.sum(field**2, axis=1)
    # Half the squared relative difference of each pair.
    change = 1 - 2 * np.abs(field @ field.T) / (power[:, None] + power)
    return bool(np.quantile(change - 3 * np.einsum("nii->n", rows.noise), 0.45) > _STANDING_CHANGE**2 / 2)
