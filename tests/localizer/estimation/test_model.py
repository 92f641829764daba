"""The estimator's algebra against independent calculations."""

import magpylib
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from avaloc.dipole import full_field, major_axis
from avaloc.hardware.simulation import Ground, Transmitter
from avaloc.hardware.simulation.scene import beacon_field
from avaloc.localizer.estimation.data.observations import observation
from avaloc.localizer.estimation.data.window import Window
from avaloc.localizer.estimation.errors import ErrorModel
from avaloc.localizer.estimation.factors.field import white_errors
from avaloc.localizer.estimation.factors.field_model import Prediction
from avaloc.localizer.estimation.linalg import Tridiagonal, inverse_root
from avaloc.localizer.estimation.record_array import joined
from avaloc.localizer.estimation.solve import gauss_newton
from avaloc.localizer.estimation.starts.places import blank
from avaloc.localizer.estimation.states import CONSTANTS, POSE_SIZE, Fault, Unknowns
from avaloc.localizer.estimation.walk.target import Estimator
from avaloc.records import Pose, Pulse
from avaloc.scenarios.walks import Outing, zigzag
from avaloc.settings import Settings

POSITION, MOMENT = np.array([0.3, -0.2, -1.5]), np.array([0.004, 0.007, -0.005])
UNIT = {"receiver": "rx", "seq": 0, "t": 0, "duration": 0.1, "freq_hz": 457e3, "snr_db": 60}


def problem(places, heading=0.0, pitch=0.0, b_quad=None):
    """Observations of 1 nT, so that predictions are in nT, and the true hypothesis."""
    pulse = Pulse(b=[1e-9, 0, 0], b_cov=[[0] * 3] * 3, b_quad=b_quad, **UNIT)
    poses = [Pose(x=x, y=y, z=z, heading=heading, pitch=pitch) for x, y, z in places]
    rows = joined(*(observation(pulse, pose, ErrorModel()) for pose in poses))
    rows.time = rows.serial = np.arange(len(rows))
    window = Window(rows, ErrorModel(), walking=True)
    h = blank(window, 1)
    h.position, h.moment = POSITION, MOMENT
    return window, h


def test_near_field_is_magpylibs_seen_by_a_biased_compass():
    places = np.random.default_rng(0).uniform(-1.5, 1.5, (6, 3)) + np.array([0, 0, 1])
    world = magpylib.misc.Dipole(moment=MOMENT, position=POSITION).getB(places)
    # The compass reads 47° while the antenna points to 40°.
    expected = Rotation.from_euler("ZX", [-40, 10], degrees=True).inv().apply(world)
    window, h = problem(places, 47, 10)
    h.mounting[..., 0] = np.radians(7)
    np.testing.assert_allclose(1e-9 * Prediction(window, h).field[0], expected, rtol=1e-6)


def test_with_its_radiation_the_far_field_is_the_full_field():
    places = np.array([[40.0, 10, 0], [-20, 35, 5], [0, -45, -10]])
    expected = major_axis(full_field(places - POSITION, MOMENT))
    window, h = problem(places)
    h.distortion[..., -1] = 1
    error = 1e-9 * Prediction(window, h).field[0] - expected
    assert np.all(np.linalg.norm(error, axis=1) < 0.02 * np.linalg.norm(expected, axis=1))


def test_over_ground_it_predicts_both_axes_of_the_simulators_ellipse():
    under = Ground(conductivity=5e-3, z=-2.5, slope=(0.2, -0.3))
    window, h = problem(places := np.array([[8.0, 3, 1], [-5, 9, -2], [1, 1, 0]]), b_quad=[0, 0, 0])
    h.ground, h.distortion[..., -1] = (np.log(5e-3), np.log(under.clearance(POSITION)), 0.2, -0.3), 1
    beacon = Transmitter(position=tuple(POSITION), moment=tuple(MOMENT))
    truths = beacon_field(beacon, np.hstack([places, 0 * places]), under)
    for ours, true in zip(1e-9 * Prediction(window, h).field[0], truths, strict=True):
        assert ours.real @ ours.imag == pytest.approx(0, abs=1e-9 * ours.real @ ours.real)
        turned = true * np.exp(1j * np.angle(np.vdot(true, ours)))
        assert np.linalg.norm(ours - turned) < 0.005 * np.linalg.norm(true)


