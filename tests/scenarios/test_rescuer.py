"""The simulated people move as they claim, judged by their true paths and by what their IMUs read."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from avaloc.hardware.pose.imu import feed
from avaloc.records import IMU_STEP_S, Guidance
from avaloc.scenarios.rescue_scenes import rescuer
from avaloc.scenarios.rescuer import HEARTBEAT_STEPS, Habits

ARROW = Guidance(receiver="rx1", beacon="A", mode="to_fix")


def go_on(person, seconds):
    return [pulse for _ in range(round(seconds * 10)) for pulse in person.step()]


def show_the_victim(person):
    east, north = -person.place
    turn = math.degrees(math.atan2(east, north)) - person.heading
    person.see(replace(ARROW, turn=turn, distance=math.hypot(east, north)))


def poses_since(person, t):
    return np.array([pose for when, pose in person.path if when >= t])


def heights(person, poses):
    return poses[:, 2] - person.body.surface(poses[:, 0] + 1j * poses[:, 1])


@pytest.mark.parametrize("far_m_s", [2.5, 6.0])
def test_a_rescuer_hurries_then_walks_then_kneels(far_m_s):
    person = rescuer(1, habits=Habits(far_m_s=far_m_s, lowered_m=0.3), start_m=60.0, steepest_deg=0)
    while person.distance_m() > 0.4:
        show_the_victim(person)
        go_on(person, 0.5)
    poses = poses_since(person, 0)
    distances = np.hypot(poses[:, 0], poses[:, 1])

    def speed(far, near):
        return (far - near) / (0.05 * np.sum((near < distances) & (distances < far)))

    assert speed(42, 30) == pytest.approx(far_m_s, rel=0.15)
    assert speed(8, 4) == pytest.approx(1.0, rel=0.15)
    assert speed(2, 0.6) == pytest.approx(0.3, rel=0.15)
    assert heights(person, poses[distances > 4]).mean() == pytest.approx(1.0, abs=0.1)
    assert heights(person, poses[distances < 1.5]) == pytest.approx(0.3, abs=0.08)
    assert np.percentile(np.abs(np.vstack(person.samples)[:, 4:]), 99) < 2 * 9.81  # as when jogging


def test_a_standing_hand_sways_and_a_resting_rig_does_not():
    person = rescuer(2)
    person.stand()
    go_on(person, 10)
    assert 0.01 < np.ptp(poses_since(person, 2)[:, :3], axis=0).max() < 0.4
    person.rest()
    go_on(person, 5)
    laid = poses_since(person, 12)
    assert np.ptp(laid, axis=0).max() == 0
    assert 0 < heights(person, laid)[0] < 0.05
    assert np.vstack(person.samples[-20:])[:, 4:].std(axis=0).max() < 0.07  # the accelerometer's noise


def test_a_rescuer_reacts_late_and_overshoots():
    paths = []
    for turn in (0.0, 90.0):
        person = rescuer(3, habits=Habits(reaction_s=0.5, overshoot=0.2), steepest_deg=0)
        person.body.roughness = 0.0
        person.see(replace(ARROW, turn=turn, distance=5.0))
        go_on(person, 10)
        paths.append(poses_since(person, 0))
    assert np.array_equal(paths[0][:11], paths[1][:11])
    assert not np.array_equal(paths[0][:14], paths[1][:14])
    assert math.dist(paths[1][0, :2], paths[1][-1, :2]) == pytest.approx(6.0, abs=0.2)


def test_in_a_silence_heartbeats_carry_what_the_receiver_would_send():
    person = rescuer(4, start_m=10.0)
    person.stand()
    go_on(person, 3)
    person.silence(12)
    assert go_on(person, 12) == []
    steps = person.heartbeat().motion.imu
    assert len(steps.steps) == HEARTBEAT_STEPS == feed._STATUS_STEPS
    assert (steps.first + len(steps.steps)) * IMU_STEP_S == pytest.approx(15, abs=0.11)
    assert go_on(person, 2)
