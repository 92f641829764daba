"""The estimator's algebra against independent calculations."""

import magpylib
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from avaloc.dipole import full_field, major_axis
from avaloc.localizer.walk import model
from avaloc.localizer.walk.estimate import Estimate
from avaloc.localizer.walk.sightings import sighting
from avaloc.records import Pose, Pulse
from avaloc.settings.search import SearchSettings
from benchmarks.walk_scenes import Outing, zigzag

POSITION, MOMENT = np.array([0.3, -0.2, -1.5]), np.array([0.004, 0.007, -0.005])


def rows_at(places, heading=0.0, pitch=0.0):
    """Sightings of unit strength, so that predictions are in tesla."""
    pulse = Pulse(
        receiver="rx", seq=0, t=0, duration=0.1, freq_hz=457e3, b=[1, 0, 0], b_cov=[[0] * 3] * 3, snr_db=60
    )
    poses = [Pose(x=x, y=y, z=z, heading=heading, pitch=pitch) for x, y, z in places]
    return np.concatenate([sighting(pulse, pose, t, 0, SearchSettings()) for t, pose in enumerate(poses)])


def test_near_field_is_magpylibs_seen_by_a_biased_compass():
    places = np.random.default_rng(0).uniform(-1.5, 1.5, (6, 3)) + np.array([0, 0, 1])
    world = magpylib.misc.Dipole(moment=MOMENT, position=POSITION).getB(places)
    # The compass reads 47° while the antenna points to 40°.
    expected = Rotation.from_euler("ZX", [-40, 10], degrees=True).inv().apply(world)
    field = model.predict(rows_at(places, 47, 10), np.r_[POSITION, MOMENT, np.radians(7), 0]).field
    assert np.linalg.norm(field - expected, axis=1) == pytest.approx(0, abs=3e-3 * np.abs(expected).max())


def test_far_field_is_the_full_field_and_not_the_static_one():
    places = np.array([[40.0, 10, 0], [-20, 35, 5], [0, -45, -10]])
    expected = major_axis(full_field(places - POSITION, MOMENT))
    field = model.predict(rows_at(places), np.r_[POSITION, MOMENT, 0, 0]).field
    assert np.all(np.linalg.norm(field - expected, axis=1) < 0.005 * np.linalg.norm(expected, axis=1))


def test_jacobian_matches_finite_differences():
    rows = rows_at(np.random.default_rng(1).uniform(-2, 2, (5, 3)) + np.array([0, 0, 2]), 130, -8)
    parameters = np.r_[POSITION, MOMENT, 0.1, 0.2]
    jacobian = model.predict(rows, parameters).jacobian
    for index, step in enumerate(1e-6 * np.eye(8)):
        slope = (
            model.predict(rows, parameters + step).field - model.predict(rows, parameters - step).field
        ) / 2e-6
        assert jacobian[..., index] == pytest.approx(slope, abs=0.005 * np.abs(slope).max())


def test_white_errors_match_simulated_pose_noise():
    random, place, count = np.random.default_rng(2), np.array([1.0, 1.0, 0.5]), 4000
    rows = rows_at([place], 70)
    prediction = model.predict(rows, np.r_[POSITION, MOMENT, 0, 0])
    jitter, attitude, _ = model.white_errors(rows, model.Window(rows).jitter, prediction)[:, 0]
    world = magpylib.misc.Dipole(moment=MOMENT, position=POSITION).getB(
        place + random.normal(0, (0.02, 0.02, 0.03), (count, 3))
    )
    angles = random.normal((-70, 0, 0), (2, 1, 1), (count, 3))
    scatter = np.cov(Rotation.from_euler("ZXY", angles, degrees=True).inv().apply(world).T)
    assert jitter + attitude == pytest.approx(scatter, abs=0.08 * scatter.max())


def test_foretold_gain_of_a_pulse_is_what_it_brings():
    pulses = [pulse for pulse, _ in Outing(zigzag, seconds=14).pulses(3)]
    rows = np.concatenate([sighting(p, p.pose, p.t, 0, SearchSettings()) for p in pulses])
    before = Estimate().updated(rows[:-1]).updated(rows[:0])
    after = before.updated(rows[-1:])
    brought = 1 - np.trace(after.best.cov[:2, :2]) / np.trace(before.best.cov[:2, :2])
    assert brought > 0.1
    assert before.gain(rows[-1:])[0] == pytest.approx(brought, abs=0.05)
