"""Beacons whose pulses are too faint to stand alone: python -m benchmarks.faint"""

import argparse
import math
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from msgspec.structs import replace

from avaloc import standard
from avaloc.blocks.dsp import chain
from avaloc.dipole import major_axis
from avaloc.hardware.simulation import Scene, Transmitter, Waypoint, World
from avaloc.localizer.search import Search
from avaloc.records import Pose
from avaloc.settings import Settings
from benchmarks.signals import beacon, simulate
from benchmarks.transmitters import swinging

WITHIN_S = 15.0
START_M = 110.0
STILL = Scene().path


def legal(random, snr_db, widths_s=(0.07, 0.4), period_s=None):
    width_s = float(np.exp(random.uniform(*np.log(widths_s))))
    shortest = max(standard.MIN_PERIOD_S, width_s + standard.MIN_OFF_S)
    period_s = period_s or random.uniform(shortest, standard.MAX_PERIOD_S + 1e-9)
    timing = {
        "offset_hz": random.uniform(-80, 80),
        "period_s": period_s,
        "start_s": random.uniform(0, period_s),
    }
    return beacon(snr_db, random.normal(size=3), width_s, **timing)


def first_listing(pulses):
    """The search after the pulse that lists a beacon, and that pulse. None if none does."""
    search = Search(Settings())
    for pulse in pulses:
        search.add(pulse)
        if search.beacons():
            return search, pulse
    return None


def standing_alone(pulses):
    return [pulse for pulse in pulses if "faint" not in pulse.flags]


def is_listed(pulses, sender):
    """Once, and with its own carrier and period."""
    search = Search(Settings())
    for pulse in pulses:
        search.add(pulse)
    periods = [
        found.period for found in search.beacons() if abs(found.freq_hz - 457e3 - sender.offset_hz) < 5
    ]
    return len(search.beacons()) == 1 and any(abs(period - sender.period_s) < 0.03 for period in periods)


def found(snr_db, seed, path=STILL, **kind):
    """Whether it is listed in time: with faint pulses, and without."""
    sender = legal(np.random.default_rng([6, seed]), snr_db, **kind)
    pulses = chain.detect(simulate(Scene(beacon=(sender,), path=path), WITHIN_S, seed=seed))
    return is_listed(pulses, sender), is_listed(standing_alone(pulses), sender)


def approach(seed, passing_m=0.0, end_m=35.0):
    """A walk at 1 m/s towards a beacon of 10 mA·m² in any attitude, and its pulses with their true poses."""
    random = np.random.default_rng([7, seed])
    axis, template = random.normal(size=3), legal(random, 0, (0.07, 0.12))
    moment = tuple((0.01 * axis / np.linalg.norm(axis)).tolist())
    sender = replace(template, position=Transmitter().position, moment=moment)
    duration_s = START_M - end_m
    path = [
        replace(point, position=(passing_m, point.t - START_M, 0.0)) for point in swinging(duration_s)[::5]
    ]
    simulator = simulate(Scene(beacon=(sender,), path=tuple(path)), duration_s, seed=seed)
    keys = "x", "y", "z", "heading", "pitch", "roll"
    return simulator, [
        replace(pulse, pose=Pose(**dict(zip(keys, simulator.world.pose(pulse.middle).tolist(), strict=True))))
        for pulse in chain.detect(simulator)
    ]


def first_signal(seed):
    """The range at which a beacon is listed, with faint pulses and without, and the first arrow's error."""
    simulator, pulses = approach(seed)
    (sender,), world = simulator.world.scene.beacon, simulator.world
    ranges = []
    for heard in (standing_alone(pulses), pulses):
        search, pulse = first_listing(heard)
        delay_s = 1.2 if "faint" in pulse.flags else 0.5  # the longest from a pulse's end to its record
        ranges.append(START_M - pulse.t - pulse.duration - delay_s)
    level = replace(world.scene, path=(Waypoint(position=(0.0, -ranges[-1], 0.0)),))
    east, north, _ = major_axis(World(level).field(sender, 0.0))
    error = search.guidance("rx1").bearing - math.degrees(math.atan2(east, north))
    return *ranges, abs(math.remainder(error, 180))


def false_beacons(hours, seed):
    count = 0
    for run in range(round(2 * hours)):
        search = Search(Settings())
        for pulse in chain.pulses(simulate(Scene(), 1800, seed=seed + run), Settings()):
            search.add(pulse)
        count += len(search.beacons())
    return count


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=100, help="per row")
    parser.add_argument("--hours", type=float, default=10, help="of noise")
    parser.add_argument("--seed", type=int, default=20_000, help="the first; lower ones served to develop")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.scenes)
    rows = {f"{level} dB": (level, {}) for level in (7, 8, 9, 10, 12, 13, 14, 15)}
    rows |= {
        "9 dB, the longest period": (9, {"period_s": standard.MAX_PERIOD_S}),
        "9 dB, 400 to 900 ms wide": (9, {"widths_s": (0.4, 0.9)}),
        "9 dB, antenna swung": (9, {"path": swinging(WITHIN_S)}),
    }
    if seeds:
        print("| E/N0 of a pulse | Listed within 15 s | Without faint pulses |\n|---|---|---|")
        for label, (level, kind) in rows.items():
            shares = np.mean([found(level, seed, **kind) for seed in seeds], axis=0)
            print(f"| {label} | {shares[0]:.0%} | {shares[1]:.0%} |", flush=True)
        before, after, errors = np.transpose([first_signal(seed) for seed in seeds[::2]])
        print(f"\nFirst signal: {np.median(after):.1f} m; without faint pulses {np.median(before):.1f} m.")
        print(f"The first arrow is off the field line by {np.median(errors):.0f}° in the median", end=", ")
        print(f"and {np.quantile(errors, 0.9):.0f}° at 90 %.")
    print(f"False beacons in {options.hours:g} hours of noise: {false_beacons(options.hours, options.seed)}")
