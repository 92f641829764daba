"""The cost of each step that the detector counts against its ceiling: python -m benchmarks.work

Every hop is timed, and the costs are the least-squares fit of those times to the steps that the hops took.
"""

import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

from avaloc.blocks.dsp import chain
from avaloc.blocks.dsp.detection import Detector
from avaloc.blocks.dsp.model.budget import STOCK_FILTER, Budget, Step
from avaloc.scenarios.signals import Samples, samples_of, simulate

from .speed import SCENES, stock_ms_per_s

STEPS = list(Step)
SCENE_S = 20
REPEATS = 3


def hops(samples):
    """Each hop's time in µs, and its (steps, 2) numbers and sizes of steps."""
    times, counts = [], []
    hop, spend = Detector._hop, Budget.spend

    def timed_hop(detector, last):
        counts.append(np.zeros((len(STEPS), 2)))
        start = time.process_time()
        pulses = hop(detector, last)
        times.append(1e6 * (time.process_time() - start))
        return pulses

    def counted_spend(budget, step, size=0):
        counts[-1][STEPS.index(step)] += (1, size)
        spend(budget, step, size)

    with mock.patch.object(Detector, "_hop", timed_hop), mock.patch.object(Budget, "spend", counted_spend):
        chain.detect(Samples(samples, 2000))
    return np.array(times), np.array(counts).reshape(len(times), -1)


def measure(scenes):
    """The same for each scene, with the least time of a few runs, scaled to the budget's unit."""
    with tempfile.TemporaryDirectory() as scratch:
        scale = STOCK_FILTER / (1e3 * stock_ms_per_s(Path(scratch)))
    measured = {}
    for name, scene in scenes.items():
        samples = samples_of(simulate(scene, SCENE_S))
        runs = [hops(samples) for _ in range(REPEATS)]
        measured[name] = scale * np.min([times for times, _ in runs], axis=0), runs[0][1]
    return measured


def report(measured):
    times, counts = (np.concatenate(column) for column in zip(*measured.values(), strict=True))
    used = np.ravel([step.value for step in STEPS])
    # Errors count in proportion to a hop's time. Steps that always come together keep their present shares.
    design = np.vstack([counts * used / times[:, None], 0.3 * np.eye(len(used))])
    factors = optimize.nnls(design, np.append(np.ones(len(times)), np.full(len(used), 0.3)))[0]
    print("| Step | Counted | Fitted |\n|---|---|---|")
    for step, (fixed, each) in zip(STEPS, (used * factors).reshape(-1, 2), strict=True):
        print(f"| {step.name} | {step.value[0]:g}, {step.value[1]:g} | {fixed:.0f}, {each:.2g} |")
    print("\n| Signal | Counted over timed |\n|---|---|")
    for name, (times, counts) in measured.items():
        print(f"| {name} | {counts.sum(axis=0) @ used / times.sum():.2f} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        report(measure(SCENES))
