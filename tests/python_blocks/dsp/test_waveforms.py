"""Transmitters that are not ideal, fields that ground has made elliptical, and amplifiers that compress."""

import logging

import numpy as np
import pytest
from msgspec.structs import replace

from avaloc.blocks.dsp.chain import detect
from avaloc.hardware.calibration import Calibration
from avaloc.hardware.simulation import Noise, Scene
from avaloc.localizer.search import Search
from avaloc.localizer.tracker import group
from avaloc.scenarios import crowds, transmitters
from avaloc.scenarios.field_scenes import ACROSS, ASKEW, victim
from avaloc.scenarios.signals import Samples, error, samples_of, score, simulate, vector
from avaloc.settings import Settings, override

RATE = 8000


def hand_made(shape, width_s, field, seconds=6):
    """A pulse each second with the waveform `shape(time since its start, random)`, without the simulator."""
    random, t = np.random.default_rng(2), np.arange(seconds * RATE) / RATE
    wave, since = np.zeros(len(t), complex), np.arange(round(width_s * RATE)) / RATE
    for second in range(seconds):
        first = round((second + 0.33) * RATE)
        wave[first : first + len(since)] = shape(since, random) * np.exp(2j * np.pi * random.random())
    noise = random.normal(size=(3, len(t), 2)) @ [1, 1j] * Scene().noise_floor * np.sqrt(RATE)
    return np.outer(field, wave * np.exp(2j * np.pi * 21 * t)) + noise


def sweep(hertz):
    return lambda t, _: np.exp(1j * np.pi * hertz / t[-1] * (t - t[-1] / 2) ** 2)


def wander(linewidth_hz):
    return lambda t, r: np.exp(1j * r.normal(0, np.sqrt(2 * np.pi * linewidth_hz / RATE), len(t)).cumsum())


SHAPES = {
    "4 Hz in 350 ms": (sweep(4), 0.35),
    "15 Hz in 100 ms": (sweep(15), 0.1),
    "60 Hz in 400 ms": (sweep(-60), 0.4),
    "a line of 0.3 Hz": (wander(0.3), 0.3),
    "a line of 0.03 Hz": (wander(0.03), 0.3),
    "settles by 20 Hz": (lambda t, _: np.exp(2j * np.pi * np.exp(-t / 0.05)), 0.2),
    "edges of 15 ms": (
        lambda t, _: np.sin(np.pi / 2 * np.minimum(np.minimum(t, t[::-1]) / 0.015, 1)) ** 2,
        0.1,
    ),
    "ripple of 20 %": (lambda t, r: 1 + 0.2 * np.sin(2 * np.pi * (50 * t + r.random())), 0.2),
    "hops by 30 Hz": (lambda t, _: np.exp(2j * np.pi * 15 * np.abs(t - t[-1] / 2)), 0.2),
}


@pytest.mark.parametrize("linewidth_hz", [0.3, 3])
def test_b_cov_holds_what_the_bandpass_cuts_off_a_wandering_carrier(linewidth_hz):
    field = vector(105, ASKEW)
    pulses = detect(Samples(hand_made(wander(linewidth_hz), 0.3, field), RATE))
    chi2 = [(e := error(pulse, field)) @ np.linalg.solve(pulse.b_cov, e) for pulse in pulses]
    assert len(pulses) == 6 and 1 < np.mean(chi2) < 6


@pytest.mark.parametrize("snr_db", [30, 60, 100])
@pytest.mark.parametrize("name", SHAPES)
def test_any_waveform_gives_one_beacon_and_its_field(name, snr_db):
    shape, width_s = SHAPES[name]
    field = np.array(vector(snr_db, width_s=width_s))
    found = detect(Samples(hand_made(shape, width_s, field), RATE))
    assert [pulse.locatable for pulse in found] == [True] * 6
    assert [(beacon.pulses, beacon.flags) for beacon, _ in group(found)] == [(6, [])]
    noise = 10 ** (-snr_db / 20)
    for pulse in found:
        assert pulse.duration == pytest.approx(width_s, abs=0.017 + width_s * 100 * noise**2)
        assert np.linalg.norm(np.cross(pulse.b, field)) < (1e-3 + 4 * noise) * field @ field
        assert np.linalg.norm(pulse.b) == pytest.approx(np.linalg.norm(field), rel=0.03 + 3 * noise)


@pytest.mark.parametrize("kind", ["any mixture", "all six", "any mixture, antenna swung"])
def test_random_imperfect_transmitters_meet_the_targets(kind):
    trials = [transmitters.trial(kind, seed) for seed in range(2000, 2016)]
    assert all(trial.once for trial in trials)
    assert sum(len(trial.score.good) for trial in trials) > 0.95 * sum(trial.score.sent for trial in trials)
    assert max(trial.angles_deg().max() for trial in trials if trial.snr_db >= 50) < 1
    assert 0.3 < np.mean(np.concatenate([trial.chi2() for trial in trials])) / 3 < 1.5


@pytest.mark.parametrize("seed", [2002, 2003])
def test_several_beacons_are_counted_when_half_are_imperfect(seed):
    scene = crowds.random_scene(seed, imperfect=0.5)
    assert crowds.score(scene, crowds.hear(scene, 30, seed))["right"]


