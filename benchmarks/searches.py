"""Searches by people who run, kneel and stand: python -m benchmarks.searches TABLE [RUNS]."""

import argparse
from collections import Counter
from functools import partial

import numpy as np

from avaloc.scenarios import rescue_scenes as scenes
from avaloc.scenarios.guided import WRONG_M
from avaloc.scenarios.headline import headline
from avaloc.scenarios.pairs import PAIRS, RIGS, pair
from avaloc.scenarios.real_motion import unguided
from avaloc.scenarios.real_walks import recordings
from benchmarks.tables import each, header, row
from tests.support import ROOT

FIRST_SEED = 90_000  # lower ones served to develop
MOTION = ROOT.parent / "shared/data/motion"
PROBE_RADIUS_M = 0.5  # two rings of a probing spiral
GROWTH = 1.1  # of a radius: less than this would not change the figure on the screen
WORSE_M = 0.05  # a miss that grows by less lies within the scatter of either fix


def headline_table(first, runs=300):
    _depth_table("Everything at random, through the detector", headline, first, runs)


def uncalibrated_table(first, runs=100):
    _search_table("Never calibrated", scenes.never_calibrated, first, runs)


def metal_table(first, runs=100):
    _search_table("A second dipole of 30 % within 0.8 m", scenes.beside_metal, first, runs)


def dead_table(first, runs=99):
    header("One dead channel, with", *_COLUMNS)
    for rig in ("rtk", "gnss", "imu"):
        row(rig, *_summary(each(partial(scenes.dead_channel, kit=RIGS[rig]), runs, first)))


def deep_table(first, runs=100):
    logs = each(scenes.deep_burial, runs, first)
    header("Burial", *_COLUMNS, "`dig`, or `probe` with an honest radius under 0.5 m")
    row("6 m", *_summary(logs), _share(log.last.dig or _is_good_probe(log.last) for log in logs))


def lowered_table(first, runs=100):
    _depth_table("The antenna 0.2 to 0.6 m over the snow", scenes.lowered, first, runs)


def standing_table(first, runs=30):
    header(
        "For two minutes",
        "Rig",
        "Reached `dig`",
        "`dig` holds",
        "`dig` over 0.5 m wrong",
        "Radius at first: median, 95 %",
        "Greatest later",
        "Grew by over a tenth",
    )
    for name, scene in {"Standing": scenes.standing, "Resting": scenes.resting}.items():
        for rig in ("imu", "gnss"):
            stays = list(filter(None, each(partial(scene, kit=RIGS[rig]), runs, first)))
            row(
                name,
                rig,
                f"{len(stays)} of {runs}",
                _share((stay.later.dig_share for stay in stays), decimals=1),
                sum(stay.later.wrong_dig for stay in stays),
                _centimetres([stay.arrival.radius95 for stay in stays]),
                _centimetres([stay.later.greatest_radius for stay in stays]),
                sum(stay.later.greatest_radius > GROWTH * stay.arrival.radius95 for stay in stays),
            )


def silence_table(first, runs=30):
    header(
        "Rig",
        "Reached `dig`",
        "The spot is shown during the silence",
        "Miss at its end: median, 95 %",
        "Change of depth by then",
        "`dig` in the 15 s after",
        "Furthest that it leads away",
    )
    for rig in ("imu", "gnss"):
        silences = list(filter(None, each(partial(scenes.falling_silent, kit=RIGS[rig]), runs, first)))
        row(
            rig,
            f"{len(silences)} of {runs}",
            _share(np.isfinite(glance.miss) for one in silences for glance in one.during.glances),
            _centimetres([one.during.last.miss for one in silences]),
            _centimetres([abs(one.during.last.depth_error - one.before.depth_error) for one in silences]),
            _share(one.after.dig_share for one in silences),
            _centimetres([max(glance.true_distance for glance in one.after.glances) for one in silences]),
        )


