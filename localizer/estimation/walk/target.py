"""The driver for a walk: pulses in as they come, and an estimate for each beacon at any time."""

import itertools
import math
from collections import deque
from collections.abc import Iterable

import numpy as np
from msgspec.structs import replace

from avaloc.arrays import Array
from avaloc.records import Pose, Pulse
from avaloc.settings import Settings

from ...numbering import Numbering
from ..data.observations import Observations, lacks_one_rod, observation, rough_range, usable
from ..data.sensors import Rig, place_of
from ..data.window import Window
from ..errors import ErrorModel
from ..integrity import diagnosis
from ..solve import ranking
from ..starts.places import blank
from ..states import HEADING, MAX_ANTENNAS, MAX_BEACONS, Fault, Node
from . import navigation
from .antenna_pose import AntennaPose, RigSnapshot, as_measured, carried_on, on_local_map
from .estimate import SETTLED, Companion, Estimate
from .motion import MotionEvidence, Place, field_changes
from .platforms import Platforms
from .spawning import is_unexplained, spawn_hypotheses
from .synchrony import imu_delay

OVERHEAD_M = 1.0
INERTIAL_REACH_M = 20.0  # further out, a step changes the field less than the ground does

_MOVED_STRAYS = 8  # outliers in a row that start afresh
_SURELY = 0.9995  # a false alarm keeps a victim from being `located` for 20 s or more
_FIT_RANGE_M = 50.0  # within which a fit says more of the range than an uncalibrated strength does
_MOST_UNSOLVED = 7  # this makes hours of pulses cheap, and so a journal quick to recover
_STEEP = 0.3  # the sine of a dip that shows beyond any error of tilt
_MAX_VERIFIED = 64
_TIMING_TRIAL = 4  # pulses between tests of the IMU's clock
_PROGRESS, _STALLED_S = 0.9, 10.0  # a straight approach does that in 4 s
_ASIDE_M, _MOST_PASSED = 7.0, 2
_NOWHERE = Pose(x=0.0, y=0.0, z=0.0, sigma_horizontal=1e3, sigma_heading=5.0)  # the last is a magnetometer's

AntennaKey = tuple[str, str]  # a receiver, and the unit that it reads in


class Estimator:
    """What the beacons of one search have in common."""

    def __init__(self, settings: Settings) -> None:
        self.errors = ErrorModel.of(settings.solver, settings.search)
        self.platforms = Platforms()
        self.verified: deque[AntennaKey] = deque(maxlen=_MAX_VERIFIED)  # by a turn
        self._numbers = Numbering()

    def target(self) -> "Target":
        return Target(self, self._numbers.take())

    def rig(self) -> Rig:
        return Rig(self._numbers.take(), self.errors)

    def empty(self) -> Estimate:
        window = Window(Observations.zeros(0), self.errors, walking=True)
        return Estimate(window, blank(window, 0))


