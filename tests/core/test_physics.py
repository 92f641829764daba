import magpylib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from avaloc.dipole import WAVENUMBER, full_field, major_axis, static_field
from avaloc.frames import antenna_to_world

MOMENT = np.array([0.004, -0.007, 0.006])
OFFSETS = np.random.default_rng(0).normal(size=(50, 3)) * 3


def test_the_static_field_is_magpylibs():
    expected = magpylib.misc.Dipole(moment=MOMENT).getB(OFFSETS)
    np.testing.assert_allclose(static_field(OFFSETS, MOMENT), expected, rtol=1e-8)


def test_the_full_field_is_equation_1():
    offset = np.array([30.0, -50.0, 70.0])
    r = np.linalg.norm(offset)
    n, k = offset / r, 2 * np.pi / 656.0
    near, far = 3 * (n @ MOMENT) * n - MOMENT, np.cross(np.cross(n, MOMENT), n)
    for phase in (0.0, 1.0, 2.5):
        lag = k * r - phase
        expected = 1e-7 * (
            near * (np.cos(lag) / r**3 + k * np.sin(lag) / r**2) + far * k**2 * np.cos(lag) / r
        )
        np.testing.assert_allclose(
            (full_field(offset, MOMENT) * np.exp(1j * phase)).real, expected, rtol=1e-4
        )


def test_the_full_field_obeys_the_wave_equation():
    point, step = np.array([60.0, 20.0, -45.0]), 0.05
    neighbours = full_field(point + step * np.vstack([np.eye(3), -np.eye(3)]), MOMENT).sum(axis=0)
    laplacian = (neighbours - 6 * full_field(point, MOMENT)) / step**2
    np.testing.assert_allclose(laplacian, -(WAVENUMBER**2) * full_field(point, MOMENT), rtol=1e-3)


def test_the_major_axis_is_the_peak_over_a_cycle():
    phasor = np.array([1 + 2j, -0.5j, 0.3])
    cycle = (phasor * np.exp(1j * np.linspace(0, np.pi, 20_000))[:, None]).real
    peak = cycle[np.linalg.norm(cycle, axis=1).argmax()]
    assert abs(major_axis(phasor) @ peak) == pytest.approx(peak @ peak, rel=1e-6)


@given(st.tuples(*[st.floats(-360, 360)] * 3))
def test_attitude_is_scipys_rotation(angles):
    heading, pitch, roll = angles
    expected = Rotation.from_euler("ZXY", [-heading, pitch, roll], degrees=True).as_matrix()
    np.testing.assert_allclose(antenna_to_world(*angles), expected, atol=1e-12)


def test_attitude_signs():
    right, forward, _ = np.eye(3)
    np.testing.assert_allclose(antenna_to_world(heading=90) @ forward, [1, 0, 0], atol=1e-12)
    assert (antenna_to_world(pitch=10) @ forward)[2] > 0
    assert (antenna_to_world(roll=10) @ right)[2] < 0
