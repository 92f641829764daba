"""A sound card through the real ALSA library: its `file` device, and a card compiled as a plugin."""

import csv
import json
import math
import os
import subprocess
from pathlib import Path

import magpylib
import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose
from scipy.signal import resample_poly

from avaloc.hardware import calibration
from avaloc.hardware.audio import cards
from avaloc.hardware.inventory import sound_cards
from avaloc.localizer.estimation import Points, fit
from avaloc.settings import Settings
from tests import standins
from tests.support import AVALOC, avaloc, avaloc_json, free_port

pytest.importorskip("gnuradio.gr")

BEACON = np.array([2.80, 3.36, -0.71])
PLACES = np.array([(5.5, 3.0, 0), (3.6, 5.6, 0), (0.7, 4.6, 0), (0.9, 1.7, 0), (3.7, 1.0, 0)])
FIELD = magpylib.misc.Dipole(moment=(0.006, 0.003, 0.007), position=BEACON).getB(PLACES) / 3e-10
CARRIER_HZ, START_S, PERIOD_S = 457_020, 0.3, 0.7


def mixed(fields, oscillator_hz, rate):
    """(n, 4): a pulse for each of `fields`, at 457 kHz, times the oscillator, through the card's filter."""
    sound = np.random.default_rng(0).normal(0, 1e-4, (round((len(fields) + 1) * PERIOD_S * rate), 4))
    for number, field in enumerate(fields):
        first = round((START_S + number * PERIOD_S) * rate)
        t = first / rate + np.arange(6 * rate) / (60 * rate)
        beat = resample_poly(
            2 * np.cos(2 * np.pi * CARRIER_HZ * t) * np.cos(2 * np.pi * oscillator_hz * t), 1, 60
        )
        sound[first : first + len(beat), :3] += np.outer(beat, field)
    return np.clip(sound, -1, 1 - 1e-7)


def encoded(sound, form):
    words = (sound * 2**31).astype("<i4")
    if form == "S24_3LE":
        return words[..., None].view(np.uint8)[..., 1:]
    forms = {"S32_LE": words, "S24_LE": words.view("<u4") >> 8, "S16_LE": (words >> 16).astype("<i2")}
    return forms.get(form, sound.astype("<f4"))


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    if not Path("/usr/include/alsa/pcm_external.h").exists():
        pytest.skip("the stand-in needs libasound2-dev")
    return standins.build_card(tmp_path_factory.mktemp("card"))


@pytest.fixture
def card(plugin, tmp_path):
    """Loads the stand-in with pulses, and gives the environment in which ALSA knows it."""

    def load(sound, form="S24_3LE"):
        return standins.load_card(plugin, tmp_path, encoded(sound, form), form)

    return load


USB = ["--source", "audio", "--card", "usb", "--oscillator", 445e3]


def address():
    return ["--address", f"tcp://127.0.0.1:{free_port()}"]


@pytest.mark.parametrize("oscillator_hz", [445e3, 469e3])
def test_from_alsas_file_device_to_a_fix_and_again_from_the_recording(tmp_path, oscillator_hz):
    encoded(mixed(FIELD, oscillator_hz, 48_000)[:, :3], "S32_LE").tofile(tmp_path / "samples")
    device = (
        f'pcm.disk {{ type file slave.pcm {{ type null }} file "/dev/null" infile "{tmp_path}/samples" }}'
    )
    (tmp_path / "alsa.conf").write_text(device)
    options = ["--source", "audio", "--card", "disk", "--oscillator", oscillator_hz, "--duration", 3.9]
    env = os.environ | {"ALSA_CONFIG_PATH": str(tmp_path / "alsa.conf")}
    pulses = avaloc_json("receive", *options, *address(), "--record", tmp_path / "kept", env=env)
    assert_allclose([pulse["freq_hz"] for pulse in pulses], [CARRIER_HZ] * 5, atol=0.1)
    assert_allclose([math.hypot(*pulse["b"]) for pulse in pulses], np.linalg.norm(FIELD, axis=1), rtol=0.01)
    fix = fit(Points.of(PLACES, [pulse["b"] for pulse in pulses], unit="fs"), Settings().solver, "1")
    assert fix.status == "located" and math.dist((fix.x, fix.y, fix.z), BEACON) < 0.02
    again = avaloc_json("detect", tmp_path / "kept.sigmf-meta")
    assert_allclose([pulse["b"] for pulse in again], [pulse["b"] for pulse in pulses], rtol=1e-4)


@pytest.mark.parametrize("form", ["S16_LE", "S24_LE", "FLOAT_LE"])
def test_each_format_gives_the_same_field_from_the_chosen_inputs(card, form):
    env = card(mixed([(0.1, -0.2, 0.4)], 445e3, 44_100), form)
    [pulse] = avaloc_json("detect", *USB, "--card-channels", "3,1,2", "--duration", 1, env=env)
    assert_allclose(np.multiply(pulse["b"], np.sign(pulse["b"][0])), [0.4, 0.1, -0.2], rtol=0.01)