class Target:
    """Whoever carries one transmitter, which may prove to be a rescuer."""

    def __init__(self, estimator: Estimator, number: int) -> None:
        self.estimate, self.motion = estimator.empty(), MotionEvidence()
        self.heard_at: Place = (0.0, 0.0, 0.0)
        self.pulses_overhead = 0  # heard nearby since a searcher came overhead
        self._estimator, self._number = estimator, number
        self.foreseen = self._unsolved = 0  # pulses that were only checked: in all, and in a row
        self.within_m = math.inf  # of `heard_at`, by the pulse's strength
        self._nearest = math.inf, 0.0  # the range at the last clear progress, and its time
        self.imu_delay = 0.0  # in seconds, if it is too large for the fit to allow for
        self._antennas: dict[AntennaKey, bool] = {}  # whether each is calibrated

    def add(self, pulse: Pulse, time: float, rig: Rig, others: Iterable["Target"] = ()) -> None:
        place = place_of(pulse)
        errors = self._estimator.errors
        if pulse.pose is None and not rig.steps:
            return
        self.within_m, co_moving = 2 * rough_range(pulse), False
        self.motion.advance(time)
        if place:
            self.heard_at = (place.x, place.y, place.z)
            self._estimator.platforms.note(pulse.receiver, time, np.array(self.heard_at))
            co_moving = self.motion.is_co_moving(pulse, self.heard_at, errors.position_error(place))
        if pulse.unit != "T" and self.estimate.solved and self.estimate.best.range < _FIT_RANGE_M:
            co_moving = False
        key = (pulse.receiver, pulse.unit)
        # Two rods can follow a fix. To find one they need a pose, since `viterbi` starts from whole vectors.
        is_fit = usable(pulse) or (lacks_one_rod(pulse) and bool(pulse.pose or self.estimate.was_located))
        if is_fit and not co_moving and (key in self._antennas or len(self._antennas) < MAX_ANTENNAS):
            self._antennas[key] = pulse.calibrated
            pose = pulse.pose or (replace(place, sigma_heading=_NOWHERE.sigma_heading) if place else _NOWHERE)
            if rig.steps or errors.is_rough(pose) or self.estimate.window.navigated:
                self._navigate(pulse, self._row(pulse, pose, time), rig, [*others] or [self])
            else:
                self._absorb(self._row(pulse, pose, time), others)
        self.motion.weigh(co_moving or self._seems_to_move())
        if self.estimate.solved:
            reach = 2 * (self.estimate.best.range + OVERHEAD_M) if self.pulses_overhead else OVERHEAD_M
            overhead = math.dist(self.heard_at[:2], self.estimate.position[:2]) < reach
            self.pulses_overhead = self.pulses_overhead + 1 if overhead else 0

    @np.errstate(all="ignore")
    def could_have_sent(self, pulse: Pulse, pose: Pose, time: float) -> bool:
        """Whether the pulse's field suits what is known of the place."""
        row = self._row(pulse, pose, time)
        if not self.estimate.solved or len(self.estimate.order) < SETTLED or row.antenna == MAX_ANTENNAS:
            return True
        if self.estimate.window.navigated:  # then only the strength can tell, as far as the positions do
            near, far = sorted((math.dist(row.position[0], self.estimate.position), row.range[0]))
            return pulse.unit != "T" or far < 3 * (near + math.sqrt(row.position_var[0, 0])) + self.radius
        trial = self.estimate.tracked(row, (), self._labels((pulse.receiver, pulse.unit)))
        return trial.solved and not trial.strays and trial.best.faults == self.estimate.best.faults

    @property
    def radius(self) -> float:
        return self.estimate.on_map.radius95 if self.estimate.solved else math.inf

    @property
    def imu_misleads(self) -> bool:
        estimate = self.estimate
        return bool(self.imu_delay) or (
            estimate.solved and diagnosis.imu_misleads(estimate.window, estimate.best)
        )

    @property
    def receivers(self) -> list[str]:
        """Of each antenna."""
        return [name for name, _ in self._antennas]

    @np.errstate(all="ignore")
    def antenna_pose(self, receiver: str, now: RigSnapshot) -> AntennaPose | None:
        """Of that receiver's antenna."""
        if (found := carried_on(self.estimate, now)) or not (self.estimate.solved and now.pose):
            return found
        bias = self._heading_error(receiver)
        return as_measured(self.estimate, now.pose, now.t, bias)

    def _heading_error(self, receiver: str) -> float:
        """How many degrees too high the receiver's compass reads now."""
        rows, order = self.estimate.window.rows, self.estimate.order
        names = self.receivers
        heard = [i for i in order if names[rows.antenna[i]] == receiver]
        if not (heard and self.estimate.solved) or self.estimate.window.navigated:
            return 0.0
        best, row = self.estimate.best, rows[heard[-1]]
        error = math.degrees(best.mounting[row.antenna, 0] + best.path[heard[-1], HEADING])
        # A level field looks the same after half a turn, and a wrong guess would lead straight away.
        level = abs(row.to_world[2] @ row.direction) < _STEEP
        return math.remainder(error, 180 if level else 360)

    def _row(self, pulse: Pulse, pose: Pose, time: float) -> Observations:
        row, key = observation(pulse, pose, self._estimator.errors), (pulse.receiver, pulse.unit)
        row.time, row.antenna = time, [*self._antennas, key].index(key)
        row.roughness = self._estimator.platforms.roughness(pulse.receiver)
        return row

    def _labels(self, *more: AntennaKey) -> Array:
        """Each antenna's platform, and whether its wiring is verified."""
        shared = self._estimator
        return np.array(
            [
                (shared.platforms.platform(key[0]), self._antennas.get(key) or key in shared.verified)
                for key in (*self._antennas, *more)
            ]
        )

    @np.errstate(all="ignore")  # wild numbers end as hypotheses with no finite evidence
    def _absorb(self, row: Observations, others: Iterable["Target"]) -> None:
        if self._unsolved < _MOST_UNSOLVED and self.estimate.solved and self.estimate.is_redundant(row):
            self.foreseen, self._unsolved = self.foreseen + 1, self._unsolved + 1
            return
        self._unsolved, companions = 0, self._companions(others, float(row.time[0]))
        estimate = spawn_hypotheses(self.estimate.tracked(row, companions, self._labels()))
        if count := _since_moved(estimate):
            latest = estimate.window.rows[estimate.order[-count:]]
            estimate = spawn_hypotheses(self._estimator.empty().tracked(latest, (), self._labels()))
            self.foreseen = 0
            self.motion.note()
        self._adopt(estimate)

    @np.errstate(all="ignore")
    def _navigate(self, pulse: Pulse, row: Observations, rig: Rig, others: list["Target"]) -> None:
        sensed, window, labels = rig.sensed(pulse, row), self.estimate.window, self._labels()
        if pulse.pose is None and np.isnan(sensed.gravity).any():
            return
        if window.navigated:
            if (window.sensed.t[window.rows.platform == rig.number] >= pulse.middle).any():
                return  # a chain has no room for one that comes late
            window.sensed.company, window.rows.verified = labels[window.rows.antenna].T
        if not (rig.is_placed or window.navigated or self._is_worth_solving(row[0])) or self._can_wait(
            others
        ):
            return
        sensed.company, row.verified = labels[row.antenna].T
        told = None
        if not (rig.is_placed or self.estimate.was_located):
            leader, told = on_local_map(
                (one.estimate for one in others), RigSnapshot(rig.number, pulse.middle, rig.steps)
            )
            told = None if leader is self.estimate else told
        estimate = spawn_hypotheses(navigation.advanced(self.estimate, row, sensed, rig, told))
        if count := _since_moved(estimate):
            estimate = spawn_hypotheses(estimate.restarted(count))
            if estimate.window.is_placed:  # else it may as well be the path that was lost
                self.motion.note()
        self._adopt(estimate)
        if estimate.solved and place_of(pulse) is None:
            x, y, z = estimate.window.rows.position[estimate.order[-1]].tolist()
            self.heard_at = x, y, z
        if estimate.solved and estimate.window.has_imu:
            self._check_imu(rig)

    def _check_imu(self, rig: Rig) -> None:
        estimate = self.estimate
        if not is_unexplained(estimate):
            self.imu_delay = 0.0
            if not estimate.assessment.reasons:
                rig.learn(estimate.best.path[estimate.order[-1], Node.BIASES.part])
        elif estimate.count % _TIMING_TRIAL == 0:
            self.imu_delay = imu_delay(estimate.window, rig.steps, rig.number) or self.imu_delay

    def _can_wait(self, others: list["Target"]) -> bool:
        """Whether to pass this pulse over. A beacon that is far off while another is near needs few."""
        far = self.within_m > 2 * _ASIDE_M and any(other.within_m < 0.7 * self.within_m for other in others)
        waits = far and self.estimate.solved and self._unsolved < _MOST_PASSED
        self._unsolved = self._unsolved + 1 if waits else 0
        return waits

    def _is_worth_solving(self, row: Observations) -> bool:
        """For an IMU alone. Far out the field line is the better guide, unless it leads round in a circle."""
        if row.range < _PROGRESS * self._nearest[0]:
            self._nearest = float(row.range), float(row.time)
        return bool(row.range < INERTIAL_REACH_M or row.time - self._nearest[1] > _STALLED_S)

    def _adopt(self, estimate: Estimate) -> None:
        self.estimate = estimate
        if not estimate.solved or estimate.window.verified[estimate.antenna] or estimate.assessment.reasons:
            return
        if not estimate.hypotheses.wiring.any():  # a turn has ruled out every other one
            self._estimator.verified.append(list(self._antennas)[estimate.antenna])

    def _companions(self, others: Iterable["Target"], time: float) -> list[Companion]:
        """The best known of the other beacons, as far as this one's antennas heard them."""
        if not self.estimate.solved or is_unexplained(self.estimate):
            return []  # the trouble may be its own, and must not be put down to the path that they share
        ours = {key: number for number, key in enumerate(self._antennas)}
        at_rest = [t for t in others if t is not self and t.estimate.solved and not t.motion.recently_moved]
        found = (
            t.estimate.as_companion(t._number, np.array([ours.get(key, -1) for key in t._antennas]), time)
            for t in sorted(at_rest, key=lambda target: target.radius)
        )
        return sorted(itertools.islice(filter(None, found), MAX_BEACONS - 1), key=lambda one: one.number)

    def _seems_to_move(self) -> bool:
        estimate = self.estimate
        if not estimate.solved or len(estimate.order) < SETTLED:
            return False
        if estimate.from_one_place:
            return field_changes(estimate.window.rows[estimate.order])
        return _surely(estimate, Fault.MOVING)


def _surely(estimate: Estimate, fault: Fault) -> bool:
    h = estimate.hypotheses
    return bool(ranking.chances(h.evidence) @ h.has(fault) > _SURELY)


def _since_moved(estimate: Estimate) -> int:
    """How many observations a beacon has sent from a new place; zero unless it surely has one."""
    if estimate.strays >= _MOVED_STRAYS:
        return estimate.strays
    displaced = estimate.solved and _surely(estimate, Fault.DISPLACED)
    return estimate.since_switch if displaced and estimate.since_switch >= diagnosis.CONFIRMING_PULSES else 0