@pytest.mark.parametrize("faults", [{"sweep_hz": 50}, {"linewidth_hz": 1}])
def test_a_pulse_under_an_imperfect_one_gets_its_whole_field(faults):
    """Its share along the stronger field lies in that one's waveform, and shows only as a beat."""
    weak = victim(45, (2, 1, 0), offset_hz=35, start_s=0.4)
    result = score(simulate(Scene(beacon=(victim(60, width_s=0.3, **faults), weak)), 8), beacons=[1])
    assert len(result.matches) == result.sent and len(result.good) >= 0.7 * result.sent
    assert result.errors().max() < 0.04 and result.scatter() < 2


def test_noise_along_one_direction_is_rank_one_but_no_pulse():
    bursts = tuple(
        Noise(direction=ACROSS, level_db=50, start_s=n + 0.37, stop_s=n + 0.67) for n in range(1, 9)
    )
    assert detect(simulate(Scene(noise=bursts), 9)) == []


@pytest.mark.parametrize("snr_db", [25, 50, 80])
def test_a_field_as_elliptical_as_ground_makes_it_raises_no_flag(snr_db):
    field = np.array(vector(snr_db)) + 0.45j * np.array(vector(snr_db, ACROSS))
    found = detect(Samples(hand_made(lambda t, _: 1, 0.1, field), RATE, unit="T"))
    assert [pulse.flags for pulse in found] == [[]] * 6
    assert np.mean([(e := error(p, field.real)) @ np.linalg.solve(p.b_cov, e) for p in found]) < 9


def test_that_ellipse_is_the_antennas_fault_where_the_beacon_must_be_near():
    field = np.array(vector(100)) + 0.45j * np.array(vector(100, ACROSS))
    assert detect(Samples(hand_made(lambda t, _: 1, 0.1, field), RATE, unit="T"))[0].flags == ["elliptical"]


@pytest.mark.parametrize("sigma", [0.001, 0.01])
@pytest.mark.parametrize("moment", [(0, 0, 0.01), (0.007, 0.007, 0), (0.007, 0, 0.007)])
def test_a_walk_over_conducting_ground_always_has_a_direction(shared_data, sigma, moment):
    table = np.genfromtxt(shared_data / "ground" / "half_space.csv", delimiter=",", names=True)
    table = table[table["sigma"] == sigma]
    fields = []
    for rho in np.arange(35, 7, -1.0):
        ground = np.zeros((3, 3), complex)
        for name in ("xx", "yy", "zz", "xz", "zx"):
            value = np.interp(rho, table["rho"], table[f"{name}_re"] + 1j * table[f"{name}_im"])
            ground[tuple(map("xyz".index, name))] = value
        offset = np.array([rho, 0, 2.5])
        r = np.linalg.norm(offset)
        fields.append(1e-7 / r**3 * (3 * np.outer(offset, offset) / r**2 - np.eye(3) + ground) @ moment)
    envelope = np.repeat(np.transpose(fields), RATE, axis=1) * (
        np.arange(len(fields) * RATE) % RATE // 800 == 4
    )
    noise = samples_of(simulate(Scene(), len(fields), RATE))
    found, search = detect(Samples(envelope + noise, RATE, unit="T")), Search(Settings())
    assert [pulse.flags for pulse in found] == [[]] * len(fields)
    for pulse in found:
        search.add(pulse)
        assert pulse.seq < 2 or search.guidance("rx1").turn is not None


@pytest.mark.parametrize("stated_in", ["settings", "calibration"])
def test_a_pulse_over_the_amplifiers_linear_limit_is_clipped(tmp_path, stated_in):
    strong, weak = victim(80), victim(78, start_s=0.7, offset_hz=-30)
    samples = samples_of(simulate(Scene(beacon=(strong, weak)), 2, RATE)) * 1e10
    limit = (
        0.9 * max(vector(80)) * 1e10
    )  # between the two, and within the overshoot of the weaker one's edges
    values = {"detector.linear_limit": limit}
    if stated_in == "calibration":
        antenna = Calibration(
            version=1, input_unit="V", response_real=((1e10, 0, 0), (0, 1e10, 0), (0, 0, 1e10))
        )
        replace(antenna, linear_limit=limit).save(tmp_path / "antenna.toml")
        values = {"detector.calibration": tmp_path / "antenna.toml"}
    found = detect(Samples(samples, RATE, unit="V"), override(Settings(), values))
    assert [pulse.flags for pulse in found] == [["clipped"], []] * 2


def test_the_debug_log_says_why_a_burst_was_dropped_or_flagged(caplog):
    twin = victim(45, ASKEW, offset_hz=29)
    others = victim(50, offset_hz=300, start_s=0.7), victim(50, width_s=0.035, start_s=1.1, period_s=9)
    with caplog.at_level(logging.DEBUG, "avaloc.blocks.dsp"):
        detect(simulate(Scene(beacon=(victim(50), twin, *others)), 1.3, RATE))
    for words in (
        "0.700 s: 100.0 ms at +300.0 Hz",
        "outside the band",
        "too short",
        "unresolved: ±",
        "flagged",
    ):
        assert words in caplog.text
