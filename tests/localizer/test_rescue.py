"""Searches by people who kneel, stand and put the rig down, against the true snow and the true place."""

import numpy as np
import pytest

from avaloc.scenarios import rescue_scenes as scenes
from avaloc.scenarios.channel_errors import NEVER_CALIBRATED, through_response, with_dead_channel
from avaloc.scenarios.guided import WRONG_M
from avaloc.scenarios.headline import headline
from avaloc.scenarios.pairs import RIGS
from avaloc.scenarios.rescue import Rescue
from avaloc.scenarios.rescuer import Habits

KNEELING = Habits(lowered_m=0.3)


def near(seed, rig="imu", habits=KNEELING):
    return scenes.rescuer(seed, RIGS[rig], habits, start_m=12.0)


def on_dig(person):
    rescue = Rescue(person)
    arrival = rescue.finish().last
    assert arrival.dig
    rescue.go_on(2)
    return rescue, arrival


@pytest.mark.parametrize("rig", ["imu", "rtk"])
def test_the_depth_is_from_the_snow_although_the_antenna_is_lowered_by_70_cm(rig):
    ends = [Rescue(near(seed, rig)).finish().last for seed in range(3)]
    assert all(end.dig and end.depth_covered and end.depth95 < 0.7 for end in ends)
    assert np.median([abs(end.depth_error) for end in ends]) < 0.2


@pytest.mark.parametrize("how", ["stand", "rest"])
def test_dig_and_the_depth_hold_after_every_useful_pulse_has_left_the_window(how):
    rescue, arrival = on_dig(near(1, habits=Habits()))
    getattr(rescue.rescuer, how)()
    later = rescue.go_on(45)
    assert later.dig_share > 0.95 and later.last.covered and later.last.depth_covered
    assert later.last.radius95 < 1.1 * arrival.radius95


def test_the_spot_outlasts_a_silence_and_guidance_goes_on_from_there():
    rescue, _ = on_dig(near(1, habits=Habits()))
    rescue.rescuer.stand()
    rescue.rescuer.silence(60)
    during = rescue.go_on(60)
    assert all(glance.covered and glance.radius95 < 0.8 for glance in during.glances)
    assert not during.last.dig and during.last.depth_covered
    rescue.rescuer.resume()
    after = rescue.go_on(10)
    assert after.last.covered and after.last.radius95 < 0.3
    assert max(glance.true_distance for glance in after.glances) < 1.6


def test_who_walks_off_during_a_silence_is_not_told_that_the_spot_is_here():
    rescue, _ = on_dig(near(1, habits=Habits()))
    person = rescue.rescuer
    person.silence(60)
    person.see = lambda advice: None
    person._steer = lambda: setattr(person, "ahead_m", 6.0 if person.distance_m() < 6 else 0.0)
    glances = rescue.go_on(30).glances
    assert glances[-1].true_distance > 5
    assert all(glance.covered or glance.mode == "listen" for glance in glances[6:])


def test_an_antenna_that_was_never_calibrated_is_learnt_on_the_way():
    ends = []
    for seed in range(3):
        person = near(seed)
        response = NEVER_CALIBRATED.response(person.random)
        person.antenna = lambda pulse, response=response: through_response(response, pulse)
        ends.append(Rescue(person).finish().last)
    assert all(end.dig and end.miss < WRONG_M for end in ends)
    assert np.median([end.miss for end in ends]) < 0.08
    assert sum(end.covered for end in ends) >= 2


@pytest.mark.parametrize("channel", [1, 2, 3])
def test_two_rods_and_rtk_lead_to_the_spot(channel):
    person = near(channel, "rtk", Habits())
    person.antenna = lambda pulse: with_dead_channel(channel, person.random, pulse)
    end = Rescue(person).finish().last
    assert end.dig and end.covered and end.miss < 0.15


def test_a_slow_slide_to_which_the_field_is_blind_is_not_taken_for_standing():
    """Here the moment is level, and the rescuer kneels right over it."""
    log = headline(90_078)
    assert log.last.covered and not log.wrong_dig
