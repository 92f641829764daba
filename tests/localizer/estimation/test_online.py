"""Walks that ignore the guidance: `located` must be right at every moment."""

import math

import msgspec
import numpy as np
import pytest

from avaloc.scenarios.avalanche import PoseErrors
from avaloc.scenarios.walks import (
    AT_REST,
    EXACT,
    FAULTY_ANTENNA,
    MOVING,
    Outing,
    circle,
    moved,
    rescaled,
    straight,
    zigzag,
)

SEEDS = range(4)
COARSE = ("Standing still", "RTK float", "plain GNSS", "0.2 m of", "0.4 m corr", "2.5 m corr")
PRECISE = [name for name in AT_REST if not any(word in name for word in (*COARSE, "0.05 m"))]


@pytest.mark.parametrize("name", PRECISE)
def test_a_precise_walk_ends_located_and_is_never_wrong(name):
    for seed in SEEDS[:2]:
        seen = AT_REST[name].watch(seed)
        assert all(miss < 0.3 for fix, miss in seen if fix.status == "located")
        fix, miss = seen[-1]
        assert (fix.status, fix.reason) == ("located", "")
        assert miss < fix.radius95 <= 0.25


@pytest.mark.parametrize("word", COARSE)
def test_a_coarse_walk_is_never_located_and_says_why(word):
    (outing,) = (outing for name, outing in AT_REST.items() if word in name)
    runs = [outing.watch(seed) for seed in SEEDS]
    assert all(fix.status == "uncertain" and fix.reason for run in runs for fix, _ in run)
    if word != "2.5 m corr":  # a hundred times worse than stated: only the status can be honest
        assert sum(miss < fix.radius95 for fix, miss in (run[-1] for run in runs)) >= len(SEEDS) - 1


@pytest.mark.parametrize("name", MOVING)
def test_a_moving_transmitter_is_never_located(name):
    for seed in SEEDS[:2]:
        fixes = [fix for fix, _ in MOVING[name].watch(seed)]
        assert {fix.status for fix in fixes} == {"uncertain"}
        assert any("moving" in fix.reason for fix in fixes)


def test_a_walk_with_turns_exposes_a_reversed_channel():
    fixes = [fix for fix, _ in FAULTY_ANTENNA["Zigzag, channel 1 reversed"].watch(0)]
    assert {fix.status for fix in fixes} == {"uncertain"} and "wiring" in fixes[-1].reason


def test_a_walk_with_turns_learns_unequal_gains_and_says_so():
    seen = FAULTY_ANTENNA["Zigzag, antenna gains 20 % off"].watch(0)
    assert all(miss < 0.25 for fix, miss in seen if fix.status == "located")
    fix, miss = seen[-1]
    assert fix.status == "located" and miss < fix.radius95
    (note,) = fix.warning_codes
    assert (note.code, note.values["error"]) == ("response", pytest.approx(0.1, abs=0.02))


def test_an_exact_track_gives_position_moment_and_depth():
    outing = Outing(zigzag, EXACT, depth_m=(1.7, 1.7))
    (_, beacon), (fix, _) = next(outing.pulses(1)), outing.watch(1)[-1]
    assert (fix.x, fix.y, fix.z) == pytest.approx(beacon.position, abs=0.002)
    assert abs(np.dot(fix.axis, beacon.moment)) == pytest.approx(math.hypot(*beacon.moment), rel=1e-4)
    assert fix.moment == pytest.approx(math.hypot(*beacon.moment), rel=0.005)
    assert fix.depth == pytest.approx(1.7, abs=0.01)


@pytest.mark.parametrize(
    ("name", "warning"),
    [("compass 25°", "compass of rx1 reads +2"), ("antenna switch", "switched its antenna")],
)
def test_what_the_fit_found_out_is_a_warning(name, warning):
    (outing,) = (outing for key, outing in AT_REST.items() if name in key)
    assert [warning in text for text in outing.watch(0)[-1][0].warnings] == [True]


