"""One beacon over time: stray pulses, antenna switches and motion."""

import math
from collections import deque

import numpy as np

from avaloc.arrays import Array
from avaloc.localizer.walk.estimate import SETTLED_SIGHTINGS, Estimate
from avaloc.localizer.walk.model import BIASES, MOMENT, POSITION, SCATTER
from avaloc.localizer.walk.sightings import SIGHTING, position_error, rough_range, sighting, usable
from avaloc.localizer.walk.solution import BIAS_RAD, Anchor, Velocity
from avaloc.records import Pose, Pulse
from avaloc.settings.search import SearchSettings

MAX_SENSORS = 8

# Pulses in a row that no solution explains, before we...
SEARCH_STRAYS = (2, 4, 7)  # look for another solution
SWITCH_STRAYS = 4  # try the same place with another moment
MOVED_STRAYS = 8  # start again

SWITCH_CHI2 = 4.0  # for each pulse
SWITCH_MOMENT_RATIO = 2.0
SWITCHES, SWITCHES_WITHIN_S = 3, 30.0  # a beacon that turns this often is being carried

# A fitted velocity, by its χ² and its size, first forbids `located` and then counts as motion.
DOUBTFUL_CHI2, DOUBTFUL_M_S = 9.0, 0.03
MOVING_CHI2, MOVING_M_S = 25.0, 0.05
WILD_SCATTER = 0.2
WANDER_FACTOR, WANDER_M = 100.0, 1.5
SUSPICIOUS_PULSES = 3  # in a row, before a transmitter is said to move
MOVING_FOR_S = 15.0  # after the last evidence
REST_S, MAX_REST_S = 20.0, 120.0  # before it can be located: for each piece of evidence, and at most

PLATEAU_RATIO = 2.0
ESCORT_M, ESCORT_RANGES, ESCORT_FIT_M = 5.0, 6.0, 50.0


