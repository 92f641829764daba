"""Seeks signals on which the detector fails: python -m benchmarks.fuzz --scenes 5000"""

import argparse
import traceback
from collections import Counter
from unittest import mock

from avaloc import numerics
from avaloc.blocks.dsp import chain
from avaloc.blocks.dsp.report.failures import FailureLog
from avaloc.scenarios.hostile import ordeal
from avaloc.scenarios.interference import RATE
from avaloc.scenarios.signals import Samples

from .tables import each

SCENE_S = 6.0


def failures(seed):
    """Each as its error and the place where it arose."""
    found = []

    def add(log, error, seconds):
        places = [frame for frame in traceback.extract_tb(error.__traceback__) if "dsp" in frame.filename]
        found.append(f"{places[-2].name}, {places[-1].name}, line {places[-1].lineno}: {error!r:.80}")

    samples, settings = ordeal(seed, SCENE_S)
    with mock.patch.object(FailureLog, "add", add):
        chain.detect(Samples(samples, RATE), settings)
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=50_000, help="the first; lower ones served to develop")
    options = parser.parse_args()
    numerics.configure()
    results = each(failures, options.scenes, options.seed)
    print(f"The detector failed in {sum(map(bool, results))} of {options.scenes} scenes of {SCENE_S:g} s.")
    for text, count in Counter(text for found in results for text in found).most_common():
        seed = options.seed + next(index for index, found in enumerate(results) if text in found)
        print(f"{count} times, first with seed {seed}: {text}")
