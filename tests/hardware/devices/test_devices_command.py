"""`avaloc devices`, with the libraries found as a user's would be."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose

from avaloc.hardware import inventory, usb
from avaloc.hardware.checkup import check
from avaloc.settings.devices import PicoScopeSettings
from tests.standins import RADIO, Fault
from tests.support import avaloc, avaloc_json


def test_it_lists_what_is_attached_and_what_is_missing(bench):
    scope, radio = bench("ps5000a"), bench(RADIO, units=2, open_status=282)  # both now sit on this bench
    entries = avaloc_json("devices", "--radio", "standin", env=scope.env | radio.variables)
    ready = [(e["driver"], e["channels"], e["options"].split()[-1]) for e in entries if e["state"] == "ready"]
    assert ready == [
        ("ps5000a", 2, "AB123/0001"),
        ("ps5000a", 2, "AB123/0002"),
        ("standin", 4, "driver=standin,serial=1"),
        ("standin", 4, "driver=standin,serial=2"),
    ]
    assert "too few for locating; runs on USB power" in next(e for e in entries if e["channels"])["message"]
    assert all(e["state"] in ("ready", "no_driver", "not_found") for e in entries)


def test_a_missing_driver_gets_one_clear_message(bench):
    done = avaloc(
        "devices", "--source", "picoscope", "--scope-family", "ps3000", code=1, env=bench("ps2000a").env
    )
    assert done.stderr.count("\n") == 1 and "libps3000" in done.stderr and "--scope-library" in done.stderr


def test_a_missing_permission_is_explained(bench, tmp_path, monkeypatch):
    (entry := tmp_path / "1-2").mkdir()
    for name, text in (("idVendor", "0ce9"), ("busnum", "1"), ("devnum", "12")):
        (entry / name).write_text(text + "\n")
    monkeypatch.setattr(usb, "SYSFS", tmp_path)
    scope = bench("ps4000a", units=0)
    for allowed, state, words in ((False, "no_permission", "udev"), (True, "unusable", "no driver finds it")):
        monkeypatch.setattr(os, "access", lambda *_, allowed=allowed: allowed)
        *_, last = inventory.scopes(PicoScopeSettings(library=str(scope.folder)))
        assert last.state == state and words in last.message and "001/012" in last.name + last.message


@pytest.mark.parametrize("kind", ["ps5000a", RADIO])
def test_level_and_noise_are_measured_per_channel(bench, kind):
    device = bench(kind, speed=0, noise=0.002)
    result = check(device.source(1.6, **{} if kind == RADIO else {"range_v": 0.5}))
    assert_allclose([c.level for c in result.channels], np.abs(device.field[0]), rtol=0.01)
    density = 0.002 / np.sqrt(result.rate if kind == RADIO else result.rate / 2)
    assert_allclose([c.noise for c in result.channels], density, rtol=0.15)
    assert not result.faults and not result.lost_s


def test_a_dead_and_a_clipping_channel_are_named(bench):
    scope = bench("ps4000a", speed=0, dead_channel=2)
    done = avaloc("devices", *scope.options, "--scope-range", 0.1, "--duration", 1.6, code=1, env=scope.env)
    states = [line.split()[-1] for line in done.stdout.splitlines() if line[0].isdigit()]
    assert states[1:] == ["clipping", "dead"] and "fault: channel 3 is dead" in done.stdout


def test_silence_is_not_a_fault_but_is_said(bench):
    result = check(bench(RADIO, speed=0, field=(0, 0, 0)).source(1.6))
    assert not result.faults and any("no beacon was heard" in text for text in result.warnings)


def test_a_rate_that_the_driver_misstates_is_measured(bench):
    result = check(bench("ps3000", clock_error=0.25).source(2.2, range_v=0.5))
    assert (
        result.measured_rate == pytest.approx(1.25e6, rel=0.04) and "instead of 1000000" in result.faults[0]
    )


def test_a_device_that_fails_during_the_check_is_a_fault(bench):
    result = check(bench("ps4000a", fault=Fault.UNPLUG, fault_at=0.2, fault_s=60).source(0.5))
    assert "unplugged" in result.faults[0] and result.lost_s > 0.25


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--scope-channels", "A,A,B"], "three different inputs"),
        (["--source", "soapy", "--radio", "serial=1", "--radio", "serial=2"], "relative signs"),
    ],
)
def test_bad_options_get_one_message(arguments, words):
    assert words in avaloc("devices", *arguments, code=2).stderr
