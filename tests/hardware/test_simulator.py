import magpylib
import numpy as np
import pytest

from avaloc import toml_files
from avaloc.errors import InputError
from avaloc.hardware.simulation import Scene, Simulator, Transmitter, Waypoint, World
from avaloc.hardware.simulation.survey import strongest_signal
from benchmarks.signals import beacon, samples_of, simulate


def test_a_pulse_has_magpylibs_field_at_its_carrier():
    source = Transmitter(position=(1, -0.5, -1.2), moment=(0.004, 0.002, -0.008), offset_hz=40, start_s=0.05)
    samples = samples_of(simulate(Scene(beacon=(source,), noise_floor=0), 0.2, 1e6))
    t = np.arange(samples.shape[1]) / 1e6
    phasor = 2 * samples @ np.exp(-2j * np.pi * 457_040 * t) / 1e5
    expected = magpylib.misc.Dipole(position=source.position, moment=source.moment).getB([0, 0, 0])
    np.testing.assert_allclose(
        (phasor / phasor[0] * abs(phasor[0])).real, expected * np.sign(expected[0]), rtol=2e-3
    )
    assert not samples[:, (t < 0.0499) | (t > 0.1501)].any()


@pytest.mark.parametrize(("rate", "factor"), [(1e6, 4), (2000, 1)])
def test_snr_is_pulse_energy_over_noise_density(rate, factor):
    variance = np.var(samples_of(simulate(Scene(), 2e5 / rate, rate)))
    assert Scene().amplitude(30, 0.1) ** 2 * 0.1 * rate / (factor * variance) == pytest.approx(1000, rel=0.02)


def test_twelve_bits_clip_and_say_where():
    with Simulator(Scene(beacon=(beacon(100, start_s=0.01, width_s=0.02),), full_scale=5e-11)) as source:
        chunk = source.read()
    counts = chunk.samples / 5e-11 * 2048
    np.testing.assert_allclose(counts, np.round(counts), atol=1e-3)
    assert (round(counts.min()), round(counts.max())) == (-2048, 2047)
    assert np.allclose(chunk.clipped, [(10_000, 30_000)], atol=10)


def test_the_field_is_in_the_antennas_frame():
    source = Transmitter(position=(0, 0, -1), moment=(0.01, 0, 0))
    facing_east = World(Scene(beacon=(source,), path=(Waypoint(attitude=(90, 0, 0)),)))
    np.testing.assert_allclose(abs(facing_east.field(source, 0.0)), [0, 1e-9, 0], atol=1e-12)


def test_the_strongest_signal_is_the_papers_half_metre_off():
    tilted = Transmitter(position=(3, 4, -2), moment=(np.cos(np.radians(15)), 0, np.sin(np.radians(15))))
    assert np.hypot(*(strongest_signal(tilted) - (3, 4))) == pytest.approx(0.497, abs=0.005)


def test_a_scene_file_names_its_fault(tmp_path):
    (path := tmp_path / "scene.toml").write_text("[[beacon]]\n[[beacon]]\nwidth_s = 2.0\n")
    with pytest.raises(InputError, match=r"scene.toml: beacon\[1\]: width_s is longer"):
        toml_files.load(path, Scene)
