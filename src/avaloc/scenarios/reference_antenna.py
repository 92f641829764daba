"""Searches with the reference antenna, in which the searcher acts on what the detector hears through it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace

from avaloc.blocks.dsp import chain
from avaloc.blocks.dsp.detection import Detector
from avaloc.blocks.dsp.frontend.downconverter import Downconverter
from avaloc.blocks.dsp.frontend.passband import Passband
from avaloc.blocks.dsp.report.reporting import Reporter
from avaloc.hardware.antenna.model import FRONT_ENDS
from avaloc.hardware.simulation import Scene, Simulator, Transmitter, World
from avaloc.localizer.search import Search

from ..arrays import Complexes, Floats
from ..records import Guidance, Pose, Pulse
from ..settings import Settings, override
from ..standard import CARRIER_HZ
from .avalanche import Avalanche, random_avalanche
from .faint import START_M, first_listing, standing_alone
from .searcher import STEP_S, Walk, Walker, follow, recorded, waypoints
from .signals import simulate

RATE = 2000.0


def rig_settings(antenna: str) -> Settings:
    """What `simulate` advises for that antenna."""
    front_end = FRONT_ENDS[antenna]
    limit = front_end.gain * front_end.linear_limit
    return override(Settings(), {"detector.scale": 1 / front_end.gain, "detector.linear_limit": limit})


def first_signal_ranges(scene: Scene, seed: int, antenna: str) -> list[float]:
    """Where the beacon of a `faint.approach` is listed: by single pulses, and with faint ones."""
    source = simulate(scene, scene.path[-1].t, seed=seed, front_end=FRONT_ENDS[antenna])
    pulses = chain.detect(source, rig_settings(antenna))
    listing = [first_listing(heard)[1] for heard in (standing_alone(pulses), pulses)]
    # The longest from a pulse's end to its record counts against the range.
    return [START_M - one.t - one.duration - (1.2 if "faint" in one.flags else 0.5) for one in listing]


def mismatch(extremes: tuple[complex, complex]) -> Complexes:
    """A response whose level channels lie at opposite ends of a spread, and whose third is half way."""
    lagging, leading = extremes
    return np.diag([lagging, leading, np.sqrt(lagging * leading)])


class SteppedReceiver:
    """The flowgraph's signal processing with no scheduler, so that a seed repeats."""

    def __init__(self, avalanche: Avalanche, antenna: str, response: Complexes | None, seed: int) -> None:
        settings = rig_settings(antenna)
        self._source = Simulator(
            Scene(beacon=avalanche.victims, ground=avalanche.ground),
            rate=RATE,
            centre_hz=CARRIER_HZ,
            bits=0,
            seed=seed,
            response=response,
            front_end=FRONT_ENDS[antenna],
        )
        self._source.chunk_s = STEP_S
        passband = Passband(settings.filter.bandwidth_hz, settings.filter.transition_hz)
        self._bandpass = Downconverter(self._source.open(), passband)
        self._detector = Detector(self._bandpass.info, settings.detector, Reporter(settings.receiver.name))

    def step(self, path: Iterable[tuple[float, Floats]]) -> list[Pulse]:
        """Hear the next `STEP_S`, which `path` must cover with times and true poses."""
        world = self._source.world
        self._source.world = World(replace(world.scene, path=waypoints(path)), world.seed)
        chunk = self._source.read()
        assert chunk is not None
        return self._detector.process(self._bandpass.process(chunk.samples))


@dataclass
class AntennaWalker(Walker):
    """Hears samples, and not ideal pulses."""

    antenna: str = "reference-scope"
    response: Complexes | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._receiver = SteppedReceiver(self.avalanche, self.antenna, self.response, self.seed)

    def step(self) -> list[Pulse]:
        super().step()
        pulses = self._receiver.step(self.path[-3:])
        return [replace(pulse, pose=self.pose(pulse.middle)) for pulse in pulses]

    def pose(self, t: float) -> Pose:
        """As the sensors read it."""
        return self._sensor.read(t, World(Scene(path=waypoints(self.path))).pose(t))

    def _hear(self, beacon: Transmitter) -> None:
        """It has no ideal pulses."""


class _LiveSearch(Search):
    """A detector's pulse is up to a second old. As on the page, guidance is for where the searcher is now."""

    def __init__(self, listener: AntennaWalker) -> None:
        super().__init__(Settings())
        self._listener = listener
        self.advice: Guidance | None = None

    def guidance(self, receiver: str, *_: Any, **__: Any) -> Guidance:
        now = self._listener.t
        self.advice = super().guidance(receiver, self._listener.pose(now), now)
        return self.advice


def guided_search(
    seed: int, antenna: str, response: Complexes | None = None, **scene: Any
) -> tuple[Walk, bool]:
    """The walk to one victim with RTK and a compass, and whether the guidance ended it with "dig"."""
    random = np.random.default_rng(seed)
    listener = AntennaWalker(
        random_avalanche(random, **scene), random, antenna=antenna, response=response, seed=seed
    )
    search = _LiveSearch(listener)
    marks = follow(search, listener, limit_s=180.0)
    dug = bool(marks and search.advice and search.advice.mode == "dig")
    for _ in range(round(2 / STEP_S)):
        listener.step()
    return recorded(listener, marks), dug
