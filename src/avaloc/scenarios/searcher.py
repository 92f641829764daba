"""A simulated searcher who does as the guidance says."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

import msgspec
import numpy as np

from avaloc.hardware.simulation.scene import Scene, Transmitter, Waypoint

from ..arrays import Floats
from ..records import Fix, Guidance, Pose, Pulse
from .avalanche import (
    ANTENNA_HEIGHT_M,
    Avalanche,
    PoseErrors,
    PoseSensor,
    along,
    pulse_record,
    random_avalanche,
)

STEP_S = 0.1
SPEED_M_S = 1.0
TURN_DEG_S = 120.0
SWAY_DEG = 4.0  # of pitch and roll, with the stride
ON_THE_SPOT_M = 0.3
PATIENCE_S = 3.0  # on the spot, before probing without a `located` fix


class Guide(Protocol):
    """What the searcher needs of `avaloc.localizer.search.Search`."""

    def add(self, pulse: Pulse) -> None: ...
    def mark(self, name: str) -> None: ...
    def fixes(self) -> list[Fix]: ...
    def guidance(self, receiver: str, pose: Pose | None = None, t: float | None = None) -> Guidance: ...


@dataclass(frozen=True)
class Found:
    t: float
    walked_m: float
    fix: Fix  # as it stood then


@dataclass
class Walker:
    """The searcher's body and instruments."""

    avalanche: Avalanche
    random: np.random.Generator
    errors: PoseErrors = field(default_factory=PoseErrors)

    def __post_init__(self) -> None:
        self.t = self.walked_m = 0.0
        self.place, self.heading = np.array(self.avalanche.start), self.avalanche.heading
        self.course, self.ahead_m = self.heading, math.inf  # where the searcher means to go
        self.path = [(self.t, self._truth())]
        self._sensor = PoseSensor(self.errors, self.random)
        self._due = {beacon: beacon.start_s for beacon in self.avalanche.victims}

    def step(self) -> list[Pulse]:
        """Turn towards `course`, walk if facing it, and give the pulses whose middle fell in the step."""
        off = (self.course - self.heading + 180) % 360 - 180
        turn = min(max(off, -TURN_DEG_S * STEP_S), TURN_DEG_S * STEP_S)
        self.heading += turn
        if abs(off - turn) < 45:
            direction = along(self.course)
            stretch = math.hypot(1, direction @ self.avalanche.gradient)
            level = min(SPEED_M_S * STEP_S / stretch, self.ahead_m)
            self.place, self.ahead_m = self.place + level * direction, self.ahead_m - level
            self.walked_m += level * stretch
        self.t = len(self.path) * STEP_S
        self.path.append((self.t, self._truth()))
        due = [beacon for beacon, start in self._due.items() if start + beacon.width_s / 2 <= self.t]
        return [pulse for beacon in due if (pulse := self._hear(beacon))]

    def _truth(self) -> Floats:
        x, y = self.place
        sway = SWAY_DEG * np.sin([5.0 * self.walked_m, 2.7 * self.walked_m])
        return np.array([x, y, self.avalanche.surface(x, y) + ANTENNA_HEIGHT_M, self.heading, *sway])

    def _hear(self, beacon: Transmitter) -> Pulse | None:
        start = self._due[beacon]
        self._due[beacon] = beacon.following(start)
        middle, (_, before), (_, after) = start + beacon.width_s / 2, *self.path[-2:]
        truth = after + (before - after) * (self.t - middle) / STEP_S
        pulse = pulse_record(beacon, start, truth, self.random, self.avalanche.victims, self.avalanche.ground)
        return pulse and msgspec.structs.replace(pulse, pose=self._sensor.read(middle, truth))


def follow(
    guide: Guide,
    walker: Walker,
    limit_s: float = 300.0,
    on_pulse: Callable[[Pulse], None] | None = None,
    spoil: Callable[[Pulse], Pulse] | None = None,
) -> list[Found]:
    """Walk until as many beacons are marked as are buried. The searcher knows nothing but the guidance."""
    marks: list[Found] = []
    advice, last_away = None, 0.0
    while len(marks) < len(walker.avalanche.victims) and walker.t < limit_s:
        for pulse in walker.step():
            guide.add(spoil(pulse) if spoil else pulse)
            if on_pulse:
                on_pulse(pulse)
            advice = guide.guidance(pulse.receiver)
            if advice.turn is not None:
                walker.course = walker.heading + advice.turn
            if advice.mode == "listen":
                walker.ahead_m = 0.0 if marks else math.inf  # victims lie together: stay in range
            else:
                walker.ahead_m = math.inf if advice.mode == "field_line" else advice.distance or 0.0
        if advice is None or advice.mode not in ("to_fix", "dig") or walker.ahead_m > ON_THE_SPOT_M:
            last_away = walker.t
        elif advice.beacon and (advice.mode == "dig" or walker.t - last_away > PATIENCE_S):
            guide.mark(advice.beacon)
            fix = next(fix for fix in guide.fixes() if fix.beacon == advice.beacon)
            marks.append(Found(walker.t, walker.walked_m, fix))
            advice = None
    return marks


@dataclass(frozen=True)
class Walk:
    scene: Scene  # with the true path
    track: Floats  # rows of t, x, y, z, heading, pitch, roll, as the sensors read them
    marks: list[Found]
    imu: Floats | None = None  # rows of t, gyro, accelerometer and perhaps magnetometer
    quality: str = ""  # of the track

    def write_sensors(self, folder: Path) -> dict[str, Path]:
        """The files, by their keys in the settings' table `pose`."""
        files = {}
        if self.track.size:
            names = ["t", "x", "y", "z", "heading", "pitch", "roll"][: self.track.shape[1]] + [
                "quality"
            ] * bool(self.quality)
            formats = ",".join(["%.4f"] * self.track.shape[1] + [self.quality] * bool(self.quality))
            files["track"] = folder / "track.csv"
            np.savetxt(files["track"], self.track, fmt=formats, header=",".join(names), comments="")
        if self.imu is not None:
            names = ["t", *(sensor + axis for sensor in "gam" for axis in "xyz")][: self.imu.shape[1]]
            files["imu"] = folder / "imu.csv"
            np.savetxt(files["imu"], self.imu, fmt="%.7g", delimiter=",", header=",".join(names), comments="")
        return files


def waypoints(path: Iterable[tuple[float, Floats]]) -> tuple[Waypoint, ...]:
    return tuple(
        Waypoint(t=t, position=tuple(truth[:3].tolist()), attitude=tuple(truth[3:].tolist()))
        for t, truth in path
    )


def recorded(walker: Walker, marks: list[Found]) -> Walk:
    """The walk so far, to be played through a flowgraph."""
    sensor = PoseSensor(walker.errors, walker.random)
    track = [(t, *msgspec.structs.astuple(sensor.read(t, truth))[:6]) for t, truth in walker.path]
    scene = Scene(
        beacon=walker.avalanche.victims, path=waypoints(walker.path), ground=walker.avalanche.ground
    )
    return Walk(scene, np.array(track), marks)


def guided_walk(guide: Guide, seed: int = 0, victims: int = 3) -> Walk:
    """A search from 30 m out, led by a fresh `guide`, and ending with two seconds at the last victim."""
    random = np.random.default_rng(seed)
    walker = Walker(random_avalanche(random, victims, start_m=30.0), random)
    marks = follow(guide, walker)
    for _ in range(round(2 / STEP_S)):
        walker.step()
    return recorded(walker, marks)
