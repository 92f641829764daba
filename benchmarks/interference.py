"""Generated interference through the flowgraph and the tracker: python -m benchmarks.interference"""

import argparse
from collections import Counter

from avaloc import numerics
from avaloc.blocks.receiver import detect
from avaloc.scenarios.interference import KINDS, RATE, listings, trial
from avaloc.scenarios.signals import Samples
from avaloc.settings import Settings
from avaloc.troubles import Trouble

from .tables import each, header, row


def play(seed):
    """Every other scene has a victim. A scene counts against us if `scan` or the live search errs."""
    kind = KINDS[seed // 2 % len(KINDS)]
    samples, victim = trial(kind, seed, with_victim=bool(seed % 2))
    statuses = []
    both = listings(detect(Samples(samples, RATE), Settings(), statuses.append), victim)
    return kind, Counter(
        scenes=1,
        failed=any(note.code == Trouble.FIT_FAILED for note in statuses[-1].warning_codes),
        ghosts=any(listing.ghosts for listing in both),
        faint=any(listing.faint_ghosts for listing in both),
        doubtful=any(listing.doubtful for listing in both),
        victims=victim is not None,
        listed=all(listing.is_listed for listing in both),
        sure=all(listing.is_sure for listing in both),
    )


def report(name, tally):
    ghosts = (f"{tally[key] / tally['scenes']:.1%}" for key in ("ghosts", "faint", "doubtful"))
    victims = (f"{tally[key] / tally['victims']:.1%}" for key in ("listed", "sure"))
    row(name, tally["scenes"], tally["failed"], *ghosts, *victims)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=64_000, help="the first; lower ones served to develop")
    options = parser.parse_args()
    numerics.configure()
    results = each(play, options.scenes, options.seed)
    ghosts = "Sure ghost", "Faint ghost", "Doubtful signal"
    header("Interference", "Scenes", "Failures", *ghosts, "Victim listed", "And not doubtful")
    for kind in KINDS:
        report(kind, sum((tally for name, tally in results if name == kind), Counter()))
    report("**All**", sum((tally for _, tally in results), Counter()))
    for name, is_wrong in {
        "a failure": lambda tally: tally["failed"],
        "a sure ghost": lambda tally: tally["ghosts"],
        "an unlisted victim": lambda tally: tally["victims"] and not tally["listed"],
    }.items():
        print(f"\nSeeds with {name}:", [options.seed + n for n, (_, t) in enumerate(results) if is_wrong(t)])
