"""Searches without RTK, judged by the beacon's true place as seen from the antenna."""

import itertools
import math
import re

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from avaloc import wire
from avaloc.hardware.pose.imu.increments import increments, whole_steps
from avaloc.localizer.output import wording
from avaloc.localizer.search import Search
from avaloc.records import MAX_IMU_STEPS, Increments, Motion, Pose
from avaloc.scenarios.mishaps import CHANGES, FAULTS, HARDER, RTK
from avaloc.scenarios.pinpointing import bearer, patrol, pinpoint, relative_misses
from avaloc.scenarios.real_walks import inertial_capture, inertial_walk, recordings, seen_from, seen_on
from avaloc.scenarios.rigs import KITS, Kit
from avaloc.scenarios.searcher import follow
from avaloc.scenarios.walks import miss, through_flowgraph
from avaloc.settings import Settings

IMU = KITS["imu"]


def dug(seed=0, kit=IMU, **scene):
    """A search that has just reached its victim, who is unmarked again."""
    walker, search = bearer(seed, kit, start_m=12.0, **scene), Search(Settings())
    for mark in follow(search, walker):
        search.unmark(mark.fix.beacon)
    return walker, search


@pytest.mark.parametrize("kit", KITS)
def test_each_rig_leads_to_the_spot_and_gives_the_depth(kit):
    runs = [pinpoint(bearer(seed, KITS[kit], start_m=20.0)) for seed in range(2)]
    assert all(run.dug == 1 and run.misses[0] < 0.25 and not run.wrong_digs for run in runs)
    assert all(run.depth_errors[0] < 0.2 and run.seconds < 60 for run in runs)


def test_real_imus_place_a_beacon_within_their_radius(shared_data):
    results = []
    for path, seed in itertools.product(recordings(shared_data / "walks"), range(2)):
        search = Search(Settings())
        for pulse, truth in inertial_walk(path, seed):  # noqa: B007, the last one counts
            search.add(pulse)
        seen = search.fixes()[0].relative
        results.append((math.dist((seen.right, seen.forward), truth[:2]), seen.radius95))
    misses, radii = np.transpose(results)
    assert len(misses) == 12 and np.median(misses) < 0.12 and (misses > radii).sum() <= 2


def test_a_real_imu_through_the_flowgraph(shared_data):
    walk = inertial_capture(shared_data / "walks/iphone_2.truth.csv", 0)
    (fix,) = through_flowgraph(walk, rate=2000)
    seen = fix.relative
    assert math.dist((seen.right, seen.forward), seen_on(walk.scene, seen.t, walk.scene.beacon[0])[:2]) < 0.3
    assert (
        seen.t > 28
        and fix.status == "uncertain"
        and fix.reason_codes[0].code == "local_map"
        and fix.lat is None
    )


def test_three_victims_share_one_local_map_and_stay_marked():
    seen = []
    run = pinpoint(
        bearer(1, IMU, victims=3, start_m=15.0), watch=lambda search, _: seen.append(search.fixes())
    )
    assert run.dug == 3 and max(run.misses) < 0.3 and len(run.map_errors) == 3 and max(run.map_errors) < 1.0
    marked = [{fix.beacon for fix in fixes if fix.marked} for fixes in seen]
    assert all(before <= after for before, after in itertools.pairwise(marked)) and len(seen[-1]) == 3


def test_with_rtk_the_relative_place_is_the_fix_as_seen_from_the_pose():
    walker, search = dug(kit=RTK)
    (fix,) = search.fixes()
    assert (
        fix.status == fix.relative.status == "located"
        and relative_misses(walker, fix)[0] < fix.relative.radius95
    )
    assert fix.radius95 < fix.relative.radius95 and search.guidance("rx1").relative is None


def test_the_imu_carries_guidance_on_between_pulses_and_changes_nothing():
    walker, search = dug()
    fixes, first = search.fixes(), round(walker.t / 0.05) - 20
    walker.course, walker.ahead_m, advice = walker.heading + 90, 5.0, []
    for _ in range(120):
        walker.step()  # and no pulse gets through
        rows = np.vstack(walker.samples)
        motion = Motion(imu=increments(rows[:, 0], rows[:, 1:], range(first, whole_steps(0, walker.t).stop)))
        advice.append(search.guidance("rx1", None, walker.t, motion))
    soon = advice[14].relative
    truth = seen_from(walker.truth(soon.t), walker.avalanche.victims[0])
    assert (
        math.hypot(*truth[:2]) > 0.5
        and math.dist((soon.right, soon.forward), truth[:2]) < soon.radius95 < 0.5
    )
    assert abs(math.remainder(advice[14].turn - math.degrees(math.atan2(*truth[:2])), 360)) < 15
    assert all(one.mode != "dig" for one in advice[14:]) and advice[-1].mode == "listen"
    assert search.fixes() == fixes


def test_a_silent_imu_gives_no_dig_point():
    walker, search = dug()
    assert search.guidance("rx1").mode == "dig"
    for pulse in itertools.islice(patrol(walker, walker.t + 10), 4):
        search.add(replace(pulse, motion=Motion(imu=Increments(first=0, steps=[]))))
    assert search.guidance("rx1").mode == "field_line" and search.fixes()[0].relative is None


def test_two_minutes_of_standing_at_the_spot_never_mislead():
    walker, search = dug(2)
    walker.ahead_m, results = 0.0, []
    for pulse in itertools.chain.from_iterable(walker.step() for _ in range(1200)):
        search.add(pulse)
        (fix,) = search.fixes()
        results.append(
            (relative_misses(walker, fix)[0], fix.relative.radius95, fix.relative.status == "located")
        )
    off, radius, located = np.transpose(results)
    assert np.mean(off <= radius) > 0.85 and (off * located).max() < 0.3


