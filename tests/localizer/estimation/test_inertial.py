"""The IMU's part of the estimator, against closed forms, differences and the real walks."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from avaloc.dipole import static_field
from avaloc.frames import antenna_to_world, level_frame, rotation, rotation_vector
from avaloc.hardware.pose.imu.increments import increments as steps_of
from avaloc.localizer.estimation.errors import ErrorModel
from avaloc.localizer.estimation.inertial import preintegration
from avaloc.localizer.estimation.inertial.levelling import Leveller
from avaloc.localizer.estimation.inertial.preintegration import BIASES, ImuSteps
from avaloc.localizer.estimation.starts.viterbi import antenna_places
from avaloc.records import Increments

RATE, RADIUS, G = 0.9, 2.0, 9.807


def roundabout(bias=(0, 0, 0, 0, 0, 0), lever_arm=(0.0, 0.0, 0.0)):
    """Anticlockwise on a circle, facing the way of travel."""
    times = np.arange(0, 8, 0.01)
    samples = np.tile(np.add((0, 0, RATE, -(RATE**2) * RADIUS, 0, G), bias), (len(times), 1))
    made = steps_of(times, samples)
    return ImuSteps().extended(Increments(first=made.first, steps=made.steps, lever_arm=lever_arm))


def test_rotations_are_scipys():
    vectors = np.random.default_rng(0).uniform(-1.7, 1.7, (20, 3))
    np.testing.assert_allclose(rotation(vectors), Rotation.from_rotvec(vectors).as_matrix(), atol=1e-12)
    np.testing.assert_allclose(rotation_vector(rotation(vectors)), vectors, atol=1e-9)
    ups = np.vstack([vectors, (0, 0, 1), (0, 0, -1)])
    upright = np.einsum("nij,nj->ni", level_frame(ups), ups)
    np.testing.assert_allclose(upright, np.linalg.norm(ups, axis=1)[:, None] * (0, 0, 1), atol=1e-9)


@pytest.mark.parametrize(("start", "stop"), [(1.0, 2.0), (0.513, 1.777), (2.31, 2.33), (0.2, 6.9)])
def test_a_link_follows_a_circle_whatever_the_bias_and_the_lever_arm(start, stop):
    gyro, accel, arm = np.array([0.1, -0.03, 0.05]), np.array([0.1, 0.2, -0.1]), (0.1, 0.4, -0.2)
    link = roundabout([*gyro, *accel], arm).link(start, stop, gyro)
    biases, angle = np.array([*accel, *gyro, *[0] * 6]), RATE * (stop - start)
    attitude, velocity, way = preintegration.propagated(
        link, np.eye(3), np.array([0, RATE * RADIUS, 0]), biases
    )
    turn = Rotation.from_euler("z", angle).as_matrix()
    np.testing.assert_allclose(attitude, turn, atol=1e-4)
    np.testing.assert_allclose(velocity, turn @ (0, RATE * RADIUS, 0), atol=3e-3)
    np.testing.assert_allclose(way, (turn - np.eye(3)) @ np.add(arm, (RADIUS, 0, 0)), atol=0.01)


def test_a_links_derivatives_correct_a_gyro_that_was_off():
    bias, leak = np.array([0.01, -0.02, 0.015]), np.array([0.01, 0.005, -0.01])
    link = roundabout([*(bias + leak * RATE), 0, 0, 0]).link(1.0, 2.5, np.zeros(3))
    right = preintegration.increments(roundabout().link(1.0, 2.5, np.zeros(3)), np.zeros(BIASES))
    raw, mended = (
        preintegration.increments(link, b)
        for b in (np.zeros(BIASES), np.array([0, 0, 0, *bias, *leak, 0, 0, 0]))
    )
    for truth, before, after in zip(right, raw, mended, strict=True):
        assert np.abs(after - truth).max() < 0.05 * np.abs(before - truth).max()


def test_nothing_links_across_a_dropout():
    steps = roundabout().extended(Increments(first=170, steps=[(0, 0, 0, 0, 0, 0.49)] * 40))
    assert [
        bool(steps.link(*span, np.zeros(3)).duration) for span in ((6, 7), (7.5, 9), (9, 10), (10, 11))
    ] == [
        True,
        False,
        True,
        False,
    ]


def test_each_of_the_four_places_gives_the_field_and_one_is_the_true_one():
    random = np.random.default_rng(0)
    offsets, axes = random.normal(0, 3, (50, 3)), Rotation.random(50, random_state=0).apply((0, 0, 1))
    fields = static_field(offsets, axes) / 1e-7
    places = antenna_places(fields * random.choice((-1, 1), (50, 1)), axes)
    assert np.linalg.norm(places - offsets[:, None], axis=-1).min(axis=1).max() < 1e-6
    np.testing.assert_allclose(
        np.abs(static_field(places, axes[:, None])) / 1e-7, np.abs(fields)[:, None].repeat(4, 1), rtol=1e-6
    )


@pytest.mark.parametrize("name", ["iphone_1", "nexus_2"])
def test_the_leveller_finds_a_real_phones_tilt(shared_data, name):
    imu, truth = (
        np.loadtxt(shared_data / f"walks/{name}.{kind}.csv", delimiter=",", skiprows=1)
        for kind in ("imu", "truth")
    )
    steps, leveller, errors = ImuSteps(), Leveller(ErrorModel()), []
    for second in range(1, 60):
        steps = steps.extended(steps_of(imu[:, 0], imu[:, 1:7], range(20 * second - 20, 20 * second)))
        leveller.advance(steps)
        up = antenna_to_world(*truth[50 * second, 4:7])[2]
        errors.append(np.degrees(np.arccos(leveller.attitude(steps, second)[2] @ up)))
    assert np.median(errors[10:]) < 2.5