def test_a_calibration_from_wav_files_gives_tesla_from_the_live_card(card, tmp_path):
    response = np.array([[0, 1.2, 0.05], [-0.9, 0, 0], [0.04, 0, 1]]) / 1e-9
    (tmp_path / "plan.csv").write_text(plan := avaloc("calibrate").stdout.replace(".sigmf-meta", ".wav"))
    for row in csv.DictReader(plan.splitlines()):
        field = magpylib.misc.Dipole(moment=(0, 0.01, 0), position=[float(row[k]) for k in "xyz"]).getB(
            [0, 0, 0]
        )
        soundfile.write(
            tmp_path / row["capture"], mixed([response @ field] * 2, 445e3, 44_100)[:, :3], 44_100, "PCM_24"
        )
    avaloc("calibrate", "plan.csv", "--oscillator", 445e3, "--moment", 0.01, cwd=tmp_path)
    floor = calibration.load(tmp_path / "antenna.toml").noise_floor
    assert_allclose(floor, [2 * 1e-4 / math.sqrt(44_100)] * 3, rtol=0.05)
    true = np.array([3e-10, 1e-10, -2e-10])
    options = *USB, *address(), "--duration", 0.9, "--calibration", tmp_path / "antenna.toml"
    records = avaloc_json("receive", *options, env=card(mixed([response @ true] * 3, 445e3, 44_100)))
    [pulse] = [record for record in records if record["type"] == "pulse"]
    assert_allclose(np.multiply(pulse["b"], np.sign(pulse["b"][0])), true, rtol=0.01)


def test_the_channel_check_finds_a_dead_and_a_clipping_input(card):
    sound = mixed([(0.1, 0, 1.5)] * 3, 445e3, 44_100) * (1, 0, 1, 1)
    [checkup] = avaloc_json("devices", *USB, "--duration", 2, env=card(sound), code=1)
    assert [(c["dead"], c["clipping"]) for c in checkup["channels"]] == [(0, 0), (1, 0), (0, 1)]
    assert checkup["rate"] == 44_100 and checkup["channels"][0]["level"] == pytest.approx(0.1, rel=0.05)


def test_time_holds_across_an_overrun_and_across_unplugging(card, tmp_path):
    fields = [(1.5, 0.1, 0.1)] + [(0.1, 0.2, 0.3)] * 40
    command = [*AVALOC, "receive", *map(str, USB), *address(), "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=card(mixed(fields, 445e3, 44_100)), **pipes) as process:
        try:
            pulses = [json.loads(process.stdout.readline())]
            for fault, told in (("overrun", "lost samples to an overrun"), ("unplugged", "NO SAMPLES")):
                (tmp_path / fault).touch()
                assert any(told in line for line in process.stderr)
                (tmp_path / fault).unlink()
                pulses += [json.loads(process.stdout.readline()) for _ in range(3)]
            assert any("arriving again" in line for line in process.stderr)
        finally:
            process.terminate()
    assert pulses[0]["flags"] == ["clipped"] and pulses[-1]["flags"] == []
    lags = [math.remainder(p["t"] - START_S, PERIOD_S) for p in pulses if "cut_off" not in p["flags"]]
    assert_allclose(lags, 0, atol=0.03)


def test_devices_lists_cards(card, tmp_path, monkeypatch):
    [entry] = [
        e
        for e in avaloc_json("devices", "--card", "usb", env=card(np.zeros((1, 4))))
        if e["source"] == "audio"
    ]
    assert (entry["state"], entry["channels"]) == ("ready", 4) and "--source audio --card usb" in entry[
        "options"
    ]

    monkeypatch.setattr(cards, "ROOT", tmp_path)
    (tmp_path / "proc/asound/card1").mkdir(parents=True)
    (tmp_path / "proc/asound/card1/id").write_text("U192k\n")
    listing = "00-03: HDMI 0 : HDMI 0 : playback 1\n01-00: USB Audio : USB Audio : playback 1 : capture 1\n"
    (tmp_path / "proc/asound/pcm").write_text(listing)
    assert [found.device for found in cards.attached()] == ["hw:CARD=U192k,DEV=0"]
    assert [entry.state for entry in sound_cards(Settings().audio)] == ["no_permission"]


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        (USB[:4], 2, "give --oscillator"),
        ([*USB, "--oscillator", 400e3], 2, "it needs 116000 S/s"),
        ([*USB, "--oscillator", 434.5e3], 1, "offers 44100 S/s"),
        ([*USB, "--card-channels", "1,2,5"], 1, "has 4 inputs"),
        ([*USB, "--card", "absent"], 1, "absent cannot be opened"),
    ],
)
def test_what_cannot_work_is_one_message(card, options, code, words):
    [line] = avaloc("detect", *options, env=card(np.zeros((1, 4))), code=code).stderr.splitlines()
    assert words in line
