"""Two pulses that overlap in time: python -m benchmarks.overlaps"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from avaloc.hardware.simulation import Scene
from benchmarks.signals import beacon, score, simulate

TRIALS = 300
SEED = 10_000  # those under 1000 served to develop


def pair(random, beats, shift=None):
    """A 40 dB pulse and one up to 20 dB stronger, `beats` / width apart, and `shift` widths later."""
    width_s = random.uniform(0.07, 0.3)
    shift = random.choice([0, random.uniform(-0.9, 0.9)], p=[0.2, 0.8]) if shift is None else shift
    start_s, offset_hz = random.uniform(0.7, 0.9), random.uniform(-40, 40)
    levels = random.permutation([40, random.uniform(40, 60)])
    first = beacon(
        levels[0], random.normal(size=3), width_s, offset_hz=offset_hz, start_s=start_s, period_s=9
    )
    second = beacon(
        levels[1],
        random.normal(size=3),
        width_s,
        offset_hz=offset_hz + random.choice([-1, 1]) * beats / width_s,
        start_s=start_s + shift * width_s,
        period_s=9,
    )
    return simulate(Scene(beacon=(first, second)), 2, seed=int(random.integers(2**31)))


if __name__ == "__main__":
    print("| Carriers apart, times 1/width | Fit to use | Of those within 3 % | RMS error | Worst | False |")
    print("|---|---|---|---|---|---|")
    for low, high in ((2, 6), (1, 2), (0.3, 1), (0, 0.3)):
        random = np.random.default_rng([SEED, int(10 * low)])
        scores = [score(pair(random, random.uniform(low, high))) for _ in range(TRIALS)]
        errors = np.concatenate([s.errors() for s in scores])
        ghosts = sum(ghost.locatable for s in scores for ghost in s.ghosts)
        print(
            f"| {low} to {high} | {len(errors) / (2 * TRIALS):.1%} | {np.mean(errors < 0.03):.1%} | "
            f"{np.sqrt(np.mean(errors**2)):.1%} | {errors.max():.1%} | {ghosts} |",
            flush=True,
        )
