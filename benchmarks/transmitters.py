"""Transmitters that are not ideal, through detector and tracker: python -m benchmarks.transmitters"""

import argparse
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from dataclasses import dataclass

import numpy as np

from avaloc.blocks.dsp import chain
from avaloc.hardware.simulation import Scene, Waypoint
from avaloc.localizer.tracker import group
from benchmarks.signals import Score, beacon, error, score, simulate

SCENE_S = 10.0


def _log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


FAULTS = {
    "sweep": lambda r: {"sweep_hz": r.uniform(-60, 60)},
    "settling": lambda r: {"settle_hz": r.uniform(-60, 60), "settle_s": _log_uniform(r, 0.005, 0.1)},
    "phase wander": lambda r: {"linewidth_hz": r.uniform(0, 1)},
    # A ring of 9 ms takes 20 ms from 10 to 90 %.
    "slow edges": lambda r: (
        {"rise_s": r.uniform(0, 0.02)} if r.random() < 0.5 else {"ring_s": r.uniform(0, 0.009)}
    ),
    "droop": lambda r: {"droop": r.uniform(0, 0.2)},
    "ripple": lambda r: {"ripple": r.uniform(0, 0.2), "ripple_hz": _log_uniform(r, 10, 200)},
}
# Past the limits that the detector was made for.
BEYOND = {
    "sweeps of 60 to 200 Hz": lambda r: {"sweep_hz": r.choice([-1, 1]) * r.uniform(60, 200)},
    "line widths of 1 to 10 Hz": lambda r: {"linewidth_hz": r.uniform(1, 10)},
    "ripple of 20 to 60 %": lambda r: {"ripple": r.uniform(0.2, 0.6), "ripple_hz": _log_uniform(r, 3, 200)},
}


def faults(random, kind):
    """Keys of a Transmitter."""
    if kind == "all six":
        chosen = list(FAULTS)
    elif kind.startswith("any mixture"):
        chosen = [name for name in FAULTS if random.random() < 0.5]
    else:
        chosen = [kind]
    return {key: float(value) for name in chosen for key, value in (FAULTS | BEYOND)[name](random).items()}


def swinging(duration_s):
    """On the spot, turning at up to 60°/s."""
    return tuple(
        Waypoint(t=t, attitude=tuple((np.array([20, 5, 5]) * np.sin(np.array([3, 7, 5]) * t)).tolist()))
        for t in np.arange(0, duration_s + 2, 0.01).tolist()
    )


@dataclass
class Trial:
    snr_db: float
    listed: list
    score: Score

    @property
    def once(self):
        return len(self.listed) == 1 and "doubtful" not in self.listed[0].flags

    def angles_deg(self):
        cosines = [
            abs(np.dot(p.b, t.b)) / np.linalg.norm(p.b) / np.linalg.norm(t.b) for p, t in self.score.good
        ]
        return np.degrees(np.arccos(np.minimum(cosines, 1)))

    def chi2(self):
        return [(e := error(p, t.b)) @ np.linalg.solve(p.b_cov, e) for p, t in self.score.good]


def scene(kind, seed):
    random = np.random.default_rng([4, seed, *kind.encode()])
    snr_db, width_s = random.uniform(25, 100), random.uniform(0.07, 0.4)
    timing = {"offset_hz": random.uniform(-80, 80), "period_s": random.uniform(max(0.7, width_s + 0.4), 1.3)}
    timing["start_s"] = random.uniform(0.2, 1)
    transmitter = beacon(snr_db, random.normal(size=3), width_s, **timing, **faults(random, kind))
    path = swinging(SCENE_S) if kind.endswith("swung") else Scene().path
    return snr_db, Scene(beacon=(transmitter,), path=path)


def trial(kind, seed):
    snr_db, world = scene(kind, seed)
    # Fast enough that the bandpass, not the sampling, shapes what wanders far from the carrier.
    simulator = simulate(world, SCENE_S, rate=8000, seed=seed)
    pulses = chain.detect(simulator)
    listed = [listing for listing, _ in group(pulses, SCENE_S)]
    return Trial(snr_db, listed, score(simulator, pulses, spread_hz=50))


def row(label, trials):
    sent, usable = (
        sum(counts) for counts in zip(*((t.score.sent, len(t.score.good)) for t in trials), strict=True)
    )
    angles = np.concatenate([t.angles_deg() for t in trials if t.snr_db >= 50])
    chi2 = np.concatenate([t.chi2() for t in trials])
    inside = np.mean(chi2 < 7.815)  # 95 % of χ² with three degrees of freedom
    return (
        f"| {label} | {np.mean([t.once for t in trials]):.1%} | {usable / sent:.1%} | "
        f"{sum(len(t.score.ghosts) for t in trials) / sent:.1%} | {angles.max():.2f}° | "
        f"{np.sqrt(chi2.mean() / 3):.2f} | {inside:.1%} |"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=100, help="per row")
    parser.add_argument("--seed", type=int, default=20_000, help="the first; lower ones served to develop")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.scenes)
    print("| Fault | Listed once | Usable | Extra records | Worst angle | Scatter over b_cov | Within 95 % |")
    print("|---|---|---|---|---|---|---|")
    everything = []
    for kind in [*FAULTS, "any mixture", "all six", "any mixture, antenna swung"]:
        everything += (trials := [trial(kind, seed) for seed in seeds])
        print(row(kind, trials), flush=True)
    print(row("**All of these**", everything))
    for kind in BEYOND:
        print(row(kind, [trial(kind, seed) for seed in seeds]), flush=True)
