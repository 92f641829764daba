"""Simulated beacons under recorded hand-held motion, whose truth is a position and a quaternion."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from avaloc.hardware.pose.imu.feed import step_after
from avaloc.hardware.pose.imu.increments import increments
from avaloc.localizer.search import Search

from ..arrays import Floats
from ..records import Motion, Pulse
from ..settings import Settings
from .avalanche import ANTENNA_HEIGHT_M, pulse_record, random_avalanche
from .real_walks import SECONDS, seen_from
from .walks import moved

_ASIDE_M = 1.5  # from the path, per axis: as near as a rescuer who has no guidance comes


@dataclass(frozen=True)
class Sighting:
    """The fix as seen from the antenna, after one pulse."""

    miss: float
    radius95: float
    located: bool


class Passage:
    """Half a minute of a recording, with a random burial beside the place where it is half way through."""

    def __init__(self, truth_file: Path, seed: int) -> None:
        self._random = np.random.default_rng([seed, *truth_file.name.encode()])
        self._truth = _read(truth_file)
        self._imu = _read(truth_file.with_name(truth_file.name.replace("truth", "imu")))
        self._begin = self._random.uniform(0, self._truth[-1, 0] - SECONDS - 1)
        aside = self._random.uniform(-_ASIDE_M, _ASIDE_M, 2)
        surface = self.truth(SECONDS / 2)[:3] + np.append(aside, -ANTENNA_HEIGHT_M)
        self.beacon = moved(random_avalanche(self._random).victims[0], surface)

    def truth(self, t: float) -> Floats:
        """The antenna's x, y, z, heading, pitch and roll. Its axes are the IMU's."""
        row = np.searchsorted(self._truth[:, 0], self._begin + t, side="right")
        before, after = self._truth[row - 1 : row + 1]
        share = (self._begin + t - before[0]) / (after[0] - before[0])
        position = before[1:4] + share * (after[1:4] - before[1:4])
        start = Rotation.from_quat(before[4:])
        turn = (start.inv() * Rotation.from_quat(after[4:])).as_rotvec()
        yaw, pitch, roll = (start * Rotation.from_rotvec(share * turn)).as_euler("ZXY", degrees=True)
        return np.array([*position, -yaw, pitch, roll])

    def pulses(self) -> Iterator[Pulse]:
        """With the recorded gyro and accelerometer, and no pose."""
        times = self._imu[:, 0] - self._begin
        sent = 0
        for start in self.beacon.starts(0, SECONDS).tolist():
            truth = self.truth(start + self.beacon.width_s / 2)
            if pulse := pulse_record(self.beacon, start, truth, self._random):
                wanted = range(sent, step_after(pulse))
                pulse.motion = Motion(imu=increments(times, self._imu[:, 1:7], wanted))
                sent = wanted.stop
                yield pulse


def unguided(truth_file: Path, seed: int) -> list[Sighting]:
    """One for each pulse after which there was a position."""
    passage = Passage(truth_file, seed)
    search = Search(Settings())
    sightings = []
    for pulse in passage.pulses():
        search.add(pulse)
        for fix in search.fixes():
            if seen := fix.relative:
                true = seen_from(passage.truth(seen.t), passage.beacon)
                miss = math.dist((seen.right, seen.forward), true[:2])
                sightings.append(Sighting(miss, seen.radius95, seen.status == "located"))
    return sightings


@cache
def _read(path: Path) -> Floats:
    return np.loadtxt(path, delimiter=",", skiprows=1)
