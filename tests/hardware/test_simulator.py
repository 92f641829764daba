import magpylib
import numpy as np
import pytest

from avaloc import toml_files
from avaloc.errors import InputError
from avaloc.hardware.simulation import Scene, Simulator, Tone, Transmitter, Waypoint, World
from avaloc.scenarios.signals import beacon, samples_of, simulate
from avaloc.scenarios.survey import strongest_signal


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


def test_irregular_periods_fill_their_range_however_time_is_cut():
    source = beacon(60, period_spread_s=0.3)
    starts = source.starts(0, 2000)
    periods = np.diff(starts)
    assert np.quantile(periods, [0, 0.25, 0.5, 1]) == pytest.approx([0.7, 0.85, 1.0, 1.3], abs=0.02)
    assert abs(np.corrcoef(periods[1:], periods[:-1])[0, 1]) < 0.1
    pieces = [source.starts(begin + source.width_s, begin + 0.4) for begin in np.arange(0, 600, 0.4)]
    np.testing.assert_array_equal(np.concatenate(pieces), starts[starts < 600])
    assert [source.following(start) for start in starts[:300]] == starts[1:301].tolist()

    keyed = np.abs(samples_of(simulate(Scene(beacon=(source,), noise_floor=0), 9.0))[0]) > 0
    rises = np.flatnonzero(np.diff(keyed.astype(int)) == 1) / 2000
    assert rises == pytest.approx(starts[starts < 9], abs=1e-3)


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


def one_pulse(seed=0, rate=20_000, **faults):
    """Times from its start, and a 200 ms pulse without noise, relative to an ideal one's amplitude."""
    beacon = Transmitter(width_s=0.2, start_s=0.1, **faults)
    scene = Scene(beacon=(beacon,), noise_floor=0)
    with Simulator(scene, rate=rate, centre_hz=457e3, bits=0, duration_s=0.5, seed=seed) as source:
        wave = source.read().samples[0] / abs(source.world.field(beacon, [0.0])[0, 0])
        return np.arange(len(wave)) / rate - 0.1, wave, source.world.truth(0.5)[0]


def test_a_carrier_sweeps_and_settles_as_stated():
    t, wave, truth = one_pulse(offset_hz=7, sweep_hz=40, settle_hz=-30, settle_s=0.05)
    on = (t > 0.001) & (t < 0.199)
    hertz = np.gradient(np.unwrap(np.angle(wave[on])), t[on]) / (2 * np.pi)
    np.testing.assert_allclose(hertz, 7 + 200 * (t[on] - 0.1) - 30 * np.exp(-t[on] / 0.05), atol=0.05)
    assert truth.freq_hz - 457e3 == pytest.approx(hertz.mean(), abs=0.1)


def test_the_phase_wanders_as_a_line_of_that_width():
    # A Lorentzian line of full width w has the coherence exp(−π·w·lag).
    waves = np.array([one_pulse(seed, 2000, linewidth_hz=3)[1] for seed in range(400)])
    coherence = np.mean(waves[:, 210:390] * waves[:, 410:590].conj())
    assert abs(coherence) == pytest.approx(np.exp(-np.pi * 3 * 0.1), abs=0.05)


def test_the_envelope_droops_ripples_and_rings_as_stated():
    t, wave, _ = one_pulse(droop=0.2)
    assert np.interp([0.001, 0.1, 0.199], t, abs(wave)) == pytest.approx([1.099, 1, 0.901], abs=1e-3)
    body = abs(one_pulse(ripple=0.15, ripple_hz=50)[1][2200:5800])
    assert 2 * abs(np.fft.rfft(body)[9]) / len(body) == pytest.approx(0.15, abs=1e-3)
    edges = np.interp([0, 0.005, 0.2, 0.21], t, abs(one_pulse(ring_s=0.005)[1]))
    assert edges == pytest.approx([0.5, 1 - 0.5 / np.e, 0.5, 0.5 / np.e**2], abs=2e-3)


def tone_samples(duration_s, rate=4000, **motion):
    scene = Scene(tone=(Tone(freq_hz=457_030, field=(1, 0, 0), **motion),), noise_floor=0)
    return samples_of(simulate(scene, duration_s, rate))[0]


def offsets_hz(samples, rate=4000):
    return np.angle(samples[1:] * samples[:-1].conj()) * rate / (2 * np.pi) - 30


@pytest.mark.parametrize(
    ("motion", "expected"),
    [
        ({"drift_hz_s": -7}, lambda t: -7 * t),
        ({"sweep_hz": 200, "sweep_s": 0.7}, lambda t: 200 * np.sin(2 * np.pi * t / 0.7)),
        ({"sweep_hz": 90, "sweep_s": 2, "sweep_shape": "sawtooth"}, lambda t: 90 * (t % 2 - 1)),
    ],
)
def test_a_tone_moves_as_stated_without_a_jump_of_phase(motion, expected):
    hertz = offsets_hz(tone_samples(5, **motion))
    np.testing.assert_allclose(hertz, expected((np.arange(len(hertz)) + 0.5) / 4000), atol=0.05)


def test_a_tone_wanders_by_its_stated_size_and_smoothly():
    hertz = offsets_hz(tone_samples(200, wander_hz=40, wander_s=0.2))
    assert hertz.std() == pytest.approx(40, rel=0.15)
    assert np.abs(np.diff(hertz)).max() < 5


def test_a_keyed_tone_is_on_for_its_share_and_a_radio_passes_no_alias():
    assert np.mean(np.abs(tone_samples(4, on_s=0.3, off_s=0.1)) > 0.5) == pytest.approx(0.75, abs=0.01)
    swept = tone_samples(1, sweep_hz=6000)
    assert not swept[300:1700].any()
    assert abs(swept[0]) == pytest.approx(1)
