"""The simulator with the reference antenna, from the settings to a dig point."""

import math

import magpylib
import msgspec
import numpy as np
import pytest
import tomlkit

from avaloc.blocks.receiver import detect
from avaloc.hardware.antenna import figures
from avaloc.hardware.antenna.model import COMPRESSION
from avaloc.hardware.simulation import Outage, Scene, Simulator, Tone
from avaloc.hardware.sources import make_source
from avaloc.localizer.search import Search
from avaloc.scenarios.reference_antenna import RATE, guided_search, mismatch, rig_settings
from avaloc.scenarios.signals import samples_of
from avaloc.scenarios.walks import miss
from avaloc.settings import Settings, override
from tests.support import avaloc, avaloc_json

ANTENNAS = ["reference-scope", "reference-audio"]


def source(folder, scene, **values):
    """As a user's settings and scene file make it."""
    table = {key: value for key, value in msgspec.to_builtins(scene).items() if value is not None}
    for beacon in table["beacon"]:
        del beacon["leak_db"]  # TOML has no null
    (folder / "scene.toml").write_text(tomlkit.dumps(table))
    values = {"scene": str(folder / "scene.toml"), "speed": 0, **values}
    return make_source(override(Settings(), {f"simulator.{key}": value for key, value in values.items()}))


def level(samples, cycles_per_sample):
    return abs(np.mean(samples * np.exp(-2j * np.pi * cycles_per_sample * np.arange(len(samples)))))


def test_a_scope_hears_the_alias_and_the_noise_that_the_netlist_gives(tmp_path):
    scene = Scene(tone=(Tone(freq_hz=543e3, field=(1e-10, 0, 0)),))
    right, forward, _ = samples_of(source(tmp_path, scene, antenna="reference-scope", duration_s=0.1, bits=0))
    assert 2 * level(right, 0.457) == pytest.approx(1e-10 * abs(figures.response(543e3)), rel=0.02)
    density = forward.std() / math.sqrt(500e3)
    assert density == pytest.approx(figures.scope_floor() * abs(figures.response()), rel=0.02)


@pytest.mark.parametrize("antenna", ANTENNAS)
def test_a_dead_rod_leaves_the_converters_share_of_the_netlists_noise(tmp_path, antenna):
    tone = Tone(freq_hz=457e3, field=(0, 0, 1e-10))
    scene = Scene(tone=(tone,), outage=(Outage(channels=(3,), start_s=0.05, stop_s=0.55),))
    sampling = {"baseband": True, "rate": 48e3, "bits": 0, "duration_s": 0.6}
    right, _, up = samples_of(source(tmp_path, scene, antenna=antenna, **sampling))
    if antenna == "reference-scope":
        left = 1 - (figures.noise() / abs(figures.response()) / figures.scope_floor()) ** 2
    else:
        left = 1 - (figures.card_floor(range_db=300) / figures.card_floor()) ** 2
    assert up[2400:26400].var() / right.var() == pytest.approx(left, rel=0.05)
    assert min(abs(up[2399]), abs(up[26400])) > 10 * right.std()


def test_a_sound_card_hears_the_image_on_the_beacons_side(tmp_path):
    image = 2 * figures.oscillator_hz() - 457_030
    scene = Scene(tone=(Tone(freq_hz=image, field=(1e-10, 0, 0)),))
    card = source(tmp_path, scene, antenna="reference-audio", duration_s=0.5)
    expected = 1e-10 * figures.conversion(2 * figures.oscillator_hz() - 457e3) / figures.CARD_FULL_SCALE_V
    assert level(samples_of(card)[0], 30 / 48e3) == pytest.approx(expected, rel=0.03)
    assert (card.info.rate, card.info.unit) == (48e3, "fs")


@pytest.mark.parametrize(("antenna", "distance_m"), [("reference-scope", 0.3), ("reference-audio", 5)])
def test_simulate_names_the_options_that_give_tesla_and_flag_compression(tmp_path, antenna, distance_m):
    options = "--antenna", antenna, "--distance", distance_m, "--duration", 0.7
    advice = avaloc("simulate", tmp_path / "one", *options).stderr.partition("read it with ")[2].split()
    (pulse,) = [r for r in avaloc_json("detect", tmp_path / "one", *advice) if r["type"] == "pulse"]
    place = distance_m * np.array([0.48, 0.64, -0.6])
    true = abs(magpylib.misc.Dipole(position=place, moment=(0.008, 0, 0.006)).getB([0, 0, 0]))
    if antenna == "reference-scope":  # 0.3 m is beyond the limit on one rod only
        assert "clipped" in pulse["flags"] and abs(pulse["b"][0]) < (1 - COMPRESSION) * true[0]
        assert abs(pulse["b"][1]) == pytest.approx(true[1], rel=0.01)
    else:
        assert pulse["flags"] == []
        np.testing.assert_allclose(np.abs(pulse["b"]), true, atol=0.01 * np.linalg.norm(true))


def test_an_unknown_antenna_is_refused_with_the_choices(tmp_path):
    assert "reference-audio" in avaloc("simulate", tmp_path / "one", "--antenna", "loop", code=2).stderr


@pytest.mark.parametrize(("antenna", "cold", "seed"), [(ANTENNAS[0], False, 11), (ANTENNAS[1], True, 12)])
def test_a_guided_search_ends_in_a_dig_point_also_through_the_flowgraph(tmp_path, antenna, cold, seed):
    response = None
    if cold:
        response = mismatch(figures.spread(figures.DRIFTS, celsius=-20, tuned_celsius=0).extremes)
    walk, dug = guided_search(seed, antenna, response, start_m=35.0)
    (victim,), end_s = walk.scene.beacon, walk.scene.path[-1].t
    assert dug and miss(walk.marks[0].fix, victim) < 0.25

    played = source(tmp_path, walk.scene, antenna=antenna, baseband=True, rate=RATE, bits=0, duration_s=end_s)
    if cold:
        sampling = {"rate": RATE, "centre_hz": 457e3, "bits": 0, "duration_s": end_s}
        played = Simulator(walk.scene, response=response, front_end=played.front_end, **sampling)
    settings = override(rig_settings(antenna), {"pose.track": str(walk.write_sensors(tmp_path)["track"])})
    search = Search(Settings())
    for pulse in detect(played, settings):
        search.add(pulse)
    (fix,) = search.fixes()
    assert search.guidance(settings.receiver.name).mode == "dig"
    assert fix.status == "located" and miss(fix, victim) < fix.radius95 <= 0.25