def test_when_rtk_falls_to_float_the_fix_neither_jumps_nor_is_lost():
    walker, search = dug(kit=RTK)
    fixes = search.fixes()
    for quality in ("rtk_float", "rtk_fixed"):
        walker.kit = Kit(position=quality, compass=True)
        for pulse in patrol(walker, walker.t + 15, pause_s=1.0):
            search.add(pulse)
            fixes += search.fixes()
    assert max(math.dist((a.x, a.y), (b.x, b.y)) for a, b in itertools.pairwise(fixes)) < 0.1
    assert (
        all(miss(fix, walker.avalanche.victims[0]) < fix.radius95 for fix in fixes)
        and fixes[-1].status == "located"
    )


@pytest.mark.parametrize(
    "name", [*list(CHANGES)[2:], "Field in volts", "IMU 50 ms late", "IMU turned by 10°"]
)
def test_a_mishap_on_the_way_still_ends_at_the_spot(name):
    run = (CHANGES | HARDER)[name].run(1, start_m=15.0)
    assert run.dug == 1 and run.misses[0] < 0.25 and not run.wrong_digs


@pytest.mark.parametrize(
    ("name", "seed"),
    [("Field in volts", 60_002), ("RTK and compass are lost, and the IMU goes on", 60_011)],
    ids=["a wrong fix from afar", "a circle that never settles it"],
)
def test_the_guidance_neither_leads_out_of_range_nor_circles_for_ever(name, seed):
    assert (CHANGES | HARDER)[name].run(seed).misses[0] < 0.25


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("IMU 1 s early", "imu_delay"),
        ("IMU turned by 90°", "imu_axes"),
        ("Antenna channel 1 reversed", "imu_axes"),
        ("The accelerometer's x reversed", "imu"),
    ],
)
def test_an_imu_that_disagrees_with_the_antenna_is_named_and_never_located(name, code):
    mishap, search, places = FAULTS[name], Search(Settings()), []
    walker = mishap.walker(0, start_m=10.0)
    for pulse in patrol(walker, 45, pause_s=1.0):
        search.add(mishap.spoil(pulse, walker.random))
        places += [fix.relative for fix in search.fixes() if fix.relative]
    notes = [note for place in places[-10:] for note in place.reason_codes if note.code == code]
    assert len(notes) >= 5 and all(place.status == "uncertain" for place in places)
    assert code != "imu_delay" or notes[-1].values["seconds"] == pytest.approx(-1.0, abs=0.06)


def test_a_circle_is_asked_for_only_while_it_would_narrow_the_fix():
    seen = []
    pinpoint(bearer(0, IMU, start_m=20.0), watch=lambda search, _: seen.append(search.guidance("rx1")))
    circling = [advice for advice in seen if advice.advice == "circle"]
    assert 0 < len(circling) < 12 and all(advice.relative.radius95 > 0.16 for advice in circling)
    assert (
        seen[-1].mode == "dig"
        and seen[-1].bearing is None
        and "located from the antenna" in wording.seen(seen[-1].relative)
    )


def test_the_wire_carries_the_most_steps_and_gives_the_same_fixes():
    pulses = list(patrol(bearer(3, IMU, start_m=8.0), 20))
    searches = Search(Settings()), Search(Settings())
    for pulse in pulses:
        searches[0].add(pulse)
        searches[0].fixes(), searches[0].guidance("rx1")  # asking must change nothing
        searches[1].add(wire.decode(wire.encode(pulse)))
    assert searches[0].fixes() == searches[1].fixes() and searches[0].fixes()[0].relative
    longest = Increments(first=0, steps=[(-123.456789,) * 6] * MAX_IMU_STEPS)
    assert len(wire.encode(replace(pulses[0], motion=Motion(imu=longest)))) < wire.MAX_MESSAGE_BYTES


@pytest.mark.parametrize("seed", range(4))
def test_wild_motion_never_raises_and_leaves_finite_records(seed):
    random, search = np.random.default_rng(seed), Search(Settings())

    def wild(size=()):
        return (random.choice([0, 1e-9, 1, 1e4], size) * random.uniform(-1, 1, size)).tolist()

    for pulse in patrol(bearer(seed, list(KITS.values())[seed % 4], start_m=6.0), 25):
        imu = pulse.motion.imu if pulse.motion else None
        changes = [
            {"imu": Increments(first=imu.first if imu else 0, steps=wild((random.integers(40), 6)))},
            {
                "imu": Increments(
                    first=int(random.integers(-(2**40), 2**40)), steps=wild((5, 6)), lever_arm=wild(3)
                )
            },
            {
                "imu": imu,
                "magnetic": wild(3),
                "velocity": wild(3),
                "pressure_height": wild(),
                "clearance": abs(wild()),
            },
            {"imu": imu, "position": Pose(x=wild(), y=wild(), z=wild(), quality="gnss")},
        ]
        if random.random() < 0.25 and pulse.t > 8:
            pulse = replace(
                pulse, motion=Motion(**changes[random.integers(4)]), pose=random.choice([None, pulse.pose])
            )
        search.add(pulse)
        records = [
            *search.fixes(),
            search.guidance("rx1", None, pulse.t + 1, pulse.motion),
            search.place_of(pulse),
        ]
        assert not re.search(r"\b(nan|inf)\b", repr(msgspec.to_builtins(records)))