@pytest.mark.parametrize("state", CONSTANTS, ids=lambda state: state.name)
def test_each_states_columns_are_its_finite_differences(state):
    # Amplifiers compress only the near field, where it is hardly elliptical.
    reach, b_quad = (2, None) if state is Unknowns.limit else (9, [0, 0, 0])
    random = np.random.default_rng(1)
    window, h = problem(random.uniform(-reach, reach, (6, 3)) * (1, 1, 0.1), 130, -8, b_quad)
    window.rows.antenna[::2] = 1
    window.rows.velocity = np.random.default_rng(2).normal(0, 0.5, (6, 3))
    h.faults = Fault.MOVING | Fault.SWITCH | (Fault.COMPRESSION if state is Unknowns.limit else 0)
    h.other[:, 3:], h.other_moment, h.limit = True, MOMENT[::-1], np.log(1e-10)
    h.ground, h.velocity, h.phase = (np.log(6e-3), 0.2, 0.3, -0.2), 0.1, (0.05, -0.1, 0)
    h.response, h.mounting[..., 0], h.wiring = random.normal(0, 0.05, 9), 0.3, 5
    jacobian, owners = Prediction(window, h).jacobian()
    start = POSE_SIZE + sum(owners[name] * name.size for name in list(owners)[: list(owners).index(state)])
    for column, element in enumerate(np.ndindex(owners[state], state.size), start):
        ahead, behind = h.copy(), h.copy()
        ahead.of(state)[0][element] += 1e-6
        behind.of(state)[0][element] -= 1e-6
        slope = (Prediction(window, ahead).field - Prediction(window, behind).field) / 2e-6
        assert np.abs(jacobian[..., column] - slope).max() < 1e-4 * np.abs(slope).max()


def test_white_errors_match_simulated_pose_noise():
    random, place, count = np.random.default_rng(2), np.array([1.0, 1.0, 0.5]), 4000
    window, h = problem([place], 70)
    prediction = Prediction(window, h)
    loadings, _, _ = white_errors(window, h, prediction.power, prediction.jacobian()[0][..., :POSE_SIZE])
    places = place + random.normal(0, (0.02, 0.02, 0.03), (count, 3))
    world = magpylib.misc.Dipole(moment=MOMENT, position=POSITION).getB(places)
    angles = random.normal((-70, 0, 0), (2, 1, 1), (count, 3))
    scatter = np.cov(1e9 * Rotation.from_euler("ZXY", angles, degrees=True).inv().apply(world).T)
    assert loadings[0, 0] @ loadings[0, 0].T == pytest.approx(scatter, abs=0.08 * scatter.max())


def test_the_chains_factor_gives_what_dense_algebra_does():
    random, (k, n, d) = np.random.default_rng(3), (2, 7, 4)
    roots, below, right = random.normal(size=(3, k, n, d, d))
    diagonal, below[:, 0] = roots @ roots.swapaxes(-1, -2) + 9 * np.eye(d), 0
    chain = Tridiagonal(diagonal, below)
    for i in range(k):
        under = np.roll(block_diag(*below[i]), -d, axis=1)
        dense = block_diag(*diagonal[i]) + under + under.T
        blocks = np.linalg.inv(dense).reshape(n, d, n, d)
        assert chain.log_det[i] == pytest.approx(np.linalg.slogdet(dense)[1])
        np.testing.assert_allclose(dense @ chain.solve(right)[i].reshape(-1, d), right[i].reshape(-1, d))
        for j in range(1, n):
            own, cross = (part[i, j] for part in chain.inverse_blocks())
            np.testing.assert_allclose([own, cross], [blocks[j, :, j], blocks[j, :, j - 1]], atol=1e-12)
    root, log_det = inverse_root(diagonal[..., :3, :3])
    np.testing.assert_allclose(np.linalg.inv(root), np.linalg.cholesky(diagonal[..., :3, :3]), atol=1e-12)
    np.testing.assert_allclose(log_det, np.linalg.slogdet(root)[1])


def test_the_foretold_gain_of_a_pulse_is_what_it_brings():
    estimator = Estimator(Settings())
    target, rig = estimator.target(), estimator.rig()
    for pulse, _ in Outing(zigzag, seconds=14).pulses(3):
        target.add(pulse, pulse.t, rig)
    window, h = target.estimate.window, target.estimate.hypotheses[[0, 0]]
    h.kept[0, -1] = False
    before, after = gauss_newton.step(window, h, tolerance=0, sift=False)
    brought = 1 - np.trace(after.cov[:2, :2]) / np.trace(before.cov[:2, :2])
    assert brought > 0.1
    assert before.variance_reduction[-1] == pytest.approx(brought, abs=0.02)
