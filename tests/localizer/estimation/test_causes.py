"""Each fault is named for what it is, through points and through a walk alike."""

import numpy as np
import pytest
from msgspec.structs import replace

from avaloc.frames import antenna_to_world
from avaloc.localizer.estimation.data.points import Points
from avaloc.localizer.estimation.survey.batch import fit
from avaloc.localizer.search import Search
from avaloc.records import Pose
from avaloc.scenarios.avalanche import PoseErrors
from avaloc.scenarios.burials import measure, pentagon, ring
from avaloc.scenarios.guided import guided
from avaloc.scenarios.walks import (
    AT_REST,
    CONDUCTIVE,
    FAULTY_ANTENNA,
    REVERSED,
    Outing,
    miss,
    straight,
    weaving,
    zigzag,
)
from avaloc.settings import Settings
from tests.localizer.test_search import heard, searched

WALKS = AT_REST | FAULTY_ANTENNA


def named(fix):
    return {note.code: note.values for note in fix.reason_codes + fix.warning_codes}


@pytest.mark.parametrize("seed", range(3))
def test_a_reversed_channel(seed):
    burial = pentagon(np.random.default_rng(seed), 2, 0.02)
    by_points = fit(Points.of(burial.positions, burial.b * (-1, 1, 1)))
    on_foot, off = WALKS["Zigzag, channel 1 reversed"].watch(seed)[-1]
    assert named(by_points) == named(on_foot) == {"wiring": {"axes": [-1, 2, 3]}}
    assert "channel 1 points left" in on_foot.reason and max(off, burial.miss(by_points)) < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_a_compass_bias(seed):
    burial = pentagon(np.random.default_rng(seed), 2, 0.02)
    headings = np.arange(5) * 50.0
    b = np.einsum("nji,nj->ni", antenna_to_world(headings), burial.b)
    by_points = fit(Points.of(burial.positions, b, attitudes=np.outer(headings + 15, (1, 0, 0))))
    on_foot, off = WALKS["Zigzag, compass 15° off"].watch(seed)[-1]
    for fix in (by_points, on_foot):
        assert (fix.status, list(named(fix))) == ("located", ["compass_bias"])
        assert named(fix)["compass_bias"]["degrees"] == pytest.approx(15, abs=3)
    assert max(off, burial.miss(by_points)) < 0.1


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("Zigzag, amplifiers compress from 4 m", "compression"),
        ("Zigzag, channels 1 and 2 swapped", "wiring"),
        ("Zigzag, 0.4 m correlated over 20 s, unstated", "rough_positions"),
    ],
)
def test_a_faulty_rig_is_no_moving_transmitter(name, code):
    for seed in range(2):
        seen = WALKS[name].watch(seed)
        fix, off = seen[-1]
        assert (fix.status, fix.reason_codes[0].code) == ("uncertain", code) and off < fix.radius95
        assert not any("moving_now" in named(fix) for fix, _ in seen)


def test_compression_at_measured_points():
    rng = np.random.default_rng(0)
    burial = measure(rng, np.vstack([ring(rng, 6, 1.0), ring(rng, 8)]), (0, 0, -1), 0.005)
    limit = np.abs(burial.b).max() / 3
    fix = fit(Points.of(burial.positions, limit * np.tanh(burial.b / limit)))
    assert list(named(fix)) == ["compression"] and burial.miss(fix) < 0.05


def test_a_compass_that_swings_through_a_right_angle():
    def near_steel(pulse, _):
        return replace(
            pulse, pose=replace(pulse.pose, heading=pulse.pose.heading + 90 * np.sin(pulse.t / 3) ** 3)
        )

    for seed in range(3):
        fix, off = Outing(zigzag, spoil=near_steel).watch(seed)[-1]
        assert (fix.status, list(named(fix))) == ("located", ["compass_wander"]) and off < fix.radius95


def test_swapped_i_and_q_over_ground():
    outing = Outing(weaving, seconds=48, conductivity=CONDUCTIVE)
    outing.spoil = lambda pulse, _: replace(pulse, b_quad=[-part for part in pulse.b_quad])
    fix, off = outing.watch(0)[-1]
    assert (fix.status, list(named(fix))) == ("located", ["inverted"]) and off < fix.radius95


@pytest.mark.parametrize("spoil", [lambda pulse, _: pulse, REVERSED], ids=["sound", "reversed"])
def test_an_uncalibrated_straight_pass_is_never_located_and_asks_for_a_turn(spoil):
    for seed in range(4):
        search, (pulses, beacon) = Search(Settings()), heard(Outing(spoil=spoil), seed)
        for pulse in pulses:
            search.add(pulse)
            assert all(fix.status != "located" for fix in search.fixes())
        (fix,) = search.fixes()
        assert list(named(fix)) == ["mirror"] and miss(fix, beacon) < fix.radius95
        assert search.guidance("rx1").advice == "turn"


def test_one_turn_verifies_the_wiring_for_the_next_victim():
    search = searched(heard(Outing(zigzag))[0])
    later, beacon = heard(Outing(straight()), seed=1)
    searched((replace(pulse, t=pulse.t + 200) for pulse in later), search)
    assert search.fixes()[1].status == "located" and miss(search.fixes()[1], beacon) < 0.1


def test_points_in_line_need_a_calibration():
    burial = measure(np.random.default_rng(0), np.linspace(-3, 3, 5)[:, None] * (1, 0, 0), (0, 1, -1.5), 0.01)
    assert list(named(fit(burial.points))) == ["mirror"]
    assert fit(Points.of(burial.positions, burial.b, calibrated=True)).status == "located"


def test_guidance_turns_by_what_the_compass_reads_now():
    def deflected(pulse, _):
        return replace(pulse, pose=replace(pulse.pose, heading=pulse.pose.heading + 60 * (pulse.t > 15)))

    search = searched(heard(Outing(zigzag, PoseErrors(compass_bias=0), 20, spoil=deflected))[0])
    advice = search.guidance("rx1", Pose(x=-3, y=-3, z=1, heading=60))  # facing north
    assert advice.turn == pytest.approx(45, abs=8)


def test_a_miswired_searcher_is_led_to_the_spot_but_never_told_to_dig():
    run = guided(0, spoil=lambda pulse: REVERSED(pulse, None))
    assert run.misses[0] < 0.15 and run.seconds < 65 and not run.wrong
