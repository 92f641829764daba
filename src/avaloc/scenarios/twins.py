"""Two units of one model, and one unit heard twice: how many victims are listed, and who has the mark?"""

import math
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from avaloc.hardware.simulation import Transmitter
from avaloc.localizer.search import Search

from ..records import Pulse
from ..settings import Settings
from .avalanche import Avalanche, along, random_avalanche
from .rigs import KITS, Bearer, Kit
from .walks import write_walk

RIGS = {"none": Kit(), **KITS, "rtk": Kit(position="rtk_fixed", compass=True)}
CLOCKS = ("one", "network", "none")  # what ties the runs' times of day
WITHIN_S = 15.0

_TWIN_HZ = 5.0
_CRYSTAL = 30e-6  # between two units' periods, and between two receivers' sample clocks
_NETWORK_S = 0.005  # each run's time of day, by NTP and behind a buffer
_EPOCH = 1.8e9
_VISIT_S = 10.0
_CONFIRMING_PULSES = 3


class Sent(NamedTuple):
    at: float  # true time
    pulse: Pulse
    sender: int  # which of the beacons


@dataclass
class Slope:
    """One trial's world. Its first beacon lies under the origin."""

    seed: int
    kit: Kit
    clock: str
    by_flowgraph: bool = False

    def __post_init__(self) -> None:
        self.random = np.random.default_rng([17, self.seed])
        self.avalanche = random_avalanche(self.random)
        (self.first,) = self.avalanche.victims
        self._rates: dict[str, float] = {}

    def twin(self, distance_m: float) -> Transmitter:
        """With the same width and nominal period, in any phase and attitude."""
        (other,) = random_avalanche(self.random).victims
        x, y = (distance_m * along(self.random.uniform(0, 360))).tolist()
        return replace(
            self.first,
            position=(x, y, self.avalanche.surface(x, y) + other.position[2]),
            moment=other.moment,
            offset_hz=self.first.offset_hz + self.random.uniform(-_TWIN_HZ, _TWIN_HZ),
            period_s=self.first.period_s * (1 + self.random.normal(0, _CRYSTAL)),
            start_s=self.random.uniform(0, self.first.period_s),
        )

    def near(self, beacon: Transmitter, low_m: float, high_m: float) -> tuple[float, float]:
        away = self.random.uniform(low_m, high_m) * along(self.random.uniform(0, 360))
        x, y = (beacon.position[:2] + away).tolist()
        return x, y

    def run(
        self,
        receiver: str,
        span: tuple[float, float],
        start: tuple[float, float],
        beacons: dict[int, Transmitter],
        goal: Callable[[float], Transmitter],
    ) -> list[Sent]:
        """A receiver that starts at `span[0]`, and is carried to each moment's `goal` and around it."""
        begin, end = span
        local = {number: _seen_from(beacon, begin) for number, beacon in beacons.items()}
        scene = Avalanche(tuple(local.values()), self.avalanche.gradient, start, self.random.uniform(0, 360))
        walker, pulses = Bearer(scene, self.random, kit=self.kit), []
        while walker.t < end - begin:
            east, north = np.subtract(goal(begin + walker.t).position[:2], walker.place)
            aside = 70 if math.hypot(east, north) < 2 else 25 * math.sin(walker.t)
            walker.course = math.degrees(math.atan2(east, north)) + aside
            pulses += walker.step()
        rate, epoch = self._clock(receiver, begin)
        return [
            Sent(
                begin + pulse.t + pulse.duration,
                replace(
                    pulse,
                    receiver=receiver,
                    run=f"{begin:.3f}",
                    seq=seq,
                    t=pulse.t * rate,
                    freq_hz=pulse.freq_hz / rate,
                    # A receiver keeps tying its sample count to the time of day.
                    epoch=epoch and epoch - pulse.t * (rate - 1),
                ),
                _sender(pulse, local, walker),
            )
            for seq, pulse in enumerate(_detected(walker) if self.by_flowgraph else pulses)
        ]

    def _clock(self, receiver: str, begin: float) -> tuple[float, float | None]:
        if self.clock == "one":
            return 1.0, _EPOCH + begin
        rate = self._rates.setdefault(receiver, 1 + self.random.normal(0, _CRYSTAL))
        return rate, _EPOCH + begin + self.random.normal(0, _NETWORK_S) if self.clock == "network" else None


def _seen_from(beacon: Transmitter, begin: float) -> Transmitter:
    start_s = beacon.start_s - begin
    start_s = start_s if start_s > 0 else start_s % beacon.period_s
    return replace(beacon, start_s=start_s, stop_s=beacon.stop_s - begin)


def _sender(pulse: Pulse, beacons: dict[int, Transmitter], walker: Bearer) -> int:
    """The nearest of those that were sending then."""
    place = walker.truth(min(max(pulse.middle, 0.0), walker.t))[:3]

    def rank(number: int) -> tuple[bool, float]:
        beacon = beacons[number]
        return not beacon.starts(pulse.t, pulse.t + pulse.duration).size, math.dist(place, beacon.position)

    return min(beacons, key=rank)


def _detected(walker: Bearer) -> list[Pulse]:
    with tempfile.TemporaryDirectory() as folder:
        capture, *sensors = write_walk(walker.recorded([]), Path(folder))
        options = [f"--{path.stem}={path}" for path in sensors]
        command = [sys.executable, "-m", "avaloc", "detect", str(capture), *options, "--json"]
        lines = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
    return [msgspec.json.decode(line, type=Pulse) for line in lines]


