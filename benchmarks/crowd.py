"""Many beacons at once, through the flowgraph and a live search: python -m benchmarks.crowd"""

import argparse
import functools

import numpy as np
from scipy.optimize import linear_sum_assignment

from avaloc import numerics
from avaloc.blocks.receiver import detect
from avaloc.localizer.search import Search
from avaloc.scenarios.crowds import SCENE_S, crowd, score, sender
from avaloc.scenarios.signals import simulate
from avaloc.settings import Settings
from avaloc.standard import CARRIER_HZ

from .tables import each, header, row


def is_like(beacon, found):
    """In carrier, and in period or a multiple of that."""
    periods = (found.period or 0) / beacon.period_s
    in_step = round(periods) > 0 and abs(periods / round(periods) - 1) < 0.01
    return in_step and abs(found.freq_hz - CARRIER_HZ - beacon.offset_hz) < 3


def shown(beacons, listed):
    """How many of the beacons have a line of their own."""
    likeness = np.array([[is_like(beacon, found) for found in listed] for beacon in beacons])
    return int(likeness[linear_sum_assignment(likeness, maximize=True)].sum())


def play(count, seed):
    scene, statuses = crowd(count, seed), []
    pulses = detect(simulate(scene, SCENE_S, seed=seed), Settings(), statuses.append)
    search = Search(Settings())
    for pulse in pulses:
        search.add(pulse)
    listed = search.beacons()
    missed = count - shown(scene.beacon, listed)
    tally = score(scene, pulses)
    return {
        "all listed": not missed,
        "all listed by `scan`": not tally["missed"],
        "beacons listed": 1 - missed / count,
        "with a line too many": len(listed) > count - missed,
        "pulses heard": sum(sender(pulse, scene) is not None for pulse in pulses) / tally["sent"],
        "pulses fit to use": sum(pulse.locatable for pulse in pulses) / tally["sent"],
        "overloaded": any(item.kind == "overload" for status in statuses for item in status.interference),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beacons", type=int, nargs="+", default=[16])
    parser.add_argument("--scenes", type=int, default=100)
    parser.add_argument("--seed", type=int, default=72_000, help="the first; lower ones served to develop")
    options = parser.parse_args()
    numerics.configure()
    columns = [
        each(functools.partial(play, count), options.scenes, options.seed) for count in options.beacons
    ]
    header("Share", *(f"{count} beacons" for count in options.beacons))
    for key in columns[0][0]:
        row(key, *(f"{np.mean([scene[key] for scene in column]):.1%}" for column in columns))