def pairs_table(first, runs=12):
    header(
        "Rigs",
        "Better rig alone: median, 95 %",
        "That rig in the pair",
        "Either rig: `dig` alone",
        "`dig` in the pair",
        "Misses by 5 cm more",
        "Listed twice",
    )
    for names in PAIRS:
        pairings = each(partial(pair, first=RIGS[names[0]], second=RIGS[names[1]]), runs, first)
        both = [list(zip(one.alone, one.together, strict=True)) for one in pairings]
        # By the radius, since choosing by the miss would favour the rig alone.
        better = [min(rigs, key=lambda glances: glances[0].radius95) for rigs in both]
        either = [glances for rigs in both for glances in rigs]
        row(
            " and ".join(names),
            _centimetres([alone.miss for alone, _ in better]),
            _centimetres([together.miss for _, together in better]),
            f"{sum(alone.dig for alone, _ in either)} of {len(either)}",
            sum(together.dig for _, together in either),
            sum(together.miss > alone.miss + WORSE_M for alone, together in either),
            sum(one.listed > 1 for one in pairings),
        )


def motion_table(first, runs=20):
    header(
        "Recording",
        "Burials",
        "Ever `located`",
        "Over 0.5 m wrong",
        "Miss of the sharpest fix: median, 95 %",
        "Its `radius95`",
        "All fixes inside `radius95`",
    )
    everything = []
    for path in recordings(MOTION):
        burials = each(partial(unguided, path), runs, first)
        everything += burials
        row(path.name.partition(".")[0], *_motion_summary(burials))
    if everything:
        row("**All**", *_motion_summary(everything))
    else:
        print("The recordings are absent.")


_COLUMNS = (
    "Searches",
    "Miss: median, 95 %",
    "Ended by `dig`",
    "`dig` over 0.5 m wrong",
    "Inside `radius95`",
    "Time",
    "Otherwise ended by",
)


def _search_table(name, scene, first, runs):
    header("Scene", *_COLUMNS)
    row(name, *_summary(each(scene, runs, first)))


def _depth_table(name, scene, first, runs):
    logs = each(scene, runs, first)
    errors = [log.last.depth_error for log in logs]
    header("Scene", *_COLUMNS, "Depth error: median, 95 %", "Too deep by, median", "Inside `depth95`")
    row(
        name,
        *_summary(logs),
        _centimetres(np.abs(errors)),
        f"{100 * np.median(errors):+.0f} cm",
        _share(log.last.depth_covered for log in logs),
    )


def _summary(logs):
    ends = [log.last for log in logs]
    others = Counter(end.codes[0] if end.codes else end.advice for end in ends if not end.dig)
    return (
        len(logs),
        _centimetres([end.miss for end in ends]),
        _share(end.dig for end in ends),
        sum(log.wrong_dig for log in logs),
        _share(end.covered for end in ends if np.isfinite(end.radius95)),
        f"{np.median([end.t for end in ends]):.0f} s",
        ", ".join(f"`{code}` {count}" for code, count in others.most_common(3)),
    )


def _motion_summary(burials):
    sharpest = [min(sightings, key=lambda seen: seen.radius95, default=None) for sightings in burials]
    return (
        len(burials),
        _share(any(seen.located for seen in sightings) for sightings in burials),
        sum(any(seen.located and seen.miss > WRONG_M for seen in sightings) for sightings in burials),
        _centimetres([seen.miss if seen else np.inf for seen in sharpest]),
        _centimetres([seen.radius95 if seen else np.inf for seen in sharpest]),
        _share(seen.miss <= seen.radius95 for sightings in burials for seen in sightings),
    )


def _is_good_probe(glance):
    return glance.advice == "probe" and glance.covered and glance.radius95 < PROBE_RADIUS_M


def _share(values, decimals=0):
    values = list(values)
    return f"{np.mean(values):.{decimals}%}" if values else ""


def _centimetres(metres):
    if not len(metres):
        return ""
    median, most = 100 * np.percentile(metres, [50, 95], method="higher")
    return f"{median:.1f}, {most:.0f} cm"


TABLES = {
    "headline": headline_table,
    "standing": standing_table,
    "silence": silence_table,
    "lowered": lowered_table,
    "uncalibrated": uncalibrated_table,
    "dead": dead_table,
    "deep": deep_table,
    "metal": metal_table,
    "pairs": pairs_table,
    "motion": motion_table,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.searches", description=__doc__)
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("runs", nargs="?", type=int, help="for each row; each table has its own default")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    options = parser.parse_args()
    sizes = {"runs": options.runs} if options.runs else {}
    TABLES[options.table](options.first_seed, **sizes)
