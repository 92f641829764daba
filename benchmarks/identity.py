"""Is each victim listed once, and does a mark stay theirs? python -m benchmarks.identity TABLE"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import msgspec
import numpy as np

from avaloc.hardware.captures import write_sigmf
from avaloc.hardware.simulation import Simulator
from avaloc.records import Pulse
from avaloc.scenarios import crowds, journals, twins
from avaloc.standard import CARRIER_HZ
from tests.localizer.service.rig import serving

from .tables import header, row


def marks(seeds, options):
    """Each seed tells one of the stories, under one kind of clock."""
    stories = [twins.out_of_range_into_range] if options.far else list(twins.STORIES.values())
    header("Rig", "Searches", "Found victim marked", "Unfound victim marked")
    for rig in options.rigs:
        marked, wrong = 0, []
        for seed in seeds:
            slope = twins.Slope(seed, twins.RIGS[rig], twins.CLOCKS[seed // 6 % 3], options.flowgraph)
            story = stories[seed // 2 % len(stories)](slope)
            search = twins.told(story)
            marked += any(fix.marked for fix in search.fixes())
            wrong += [seed] if twins.hides_a_victim(story, search) else []
        row(f"`{rig}`", len(seeds), marked, f"{len(wrong)} {wrong}" if wrong else 0)


def once(seeds, options):
    """Without a clock or a position there is no evidence, so those cases are left out."""
    header("Rig", "Clock", *twins.HEARD_TWICE, "Still once when marked")
    for rig in options.rigs:
        for clock in twins.CLOCKS if twins.RIGS[rig].position else twins.CLOCKS[:2]:
            cells, shared = [], []
            for scene in twins.HEARD_TWICE.values():
                slopes = (twins.Slope(seed, twins.RIGS[rig], clock, options.flowgraph) for seed in seeds)
                searches = [twins.after_the_evidence(scene(slope)) for slope in slopes]
                single = [search for search in searches if len(search.fixes()) == 1]
                cells.append(f"{len(single)} of {len(seeds)}")
                for search in single:
                    search.mark(search.fixes()[0].beacon)
                    shared.append(len(search.fixes()) == 1)
            row(f"`{rig}`", clock, *cells, f"{sum(shared)} of {len(shared)}")


def damage(seeds, options):
    """A real `serve` starts on two copies of each kind: for bytes, the first and the version's digit."""
    header(
        "Rig", "Damage", "Copies", "A mark or choice moved", "Not told", "The mark is lost", "`serve` started"
    )
    for rig in options.rigs:
        for label in ("One byte", "4 KiB"):
            outcomes, started = [], []
            for seed in seeds:
                with tempfile.TemporaryDirectory() as folder:
                    path, random = Path(folder) / "journal.jsonl", np.random.default_rng(seed)
                    journals.write_search(path, seed, twins.RIGS[rig])
                    whole, examine = path.read_bytes(), journals.Examiner(path)
                    blocks = journals.damaged_blocks(whole, random, every=512)
                    copies = blocks if label == "4 KiB" else journals.damaged_bytes(whole, random)
                    for number, copy in enumerate(copies):
                        outcomes.append((examine(copy), copy.split() == whole.split()))
                        started += [_starts(path)] if number in (0, 28) else []
            moved = sum(
                not (a.marked <= {journals.FOUND} and a.chosen <= {journals.CHOSEN}) for a, _ in outcomes
            )
            untold = sum(not (after.is_told or is_harmless) for after, is_harmless in outcomes)
            lost = sum(not after.marked for after, _ in outcomes)
            row(f"`{rig}`", label, len(outcomes), moved, untold, lost, f"{sum(started)} of {len(started)}")


def _starts(journal):
    with serving("--journal", journal) as (_, server):
        is_up = server.having(1)["findings"]["pulses"] > 0
    for left_by_the_kill in journal.parent.glob(f"{journal.name}.*"):
        left_by_the_kill.unlink()
    return is_up


def periods(seeds, options):
    header("Beacon", "Scenes", "Listed once by its fourth pulse", "And still once after 15 s", "Doubtful")
    for label, company in (("Alone", 0), ("Beside a steady one", 1)):
        outcomes = []
        for seed in seeds:
            scene = crowds.uneven_scene(seed, company)
            hear = _through_flowgraph if options.flowgraph else crowds.hear
            outcomes.append(crowds.follow_uneven(scene, hear(scene, crowds.UNEVEN_S, seed)))
        row(label, len(seeds), *np.sum(outcomes, axis=0))


def _through_flowgraph(scene, duration_s, seed):
    with tempfile.TemporaryDirectory() as folder:
        source = Simulator(scene, rate=2000, centre_hz=CARRIER_HZ, bits=0, duration_s=duration_s, seed=seed)
        command = [
            sys.executable,
            "-m",
            "avaloc",
            "detect",
            write_sigmf(source, Path(folder) / "c"),
            "--json",
        ]
        lines = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
    return [msgspec.json.decode(line, type=Pulse) for line in lines]


if __name__ == "__main__":
    tables = {table.__name__: table for table in (marks, once, damage, periods)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--count", type=int, default=1000, help="of seeds, for each cell")
    parser.add_argument("--seed", type=int, default=90_000, help="the first; lower ones served to develop")
    parser.add_argument("--rigs", nargs="+", choices=twins.RIGS, default=list(twins.RIGS))
    parser.add_argument("--flowgraph", action="store_true", help="make the pulses with `avaloc detect`")
    parser.add_argument("--far", action="store_true", help="walk out of one beacon's range into the other's")
    chosen = parser.parse_args()
    tables[chosen.table](range(chosen.seed, chosen.seed + chosen.count), chosen)
