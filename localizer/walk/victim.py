"""One beacon over time: stray pulses, antenna switches and motion."""

import math
from collections import deque

import numpy as np

from avaloc.arrays import Array
from avaloc.localizer.walk.estimate import Estimate
from avaloc.localizer.walk.model import MOMENT, POSITION
from avaloc.localizer.walk.sightings import SIGHTING, sighting
from avaloc.localizer.walk.solution import Anchor
from avaloc.records import Pose, Pulse
from avaloc.settings.search import SearchSettings

MAX_SENSORS = 8

# Pulses in a row that no solution explains, before we...
SEARCH_STRAYS = 2  # look for another solution
SWITCH_STRAYS = 4  # try the same place with another moment
MOVED_STRAYS = 8  # start again

SWITCH_MOMENT_RATIO = 2.0
SWITCHES, SWITCHES_WITHIN_S = 3, 30.0  # a beacon that turns this often is being carried
MOVING_CHI2 = 25.0  # of the fitted velocity, with 2 degrees of freedom
MOVING_M_S = 0.05
OUT_OF_REACH_M = 120.0


class Victim:
    """Whoever carries one transmitter, which may prove to be a rescuer."""

    def __init__(self, settings: SearchSettings) -> None:
        self.estimate = Estimate()
        self.strays = np.empty(0, SIGHTING)  # the latest sightings, while `estimate` cannot explain them
        self.used = 0
        self.set_aside = 0
        self.time = -math.inf  # of the latest sighting
        self.moved_at = -math.inf  # the latest evidence of motion
        self.switched_at: deque[float] = deque(maxlen=SWITCHES)
        self._settings = settings
        self._sensors: dict[tuple[str, str], int] = {}

    @property
    def receivers(self) -> list[str]:
        """The receiver of each sensor."""
        return [receiver for receiver, _ in self._sensors]

    def add(self, pulse: Pulse, pose: Pose, time: float) -> None:
        sensor = (pulse.receiver, pulse.unit)
        if sensor not in self._sensors and len(self._sensors) == MAX_SENSORS:
            return
        row = sighting(
            pulse, pose, time, self._sensors.setdefault(sensor, len(self._sensors)), self._settings
        )
        self.time = max(self.time, time)
        new = np.concatenate([self.strays, row])
        trial = self.estimate.updated(new, search=len(new) >= SEARCH_STRAYS)
        if trial.explains_latest:
            aside = int(trial.best.outliers[-len(new) :].sum()) if trial.solutions else 0
            self._accept(trial, len(new) - aside)
            self.set_aside += aside
            if trial.solutions and _in_motion(trial):
                self.moved_at = self.time
        elif len(new) >= SWITCH_STRAYS and (switched := self._switched(new)):
            self._accept(switched, len(new))
            self.switched_at.append(self.time)
            if len(self.switched_at) == SWITCHES and self.time - self.switched_at[0] < SWITCHES_WITHIN_S:
                self.moved_at = self.time
        elif len(new) >= MOVED_STRAYS:
            self.used, self.moved_at = 0, self.time
            self._accept(Estimate().updated(new), len(new))
        else:
            self.strays = new

    def could_have_sent(self, pulse: Pulse, pose: Pose, time: float) -> bool:
        """Whether the pulse's field suits what is known of the place."""
        sensor = self._sensors.get((pulse.receiver, pulse.unit), len(self._sensors))
        return self.estimate.updated(sighting(pulse, pose, time, sensor, self._settings)).explains_latest

    def _accept(self, estimate: Estimate, count: int) -> None:
        self.estimate, self.strays = estimate, self.strays[:0]
        self.used += count

    def _switched(self, strays: Array) -> Estimate | None:
        """The estimate if the beacon stayed where it was, and only its moment turned."""
        if not self.estimate.solutions:
            return None
        before = self.estimate.best
        anchor = Anchor(before.position.copy(), before.cov[POSITION, POSITION])
        after = Estimate(anchor=anchor, factors=self.estimate.factors).updated(strays)
        if not after.solutions or after.best.outliers.any() or after.best.chi2 > 6 * len(strays):
            return None
        ratio = math.hypot(*after.best.parameters[MOMENT]) / math.hypot(*before.parameters[MOMENT])
        return after if 1 / SWITCH_MOMENT_RATIO < ratio < SWITCH_MOMENT_RATIO else None


def _in_motion(estimate: Estimate) -> bool:
    best = estimate.best
    if best.range > OUT_OF_REACH_M:
        return False
    velocity, cov = best.velocity(estimate.rows["time"])
    return math.hypot(*velocity) > MOVING_M_S and velocity @ np.linalg.solve(cov, velocity) > MOVING_CHI2