class Story(NamedTuple):
    """Two victims are heard, and one of them is found."""

    sent: list[Sent]
    found: int
    marked_at: float


def two_receivers(slope: Slope) -> Story:
    """150 m apart, each heard by its own receiver. The second searcher may be as close to hers."""
    first, twin = slope.first, slope.twin(150.0)
    sent = [
        *slope.run("rx1", (0, _VISIT_S + 2), slope.near(first, 4, 8), {0: first}, lambda t: first),
        *slope.run("rx2", (0, _VISIT_S + 2), slope.near(twin, 4, 30), {1: twin}, lambda t: twin),
    ]
    return Story(sent, 0, _VISIT_S)


def one_after_another(slope: Slope) -> Story:
    """The first falls silent. Up to 20 s later the second is heard, 5 to 40 m on. Either is the one found."""
    pause, twin = slope.random.uniform(1, 20), slope.twin(slope.random.uniform(5, 40))
    first = replace(slope.first, stop_s=_VISIT_S)
    twin = replace(twin, start_s=_VISIT_S + pause + twin.start_s)
    end = twin.start_s + _VISIT_S
    start = slope.near(first, 4, 8)
    sent = slope.run("rx1", (0, end), start, {0: first, 1: twin}, lambda t: first if t < _VISIT_S else twin)
    return Story(sent, 0, _VISIT_S) if slope.seed % 2 else Story(sent, 1, end)


def across_a_restart(slope: Slope) -> Story:
    """The same, with a restart of 3 to 30 s between them, and 5 to 100 m."""
    first, twin = slope.first, slope.twin(slope.random.uniform(5, 100))
    again = _VISIT_S + slope.random.uniform(3, 30)
    sent = [
        *slope.run("rx1", (0, _VISIT_S), slope.near(first, 4, 8), {0: first}, lambda t: first),
        *slope.run("rx1", (again, again + _VISIT_S), slope.near(twin, 2, 20), {1: twin}, lambda t: twin),
    ]
    return Story(sent, 0, _VISIT_S) if slope.seed % 2 else Story(sent, 1, again + _VISIT_S)


def out_of_range_into_range(slope: Slope) -> Story:
    """Both keep sending, 110 to 150 m apart, and the searcher walks from the marked one to the other."""
    distance_m = slope.random.uniform(110, 150)
    first, twin = slope.first, slope.twin(distance_m)
    span, start = (0, _VISIT_S + 1.2 * distance_m), slope.near(first, 4, 8)
    sent = slope.run("rx1", span, start, {0: first, 1: twin}, lambda t: first if t < _VISIT_S else twin)
    return Story(sent, 0, _VISIT_S)


STORIES = {
    "Two receivers": two_receivers,
    "One after another": one_after_another,
    "Across a restart": across_a_restart,
}


def told(story: Story) -> Search:
    """The finder marks the name that their guidance gives."""
    search, sent = Search(Settings()), sorted(story.sent, key=lambda one: one.at)
    before = [one for one in sent if one.at <= story.marked_at]
    for one in before:
        search.add(one.pulse)
    finder = next((one.pulse.receiver for one in reversed(before) if one.sender == story.found), "")
    if name := search.guidance(finder).beacon:
        search.mark(name, receiver=finder)
    for one in sent[len(before) :]:
        search.add(one.pulse)
    return search


def hides_a_victim(story: Story, search: Search) -> bool:
    """Whether the last pulses of the unfound victim went to one who is marked."""
    unfound = [one.pulse.id for one in story.sent if one.sender != story.found]
    sender = search.victims.sender(reversed(unfound))
    return sender is not None and sender.marked


def heard_by(slope: Slope, receivers: int) -> list[Sent]:
    """Searchers come from all sides, within 5 s of each other. With no common clock they start nearby."""
    first, reach_m = slope.first, (5, 10) if slope.clock == "none" else (5, 35)
    return [
        one
        for number, begin in enumerate([0.0, *slope.random.uniform(0, 5, receivers - 1)], 1)
        for one in slope.run(
            f"rx{number}", (begin, 24), slope.near(first, *reach_m), {0: first}, lambda t: first
        )
    ]


def heard_again(slope: Slope) -> list[Sent]:
    """A restart takes 3 to 10 s, in which the searcher walks on."""
    first, pause = slope.first, slope.random.uniform(3, 10)
    start = slope.near(first, 10, 14) if slope.clock == "none" else slope.near(first, 10, 35)
    left = max(math.hypot(*start) - _VISIT_S - pause, 2.0) / math.hypot(*start)
    again = _VISIT_S + pause
    return [
        *slope.run("rx1", (0, _VISIT_S), start, {0: first}, lambda t: first),
        *slope.run(
            "rx1", (again, again + 19), (left * start[0], left * start[1]), {0: first}, lambda t: first
        ),
    ]


HEARD_TWICE: dict[str, Callable[[Slope], list[Sent]]] = {
    "Two receivers": lambda slope: heard_by(slope, 2),
    "Three receivers": lambda slope: heard_by(slope, 3),
    "Across a restart": heard_again,
}


def after_the_evidence(sent: list[Sent]) -> Search:
    """The search as it stands `WITHIN_S` after the last run has confirmed the beacon."""
    search = Search(Settings())
    for pulse in _until(sent, WITHIN_S + max(one.at for one in sent if one.pulse.seq < _CONFIRMING_PULSES)):
        search.add(pulse)
    return search


def _until(sent: list[Sent], end: float) -> Iterator[Pulse]:
    return (one.pulse for one in sorted(sent, key=lambda one: one.at) if one.at <= end)
