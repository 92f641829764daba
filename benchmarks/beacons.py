"""Counting beacons through the bandpass, detector and tracker: python -m benchmarks.beacons"""

import argparse
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import time
from collections import Counter

import msgspec
import numpy as np

from avaloc.blocks.dsp.chain import detect
from avaloc.dipole import full_field
from avaloc.hardware.simulation import Scene, Simulator, Transmitter
from avaloc.hardware.simulation.waveform import mean_offset_hz
from avaloc.localizer.tracker import Tracker, group
from avaloc.standard import CARRIER_HZ
from benchmarks.transmitters import FAULTS, faults

SCENE_S = 30.0


def random_beacon(rng):
    """Legal, with a carrier spread of 20 Hz; one in five is wider than 120 ms."""
    width = rng.uniform(0.07, 0.12) if rng.random() < 0.8 else rng.uniform(0.12, 0.4)
    period = rng.uniform(max(0.7, width + 0.4), 1.3)
    moment = rng.normal(size=3)
    return Transmitter(
        moment=tuple(0.01 * moment / np.linalg.norm(moment)),
        offset_hz=float(np.clip(rng.normal(0, 20), -80, 80)),
        width_s=width,
        period_s=period,
        start_s=rng.uniform(-period, 0),
    )


def at_level(beacon, snr_db):
    """The same beacon, with the moment that gives this E/N0 at the origin."""
    field = np.linalg.norm(full_field(beacon.position, beacon.moment))
    gain = Scene().amplitude(snr_db, beacon.width_s) / field
    return msgspec.structs.replace(beacon, moment=tuple(gain * np.array(beacon.moment)))


def random_scene(seed, imperfect=0.0):
    """One to five beacons, each of which has some faults with the chance `imperfect`."""
    rng = np.random.default_rng(seed)
    beacons = [at_level(random_beacon(rng), rng.uniform(25, 80)) for _ in range(1 + seed % 5)]
    kinds = [
        rng.choice([*FAULTS, "any mixture", "all six"]) if rng.random() < imperfect else "" for _ in beacons
    ]
    changed = (
        msgspec.structs.replace(b, **faults(rng, kind)) if kind else b
        for b, kind in zip(beacons, kinds, strict=True)
    )
    return Scene(beacon=tuple(changed))


def hear(scene, duration_s, seed):
    return detect(Simulator(scene, rate=2000, centre_hz=CARRIER_HZ, bits=0, duration_s=duration_s, seed=seed))


def sender(pulse, scene):
    """The beacon whose true pulse is most like this one, among those that share its time; or None."""
    options = [
        (
            abs(start - pulse.t) + abs(start + b.width_s - pulse.t - pulse.duration) + 0.01 * abs(error_hz),
            index,
        )
        for index, b in enumerate(scene.beacon)
        for start in b.starts(pulse.t, pulse.t + pulse.duration)
        if abs(error_hz := CARRIER_HZ + mean_offset_hz(b, start) - pulse.freq_hz)
        < 1 / min(pulse.duration, b.width_s)
        + (abs(b.sweep_hz) + abs(b.settle_hz)) / 2
        + 5 * b.linewidth_hz**0.5
    ]
    return min(options)[1] if options else None


def score(scene, pulses):
    """A listed beacon stands for the sender of most of its pulses; a second for that sender is a ghost."""
    tally, owners = Counter(), set()
    groups = group(pulses, SCENE_S)
    for beacon, members in sorted(groups, key=lambda found: -len(found[1])):
        ((owner, right),) = Counter(sender(pulse, scene) for pulse in members).most_common(1)
        ghost = owner is None or owner in owners
        owners.add(owner)
        tally.update(ghosts=ghost, given=len(members), wrong=len(members) - (0 if ghost else right))
        tally.update(flagged=bool(beacon.flags))
    sent = sum(len(beacon.starts(0, SCENE_S)) for beacon in scene.beacon)
    missed = len(scene.beacon) - len(owners - {None})
    tally.update(scenes=1, right=not (missed or tally["ghosts"]), missed=missed, sent=sent)
    return tally


def _row(label, tally):
    return (
        f"| {label} | {tally['scenes']} | {tally['right'] / tally['scenes']:.1%} | {tally['ghosts']} | "
        f"{tally['missed']} | {tally['flagged']} | {tally['wrong'] / tally['given']:.2%} | "
        f"{tally['given'] / tally['sent']:.1%} |"
    )


def _cost_over_hours(hours=4):
    """CPU time per pulse of five beacons and a stray pulse every 10 s, in the first and the last hour."""
    scene = random_scene(4)
    template, rng, tracker, costs = hear(scene, 3.0, 0)[0], np.random.default_rng(0), Tracker(), []
    for begin in 3600.0 * np.arange(hours):
        events = [
            (t, b.width_s, b.offset_hz) for b in scene.beacon for t in b.starts(begin + 1, begin + 3600)
        ]
        events += [(t, 0.1, rng.uniform(-250, 250)) for t in begin + rng.uniform(0, 3600, 360)]
        pulses = [
            msgspec.structs.replace(template, t=float(t), duration=w, freq_hz=CARRIER_HZ + f, flags=[])
            for t, w, f in sorted(events)
        ]
        start = time.process_time()
        for pulse in pulses:
            tracker.add(pulse)
        costs.append((time.process_time() - start) / len(pulses))
    print(
        f"\nTracker: {1e6 * costs[0]:.0f} µs per pulse; hour {hours} costs {costs[-1] / costs[0]:.2f}× "
        f"hour 1; {len(tracker.beacons())} beacons."
    )


def table(seeds, imperfect):
    tallies = [Counter() for _ in range(5)]
    for seed in seeds:
        scene = random_scene(seed, imperfect)
        tallies[len(scene.beacon) - 1].update(score(scene, hear(scene, SCENE_S, seed)))
    print(
        "| Beacons | Scenes | Right | Ghosts | Missed | Falsely flagged | Pulses misplaced | Pulses placed |"
    )
    print("|---|---|---|---|---|---|---|---|")
    for count, tally in enumerate(tallies, 1):
        print(_row(count, tally))
    print(_row("All", sum(tallies, Counter())))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=200)
    parser.add_argument(
        "--seed", type=int, default=10_000, help="the first; those under 1000 served to develop"
    )
    parser.add_argument("--imperfect", type=float, default=0.0, help="the share of units that have faults")
    options = parser.parse_args()
    table(range(options.seed, options.seed + options.scenes), options.imperfect)
    if not options.imperfect:
        _cost_over_hours()
