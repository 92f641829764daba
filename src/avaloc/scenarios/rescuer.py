"""A searcher who moves as courses teach, and who reads the guidance as people do: late and roughly."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from avaloc.hardware.simulation import Transmitter

from ..arrays import Floats
from ..records import IMU_STEP_S, Guidance, Motion, Pose, Pulse
from .avalanche import ANTENNA_HEIGHT_M, along, pulse_record
from .body import SPEED_M_S, Body
from .postures import AgileBody
from .rigs import Bearer
from .searcher import STEP_S

# Courses give the distances. They give no speeds, so those are assumptions.
WALK_WITHIN_M = 10.0
KNEEL_WITHIN_M = 3.0
RUN_M_S = (2.0, 3.0)
SKI_M_S = (5.0, 8.0)
KNEELING_M_S = 0.3
LOWERED_M = (0.2, 0.6)

HEARTBEAT_STEPS = round(8.0 / IMU_STEP_S)  # the most that `ImuFeed.peek` gives to a heartbeat

_EPOCH = 1.7e9  # any will do. Without a time of day, two rigs cannot tell that they hear one beacon
_RISE_BEYOND_M = 4.0  # a metre of hysteresis
_BRAKING_S = 3.0  # each 3 m further out is 1 m/s faster, which leaves a skier room to slow down
_PAUSE_S = (1.0, 3.0)  # long enough to read the screen
_STRIP_M = 15.0  # a signal search passes within this of the victim, as strips of 30 m do


@dataclass(frozen=True)
class Habits:
    """By default those of an ideal searcher, who walks upright and obeys at once."""

    far_m_s: float = SPEED_M_S
    lowered_m: float | None = None  # the antenna's height while kneeling; None never kneels
    reaction_s: float = 0.0
    pause_every_s: float = math.inf  # on average
    overshoot: float = 0.0  # as a share of the distance shown


def random_habits(random: np.random.Generator) -> Habits:
    """One in three is on skis."""
    speeds = SKI_M_S if random.random() < 1 / 3 else RUN_M_S
    return Habits(
        far_m_s=random.uniform(*speeds),
        lowered_m=random.uniform(*LOWERED_M),
        reaction_s=random.uniform(0.3, 0.7),
        pause_every_s=random.uniform(15, 45),
        overshoot=random.uniform(0, 0.2),
    )


class Pulseless(NamedTuple):
    """What a heartbeat tells of the rig, in the order of the arguments of `Search.guidance`."""

    pose: Pose | None
    t: float
    motion: Motion | None


class _Intention(NamedTuple):
    due: float  # when the rescuer acts on it
    course: float | None  # None if the screen shows no arrow
    goal: Floats | None  # x, y; None goes on without end


@dataclass
class Rescuer(Bearer):
    """The course comes from the guidance alone. Only the pace and the posture go by the true distance."""

    habits: Habits = field(default_factory=Habits)
    name: str = "rx1"
    metal: Transmitter | None = None
    antenna: Callable[[Pulse], Pulse | None] = lambda pulse: pulse  # what it makes of an ideal record

    def __post_init__(self) -> None:
        super().__post_init__()
        self._intentions: deque[_Intention] = deque()
        self._intention = _Intention(0.0, None, None)
        self._paused_until = 0.0
        self._has_stopped = False

    def see(self, advice: Guidance) -> None:
        due = self.t + self.habits.reaction_s
        if advice.turn is None:
            self._intentions.append(_Intention(due, None, None))
            return
        course = self.heading + advice.turn
        goal = None
        if advice.mode != "field_line":
            goal = self.place + along(course) * (advice.distance or 0.0) * (1 + self.habits.overshoot)
        self._intentions.append(_Intention(due, course, goal))

    def stand(self) -> None:
        """Rise and stay, whatever the guidance says. The hand still sways."""
        self._has_stopped = True
        self._agile.kneeling = False

    def rest(self) -> None:
        """Lay the rig on the snow."""
        self._has_stopped = True
        self._agile.resting = True

    def resume(self) -> None:
        self._has_stopped = False
        self._agile.resting = False

    def silence(self, seconds: float) -> None:
        """No beacon sends for so long. Each keeps its rhythm."""
        for beacon in self._due:
            while self._due[beacon] < self.t + seconds:
                self._due[beacon] = beacon.following(self._due[beacon])

    def heartbeat(self) -> Pulseless:
        stop = self._steps_read()
        pose, motion = self._sensed(self.t, self.truth(self.t), range(stop - HEARTBEAT_STEPS, stop))
        return Pulseless(pose, self.t, motion)

    def distance_m(self) -> float:
        """To the nearest victim, on the map."""
        return min(math.dist(self.place, victim.position[:2]) for victim in self.avalanche.victims)

    def step(self) -> list[Pulse]:
        while self._intentions and self._intentions[0].due <= self.t:
            self._intention = self._intentions.popleft()
        if self.random.random() < STEP_S / self.habits.pause_every_s:
            self._paused_until = self.t + self.random.uniform(*_PAUSE_S)
        if self._has_stopped or self.t < self._paused_until:
            self.ahead_m = 0.0
        else:
            self._steer()
            self._choose_pace()
        return super().step()

    def _steer(self) -> None:
        _, course, goal = self._intention
        self.ahead_m = math.inf
        if goal is not None:
            self.course = _bearing(goal - self.place)
            self.ahead_m = math.dist(goal, self.place)
        elif course is not None:
            self.course = course
        elif self._is_leaving():
            passing = along(_bearing(self.place) + 90) * self.random.uniform(-_STRIP_M, _STRIP_M)
            self.course = _bearing(passing - self.place)

    def _is_leaving(self) -> bool:
        """Whether the course leads out of the debris, whose edge is where the search began."""
        outside = math.hypot(*self.place) > math.hypot(*self.avalanche.start)
        return outside and bool(along(self.course) @ self.place > 0)

    def _choose_pace(self) -> None:
        body = self._agile
        distance = self.distance_m()
        if self.habits.lowered_m is not None:
            body.kneeling = distance < (_RISE_BEYOND_M if body.kneeling else KNEEL_WITHIN_M)
        hurry = max(distance - WALK_WITHIN_M, 0) / _BRAKING_S
        body.wanted_m_s = KNEELING_M_S if body.kneeling else min(SPEED_M_S + hurry, self.habits.far_m_s)

    def _new_body(self) -> Body:
        self._agile = AgileBody(self.avalanche, self.random, self.habits.lowered_m or ANTENNA_HEIGHT_M)
        return self._agile

    def _record(self, beacon: Transmitter, start: float, truth: Floats) -> Pulse | None:
        scene = self.avalanche
        pulse = pulse_record(beacon, start, truth, self.random, scene.victims, scene.ground, self.metal)
        return pulse and self.antenna(replace(pulse, receiver=self.name, epoch=_EPOCH))


def _bearing(offset: Floats) -> float:
    return math.degrees(math.atan2(*offset))
