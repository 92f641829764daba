"""A rescue with everything drawn at random, in which the rescuer acts on what the real detector hears."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from avaloc.hardware.pose.imu.feed import step_after

from ..arrays import Complexes
from ..records import Pulse
from .avalanche import random_avalanche
from .body import RATE_HZ
from .channel_errors import SLIGHTLY_OFF
from .reference_antenna import SteppedReceiver
from .rescue import Rescue, RescueLog
from .rescuer import Rescuer, random_habits
from .rigs import KITS, Kit, PhoneImu
from .transmitters import faults
from .walks import CONDUCTIVE

ANTENNA = "reference-scope"
LONGEST_LEVER_ARM_M = 0.5  # a phone belongs this far from the rods, since it emits near 457 kHz


@dataclass
class SamplingRescuer(Rescuer):
    """Hears samples through the reference antenna, and not ideal pulses."""

    response: Complexes | None = None
    seed: int = 0  # of the receiver's noise

    def __post_init__(self) -> None:
        super().__post_init__()
        self._receiver = SteppedReceiver(self.avalanche, ANTENNA, self.response, self.seed)

    def _pulses(self) -> list[Pulse]:
        poses = np.vstack([self._poses[-2][-1], self._poses[-1]])
        times = self.t + np.arange(1 - len(poses), 1) / RATE_HZ
        pulses = self._receiver.step(zip(times.tolist(), poses, strict=True))
        return [self._stamped(pulse, self.truth(pulse.middle)) for pulse in pulses]

    def _step_after(self, pulse: Pulse) -> int:
        """The detector reports late. As in the receiver, the steps since the pulse go with heartbeats."""
        return min(step_after(pulse), self._steps_read())


def sampling_rescuer(seed: int, kit: Kit = KITS["imu"]) -> SamplingRescuer:
    random = np.random.default_rng(seed)
    avalanche = random_avalanche(random, conductivity=CONDUCTIVE)
    habits = random_habits(random)
    victims = tuple(replace(victim, **faults(random, "any mixture")) for victim in avalanche.victims)
    rescuer = SamplingRescuer(
        dataclasses.replace(avalanche, victims=victims),
        random,
        kit=kit,
        habits=habits,
        response=SLIGHTLY_OFF.response(random),
        seed=seed,
    )
    axis = random.standard_normal(3)
    lever_arm = axis / np.linalg.norm(axis) * random.uniform(0, LONGEST_LEVER_ARM_M)
    rescuer.imu = PhoneImu(random, lever_arm=lever_arm)
    return rescuer


def headline(seed: int, kit: Kit = KITS["imu"]) -> RescueLog:
    return Rescue(sampling_rescuer(seed, kit)).finish()
