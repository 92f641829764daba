"""One beacon over time: stray pulses, antenna switches and fresh starts."""

import math
from collections import deque

import numpy as np

from avaloc.arrays import Array
from avaloc.localizer.walk.estimate import Estimate
from avaloc.localizer.walk.model import BIASES, MOMENT, POSITION
from avaloc.localizer.walk.motion import Motion, Place
from avaloc.localizer.walk.sightings import (
    MAX_SENSORS,
    SIGHTING,
    position_error,
    rough_range,
    sighting,
    usable,
)
from avaloc.localizer.walk.solution import Anchor
from avaloc.records import Pose, Pulse
from avaloc.settings.search import SearchSettings

# Pulses in a row that no solution explains, before we...
SEARCH_STRAYS = (2, 4, 7)  # look for another solution
SWITCH_STRAYS = 4  # try the same place with another moment
MOVED_STRAYS = 8  # start again

SWITCH_CHI2 = 4.0  # for each pulse
SWITCH_MOMENT_RATIO = 2.0
SWITCHES, SWITCHES_WITHIN_S = 3, 30.0  # a beacon that turns this often is being carried

OVERHEAD_M = 1.0


class Victim:
    """Whoever carries one transmitter, which may prove to be a rescuer."""

    def __init__(self, settings: SearchSettings) -> None:
        self.estimate, self.motion = Estimate(), Motion()
        self.strays = np.empty(0, SIGHTING)  # the latest sightings, while `estimate` cannot explain them
        self.used = self.set_aside = 0
        self.switched_at: deque[float] = deque(maxlen=SWITCHES)
        self.heard_at: Place = (0.0, 0.0, 0.0)
        self.within_m = math.inf  # of there, by the pulse's strength
        self.lingered = 0  # pulses heard nearby since a searcher came overhead
        self._settings = settings
        self._sensors: dict[tuple[str, str], int] = {}  # by receiver and unit

    def add(self, pulse: Pulse, pose: Pose, time: float) -> None:
        self.heard_at, self.within_m = (pose.x, pose.y, pose.z), 2 * rough_range(pulse)
        self.motion.advance(time)
        escorted = self.motion.escorts(
            pulse, self.heard_at, position_error(pose, self._settings), self.estimate
        )
        sensor = (pulse.receiver, pulse.unit)
        if usable(pulse) and not escorted and (sensor in self._sensors or len(self._sensors) < MAX_SENSORS):
            index = self._sensors.setdefault(sensor, len(self._sensors))
            self._absorb(sighting(pulse, pose, time, index, self._settings))
        self.motion.weigh(self.estimate, escorted)
        self._linger()

    def could_have_sent(self, pulse: Pulse, pose: Pose, time: float) -> bool:
        """Whether the pulse's field suits what is known of the place."""
        sensor = self._sensors.get((pulse.receiver, pulse.unit), len(self._sensors))
        trial = self.estimate.updated(sighting(pulse, pose, time, sensor, self._settings))
        return trial.explains(1, self.estimate)

    def compass_biases(self) -> dict[str, float]:
        """How many degrees too high each receiver's compass reads."""
        biases = np.degrees(self.estimate.best.parameters[BIASES]).tolist() if self.estimate.solutions else []
        return {receiver: bias for (receiver, _), bias in zip(self._sensors, biases, strict=False)}

    def _absorb(self, row: Array) -> None:
        new, time = np.concatenate([self.strays, row]), float(row["time"][0])
        trial = self.estimate.updated(new, search=len(new) in SEARCH_STRAYS)
        if trial.explains(len(new), self.estimate):
            aside = int(trial.best.outliers[-len(new) :].sum()) if trial.solutions else 0
            self.estimate = trial
            self.used, self.set_aside = self.used - aside, self.set_aside + aside
        elif len(new) >= SWITCH_STRAYS and (switched := self._switched(new)):
            self.estimate = switched
            self.switched_at.append(time)
            if len(self.switched_at) == SWITCHES and time - self.switched_at[0] < SWITCHES_WITHIN_S:
                self.motion.note()
        elif len(new) >= MOVED_STRAYS:
            self.estimate, self.used = Estimate().updated(new), 0
            self.motion.note()
        else:
            self.strays = new
            return
        self.strays, self.used = new[:0], self.used + len(new)

    def _switched(self, strays: Array) -> Estimate | None:
        """The estimate if the beacon stayed where it was, and only its moment turned."""
        if not self.estimate.solutions or self.motion.doubtful:
            return None
        before = self.estimate.best
        anchor = (
            None if self.estimate.from_one_place else Anchor(before.position, before.cov[POSITION, POSITION])
        )
        after = Estimate(anchor=anchor, factors=self.estimate.factors).updated(strays)
        if after.misfit > SWITCH_CHI2 * len(strays):
            return None
        ratio = math.hypot(*after.best.parameters[MOMENT]) / math.hypot(*before.parameters[MOMENT])
        return after if 1 / SWITCH_MOMENT_RATIO < ratio < SWITCH_MOMENT_RATIO else None

    def _linger(self) -> None:
        if self.estimate.solutions:
            best = self.estimate.best
            reach = 2 * (best.range + OVERHEAD_M) if self.lingered else OVERHEAD_M
            self.lingered = (
                self.lingered + 1 if math.dist(self.heard_at[:2], best.position[:2]) < reach else 0
            )