class Victim:
    """Whoever carries one transmitter, which may prove to be a rescuer."""

    def __init__(self, settings: SearchSettings) -> None:
        self.estimate = Estimate()
        self.strays = np.empty(0, SIGHTING)  # the latest sightings, while `estimate` cannot explain them
        self.used = 0
        self.set_aside = 0
        self.time = -math.inf  # of the latest pulse
        self.moved_at = -math.inf  # the latest evidence of motion
        self.velocity = Velocity(0.0, 1.0, 0.0)
        self.within = ((0.0, 0.0, 0.0), math.inf)  # of where, and how far, by the latest pulse's strength
        self.switched_at: deque[float] = deque(maxlen=SWITCHES)
        self._settings = settings
        self._suspicion = 0
        self._suspect_until = -math.inf
        self._plateaus: dict[
            str, tuple[tuple[float, float, float], float]
        ] = {}  # start and strength, by receiver
        self._sensors: dict[tuple[str, str], int] = {}

    @property
    def moving(self) -> bool:
        return self.time - self.moved_at < MOVING_FOR_S

    @property
    def restless(self) -> bool:
        """Whether it moved too recently, for how long it moved, to be taken for a victim."""
        return self.time < self._suspect_until

    @property
    def may_be_moving(self) -> bool:
        return self.velocity.chi2 > DOUBTFUL_CHI2 and self.velocity.speed > DOUBTFUL_M_S

    def compass_biases(self) -> dict[str, float]:
        """By receiver, in degrees. Each is what the fit is sure of: its estimate, shrunk by its error."""
        best = self.estimate.best
        biases, variances = best.parameters[BIASES], best.cov.diagonal()[BIASES]
        sure = np.degrees(biases * np.maximum(1 - variances / BIAS_RAD**2, 0))
        return {receiver: float(bias) for (receiver, _), bias in zip(self._sensors, sure, strict=False)}

    def add(self, pulse: Pulse, pose: Pose, time: float) -> None:
        self.time = max(self.time, time)
        self.within = ((pose.x, pose.y, pose.z), 2 * rough_range(pulse))
        escorted, sensor = self._escorts(pulse, pose), (pulse.receiver, pulse.unit)
        if usable(pulse) and not escorted and (sensor in self._sensors or len(self._sensors) < MAX_SENSORS):
            index = self._sensors.setdefault(sensor, len(self._sensors))
            self._absorb(sighting(pulse, pose, time, index, self._settings))
        self._suspicion = self._suspicion + 1 if escorted or self._drifts() else 0
        if self._suspicion >= SUSPICIOUS_PULSES:
            self._note_motion()

    def could_have_sent(self, pulse: Pulse, pose: Pose, time: float) -> bool:
        """Whether the pulse's field suits what is known of the place."""
        sensor = self._sensors.get((pulse.receiver, pulse.unit), len(self._sensors))
        trial = self.estimate.updated(sighting(pulse, pose, time, sensor, self._settings))
        return trial.explains(1, self.estimate)

    def _absorb(self, row: Array) -> None:
        new = np.concatenate([self.strays, row])
        trial = self.estimate.updated(new, search=len(new) in SEARCH_STRAYS)
        if trial.explains(len(new), self.estimate):
            aside = int(trial.best.outliers[-len(new) :].sum()) if trial.solutions else 0
            self.estimate, self.used, self.set_aside = (
                trial,
                self.used + len(new) - aside,
                self.set_aside + aside,
            )
        elif len(new) >= SWITCH_STRAYS and (switched := self._switched(new)):
            self.estimate, self.used = switched, self.used + len(new)
            self.switched_at.append(self.time)
            if len(self.switched_at) == SWITCHES and self.time - self.switched_at[0] < SWITCHES_WITHIN_S:
                self._note_motion()
        elif len(new) >= MOVED_STRAYS:
            self.estimate, self.used = Estimate().updated(new), len(new)
            self._note_motion()
        else:
            self.strays = new
            return
        self.strays = new[:0]
        if self.estimate.solutions:
            self.velocity = self.estimate.best.velocity(self.estimate.rows["time"])

    def _note_motion(self) -> None:
        self.moved_at = self.time
        self._suspect_until = min(max(self._suspect_until, self.time) + REST_S, self.time + MAX_REST_S)

    def _drifts(self) -> bool:
        """Whether the sightings ask for a velocity, or for errors that no beacon at rest would show."""
        if len(self.estimate.rows) < SETTLED_SIGHTINGS:
            return False
        wander, *_, scatter = self.estimate.factors
        return (
            (wander > WANDER_FACTOR and wander * self.estimate.rows["position_var"][-1, 0] > WANDER_M**2)
            or scatter > (WILD_SCATTER / SCATTER) ** 2
            or (self.velocity.speed > MOVING_M_S and self.velocity.chi2 > MOVING_CHI2)
        )

    def _escorts(self, pulse: Pulse, pose: Pose) -> bool:
        """Whether the signal has stayed this strong for longer a walk than a beacon at rest could manage.

        It needs no fit, so it also catches a beacon carried so close that every pulse is clipped.
        """
        strength, here = math.hypot(*pulse.b), (pose.x, pose.y, pose.z)
        since, level = self._plateaus.get(pulse.receiver, (here, 0.0))
        if not level / PLATEAU_RATIO < strength < level * PLATEAU_RATIO:
            if pulse.receiver in self._plateaus or len(self._plateaus) < MAX_SENSORS:
                self._plateaus[pulse.receiver] = (here, strength)
            return False
        if pulse.unit != "T" and self.estimate.solutions and self.estimate.best.range < ESCORT_FIT_M:
            return False  # without a calibration, strength says little of range; the fit says more
        slack = 4 * position_error(pose, self._settings)
        return math.dist(here, since) > max(ESCORT_M, ESCORT_RANGES * rough_range(pulse)) + slack

    def _switched(self, strays: Array) -> Estimate | None:
        """The estimate if the beacon stayed where it was, and only its moment turned."""
        if not self.estimate.solutions or self.may_be_moving:
            return None
        before = self.estimate.best
        anchor = Anchor(before.position.copy(), before.cov[POSITION, POSITION])
        after = Estimate(anchor=anchor, factors=self.estimate.factors).updated(strays)
        if after.misfit > SWITCH_CHI2 * len(strays):
            return None
        ratio = math.hypot(*after.best.parameters[MOMENT]) / math.hypot(*before.parameters[MOMENT])
        return after if 1 / SWITCH_MOMENT_RATIO < ratio < SWITCH_MOMENT_RATIO else None
