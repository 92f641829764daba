"""Two rescuers search for one victim. Each has a search alone, and a third search hears both."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from avaloc.localizer.search import Search

from ..settings import Settings
from .avalanche import Avalanche, along, random_avalanche
from .rescue import Glance, Rescue, judge
from .rescuer import Habits, Rescuer, random_habits
from .rigs import KITS, Kit

RIGS = KITS | {"rtk": Kit(position="rtk_fixed", compass=True)}
PAIRS = list(itertools.combinations_with_replacement(RIGS, 2))


@dataclass(frozen=True)
class Pairing:
    """What each rig showed at the heartbeat that ended its search alone."""

    alone: list[Glance]
    together: list[Glance]  # from the same records, and the other rig's up to then
    listed: int  # how many victims the joint search lists in the end


def pair(seed: int, first: Kit, second: Kit, habits: Habits | None = None) -> Pairing:
    """Each follows their own search, so that both ways of counting get the same records."""
    random = np.random.default_rng(seed)
    avalanche = random_avalanche(random)
    rescues = [
        Rescue(Rescuer(scene, random, kit=kit, habits=habits or random_habits(random), name=name))
        for scene, kit, name in (
            (avalanche, first, "rx1"),
            (_from_elsewhere(avalanche, random), second, "rx2"),
        )
    ]
    joint = Search(Settings())
    alone: dict[str, Glance] = {}
    together: dict[str, Glance] = {}
    while len(alone) < len(rescues):
        for rescue in rescues:
            person = rescue.rescuer
            pulses, heartbeat = rescue.beat()
            for pulse in pulses:
                joint.add(pulse)
            if rescue.is_over and person.name not in alone:
                alone[person.name] = rescue.glances[-1]
                together[person.name] = judge(joint, joint.guidance(person.name, *heartbeat), person)
                person.stand()
    names = sorted(alone)
    return Pairing([alone[name] for name in names], [together[name] for name in names], len(joint.fixes()))


def _from_elsewhere(avalanche: Avalanche, random: np.random.Generator) -> Avalanche:
    side = random.uniform(0, 360)
    x, y = (along(side) * math.hypot(*avalanche.start)).tolist()
    return replace(avalanche, start=(x, y), heading=(side + 180 + random.uniform(-90, 90)) % 360)
