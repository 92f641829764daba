"""Rods and antennas that die behind a noisy converter, through the flowgraph.

python -m benchmarks.dead_antenna [deaths] [alarms]
"""

import math
import sys
import tempfile
from pathlib import Path

import numpy as np

from avaloc.hardware.simulation import Noise
from tests import outages

from .tables import each, header, row

FIRST_SEED = 174_000
TRIALS = 20
PATIENCE_S = 12
HOURS = 10
RUN_S = 600
CARD, WORSE_CARD, SCOPE = "reference-audio", "card of 100 dB", "reference-scope"

# The converter, how many rods die, and what else there is.
DEATHS = {
    "A rod, reference card": (CARD, 1, ""),
    "The antenna, reference card": (CARD, 3, ""),
    "A rod, with beacons and interference": (CARD, 1, "busy"),
    "The antenna, with beacons and interference": (CARD, 3, "busy"),
    "A rod from the start, calibrated": (CARD, 1, "calibrated"),
    "The antenna from the start, calibrated": (CARD, 3, "calibrated"),
    "A rod from the start, turning near a beacon": (CARD, 1, "turning"),
    "The antenna, scope": (SCOPE, 3, ""),
    "A rod, card of 100 dB": (WORSE_CARD, 1, ""),
    "The antenna, card of 100 dB": (WORSE_CARD, 3, ""),
}


def death(case, seed):
    """Seconds until the right channels are named, and whether any other ever was."""
    converter, rods, company = case
    random = np.random.default_rng(seed)
    dead = tuple(sorted((1 + random.permutation(3)[:rods]).tolist()))
    at = 0.0 if company in ("calibrated", "turning") else random.uniform(8, 20)
    gains_db = random.uniform(-1, 1, 3) * (0.2 if converter == WORSE_CARD else 1)
    contents = {}
    if company == "busy":
        noise = Noise(direction=tuple(random.normal(size=3)), level_db=random.uniform(0, 30))
        contents = {"beacon": (outages.some_beacon(random), outages.some_beacon(random)), "noise": (noise,)}
    if company == "turning":
        beacon = outages.some_beacon(random, (40, 70))
        contents = {"beacon": (beacon,), "path": outages.turning(random, PATIENCE_S)}
    source = outages.recording(
        outages.scene(converter, dead, at, **contents), at + PATIENCE_S, seed, gains_db
    )
    with tempfile.TemporaryDirectory() as folder:
        path = outages.calibration(Path(folder) / "a.toml", gains_db, random.uniform(-1, 1))
        told = outages.verdicts(source, path if company == "calibrated" else "")
    delay_s = next((t - at for t, named in told if named == dead), math.inf)
    return delay_s, any(t < at or not set(named) <= set(dead) for t, named in told)


def deaths():
    header(
        "What dies", "Named within 5 s", f"Within {PATIENCE_S} s", "Median", "Slowest", "A live rod blamed"
    )
    for number, (name, case) in enumerate(DEATHS.items()):
        first = FIRST_SEED + number * TRIALS
        delays, wrong = np.transpose([death(case, seed) for seed in range(first, first + TRIALS)])
        named = delays[np.isfinite(delays)]
        times = (f"{value:.1f} s" for value in (np.median(named), named.max()))
        row(name, f"{sum(delays <= 5)} of {TRIALS}", len(named), *times, f"{wrong.sum():.0f}")


def has_alarm(seed):
    random = np.random.default_rng(seed)
    contents = outages.comings_and_goings(random, RUN_S)
    source = outages.recording(outages.scene(**contents), RUN_S, seed, random.uniform(-1, 1, 3), drift_db=1.5)
    return bool(outages.verdicts(source))


def alarms():
    runs = HOURS * 3600 // RUN_S
    header("Hours", "Runs", "With a false alarm")
    row(HOURS, runs, sum(each(has_alarm, runs, FIRST_SEED + 1000)))


if __name__ == "__main__":
    for table in (deaths, alarms):
        if table.__name__ in sys.argv[1:] or not sys.argv[1:]:
            table()