def test_a_field_in_volts_gives_no_moment():
    assert AT_REST["Straight pass, field in volts"].watch(0)[-1][0].moment is None


def test_a_shielded_beacon_is_located_with_a_warning():
    fix, miss = Outing(zigzag, spoil=lambda pulse, _: rescaled(pulse, 0.01)).watch(0)[-1]
    assert fix.status == "located" and miss < 0.1
    assert "shielded" in fix.warnings[0]


def test_interference_along_one_axis_costs_only_that_axis():
    def jammed(pulse, random):
        sigma = 0.5 * math.hypot(*pulse.b)
        pulse.b[0] += random.normal(0, sigma)
        pulse.b_cov[0][0] += sigma**2
        return pulse

    for seed in SEEDS:
        fix, miss = Outing(zigzag, spoil=jammed).watch(seed)[-1]
        assert fix.status == "located" and miss < fix.radius95


def test_minutes_of_rtk_float_do_not_average_to_located():
    def optimistic(pulse, _):
        """A steady error of 0.4 m, from a receiver that claims 5 cm."""
        pose = msgspec.structs.replace(
            pulse.pose, x=pulse.pose.x + 0.4, quality="rtk_float", sigma_horizontal=0.05
        )
        return msgspec.structs.replace(pulse, pose=pose)

    seen = Outing(circle(), EXACT, seconds=400, spoil=optimistic).watch(0)
    assert {fix.status for fix, _ in seen} == {"uncertain"}
    assert seen[-1][0].radius95 > 0.35 and "RTK" in seen[-1][0].reason


def test_a_mirror_image_stays_a_rival_until_a_turn_settles_it():
    """A moment at right angles to both track and line of sight gives the same field on either side."""

    def beside(beacon, t):
        return msgspec.structs.replace(beacon, position=(-2.0, 0.0, 0.0), moment=(0.0037, 0.0, -0.0093))

    def route(t):
        return straight(0.5, 8)(t) if t < 16 else (0.5 - (t - 16) / 2, 8 - (t - 16), 207.0)

    seen = Outing(route, PoseErrors(compass_bias=0), 24, change=beside, level=True, calibrated=True).watch(0)
    on_the_line = [fix for fix, _ in seen[8:11]]
    assert all("rival" in fix.reason and fix.radius95 > 4 for fix in on_the_line)
    assert seen[-1][0].status == "located" and seen[-1][1] < 0.1


def test_a_beacon_at_chest_height_is_not_a_victim():
    def standing(beacon, t):
        return msgspec.structs.replace(beacon, position=(0.0, 0.0, 1.1))

    fixes = [fix for fix, _ in Outing(zigzag, change=standing, level=True).watch(0)]
    assert {fix.status for fix in fixes} == {"uncertain"}
    assert "not under the snow" in fixes[-1].reason


def test_a_beacon_that_was_moved_is_found_again_after_a_rest():
    seen = Outing(circle(), seconds=90, change=lambda b, t: moved(b, (1.5 * (t > 25), 0, 0))).watch(0)
    statuses = "".join(fix.status[0] for fix, _ in seen)
    assert "lu" in statuses and "u" * 16 in statuses  # 20 s of this beacon's pulses
    assert (
        sum(fix.status == "located" and miss > 0.5 for fix, miss in seen) <= 1
    )  # one stray may be an outlier
    fix, miss = seen[-1]
    assert fix.status == "located" and miss < 0.1 and "moving earlier" in fix.warnings[0]


@pytest.mark.parametrize(
    "afterwards",
    [lambda t: zigzag(16), lambda t: circle(25.0, (0.0, 0.0))(t)],
    ids=["standing overhead", "walking far away"],
)
def test_a_fix_outlasts_minutes_of_pulses_that_add_nothing(afterwards):
    seen = Outing(lambda t: zigzag(t) if t < 20 else afterwards(t), seconds=200).watch(2)[30:]
    assert all(fix.status == "located" and miss < fix.radius95 for fix, miss in seen)
