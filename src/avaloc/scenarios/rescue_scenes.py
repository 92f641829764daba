"""Rescues with one hardship each, on ideal pulse records. The seed draws the habits that are not given."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from msgspec.structs import replace

from .avalanche import random_avalanche
from .channel_errors import NEVER_CALIBRATED, through_response, with_dead_channel
from .rescue import Glance, Rescue, RescueLog
from .rescuer import Habits, Rescuer, random_habits
from .rigs import KITS, Kit

STAY_S = 120.0  # probing, and fetching a shovel
SILENCE_S = 60.0
RETURN_S = 15.0  # a dozen pulses
DEEP_M = 6.0
METAL_SHARE = 0.3  # of the beacon's moment
METAL_WITHIN_M = 0.8  # a shovel in the victim's pack

_LAST_STEP_S = 2.0  # "dig" begins 0.3 m from the spot, and people go the rest of the way
_IMU = KITS["imu"]


@dataclass(frozen=True)
class Stay:
    arrival: Glance  # the first "dig"
    later: RescueLog


@dataclass(frozen=True)
class Silence:
    before: Glance
    during: RescueLog
    after: RescueLog  # with the rescuer following the guidance again


def rescuer(seed: int, kit: Kit = _IMU, habits: Habits | None = None, **scene: Any) -> Rescuer:
    """`scene` holds arguments of `random_avalanche`."""
    random = np.random.default_rng(seed)
    avalanche = random_avalanche(random, **scene)
    drawn = random_habits(random)
    return Rescuer(avalanche, random, kit=kit, habits=habits or drawn)


def lowered(seed: int, kit: Kit = _IMU, habits: Habits | None = None) -> RescueLog:
    """No hardship but the rescuer, who kneels near the victim."""
    return Rescue(rescuer(seed, kit, habits)).finish()


def standing(seed: int, kit: Kit = _IMU, habits: Habits | None = None) -> Stay | None:
    return _stay(rescuer(seed, kit, habits), Rescuer.stand)


def resting(seed: int, kit: Kit = _IMU, habits: Habits | None = None) -> Stay | None:
    return _stay(rescuer(seed, kit, habits), Rescuer.rest)


def falling_silent(seed: int, kit: Kit = _IMU, habits: Habits | None = None) -> Silence | None:
    """None if it never said "dig"."""
    if (arrived := _on_dig(rescuer(seed, kit, habits))) is None:
        return None
    rescue, arrival = arrived
    rescue.rescuer.stand()
    rescue.rescuer.silence(SILENCE_S)
    during = rescue.go_on(SILENCE_S)
    rescue.rescuer.resume()
    return Silence(arrival, during, rescue.go_on(RETURN_S))


def never_calibrated(seed: int, kit: Kit = _IMU, habits: Habits | None = None) -> RescueLog:
    person = rescuer(seed, kit, habits)
    person.antenna = partial(through_response, NEVER_CALIBRATED.response(person.random))
    return Rescue(person).finish()


def dead_channel_of(seed: int) -> int:
    """The seeds take the channels in turn."""
    return seed % 3 + 1


def dead_channel(seed: int, kit: Kit = _IMU, habits: Habits | None = None) -> RescueLog:
    person = rescuer(seed, kit, habits)
    person.antenna = partial(with_dead_channel, dead_channel_of(seed), person.random)
    return Rescue(person).finish()


def deep_burial(seed: int, kit: Kit = _IMU, habits: Habits | None = None) -> RescueLog:
    return Rescue(rescuer(seed, kit, habits, depth_m=(DEEP_M, DEEP_M))).finish()


def beside_metal(seed: int, kit: Kit = _IMU, habits: Habits | None = None) -> RescueLog:
    """The metal lies anywhere in a ball around the beacon that is under the snow, in any attitude."""
    person = rescuer(seed, kit, habits)
    (victim,) = person.avalanche.victims
    while True:
        offset = person.random.uniform(-METAL_WITHIN_M, METAL_WITHIN_M, 3)
        x, y, z = (victim.position + offset).tolist()
        if np.linalg.norm(offset) < METAL_WITHIN_M and z < person.avalanche.surface(x, y):
            break
    axis = person.random.standard_normal(3)
    moment = axis / np.linalg.norm(axis) * METAL_SHARE * np.linalg.norm(victim.moment)
    person.metal = replace(victim, position=(x, y, z), moment=tuple(moment.tolist()))
    return Rescue(person).finish()


def _stay(person: Rescuer, stop: Callable[[Rescuer], None]) -> Stay | None:
    """None if it never said "dig"."""
    if (arrived := _on_dig(person)) is None:
        return None
    rescue, arrival = arrived
    stop(person)
    return Stay(arrival, rescue.go_on(STAY_S))


def _on_dig(person: Rescuer) -> tuple[Rescue, Glance] | None:
    rescue = Rescue(person)
    arrival = rescue.finish().last
    if not arrival.dig:
        return None
    rescue.go_on(_LAST_STEP_S)
    return rescue, arrival
