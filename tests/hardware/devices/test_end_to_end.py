"""From a driver's interface through the real flowgraph to a fix."""

import json
import signal
import subprocess
import time

import magpylib
import numpy as np
import pytest
from numpy.testing import assert_allclose

from avaloc.localizer.estimation import Points, fit
from avaloc.settings import Settings, override
from tests.standins import FAMILIES, RADIO, Fault
from tests.support import AVALOC, avaloc, avaloc_json, free_port

pytest.importorskip("gnuradio")

from gnuradio import blocks, gr

from avaloc.blocks import devices, receiver

BEACON = np.array([2.80, 3.36, -0.71])
PLACES = np.array([(5.5, 3.0, 0), (3.6, 5.6, 0), (0.7, 4.6, 0), (0.9, 1.7, 0), (3.7, 1.0, 0)])
FIELD = magpylib.misc.Dipole(moment=(0.006, 0.003, 0.007), position=BEACON).getB(PLACES)
TESLA_PER_UNIT = 3e-10


def assert_finds_the_beacon(b):
    fix = fit(Points.of(PLACES, np.array(b)), Settings().solver, "1")
    assert fix.status == "located"
    assert_allclose([fix.x, fix.y, fix.z], BEACON, atol=0.01)


def address():
    return ["--address", f"tcp://127.0.0.1:{free_port()}"]


@pytest.mark.parametrize("kind", [*FAMILIES, RADIO])
def test_one_pulse_at_each_of_five_points_gives_the_position(bench, kind):
    device = bench(kind, speed=0, field=FIELD / TESLA_PER_UNIT, noise=0.003)
    source = device.source(3.4, locating=True, **{} if kind == RADIO else {"range_v": 0.5})
    pulses = receiver.detect(source, override(Settings(), {"detector.scale": TESLA_PER_UNIT}))
    assert_allclose([pulse.t for pulse in pulses], device.starts(3.4), atol=0.001)
    assert all(pulse.locatable and abs(pulse.freq_hz - 457_020) < 0.1 for pulse in pulses)
    assert_allclose([np.linalg.norm(pulse.b) for pulse in pulses], np.linalg.norm(FIELD, axis=1), rtol=0.005)
    assert_finds_the_beacon([pulse.b for pulse in pulses])


def test_the_carrier_is_true_at_a_rate_that_the_scope_must_round(bench):
    source = bench("ps4000a", speed=0).source(0.8, rate=1.5e6, range_v=0.5)
    (pulse,) = receiver.detect(source, Settings())
    assert pulse.locatable and pulse.freq_hz == pytest.approx(457_020, abs=0.1)


def test_receive_ranges_by_itself_and_the_position_holds(bench):
    scale = 30 * TESLA_PER_UNIT
    scope = bench("ps4000a", field=FIELD / scale, noise=3e-4)
    pulses = avaloc_json(
        "receive", *scope.options, *address(), "--duration", 3.4, "--scale", scale, env=scope.env
    )
    assert scope["starts"] > 1 and scope["range_v"] < 0.1
    assert [pulse["flags"] for pulse in pulses] == [[]] * 5
    assert_allclose([pulse["t"] for pulse in pulses], scope.starts(3.4), atol=0.025)
    assert_finds_the_beacon([pulse["b"] for pulse in pulses])


def test_an_overflow_cuts_the_pulses_on_both_sides_and_joins_none(bench):
    radio = bench(RADIO, speed=0, fault=Fault.DROP_FLAGGED, fault_at=1.02, fault_s=0.66)
    pulses = receiver.detect(radio.source(2.8), Settings())
    assert_allclose([pulse.t for pulse in pulses if pulse.locatable], [0.25, 2.35], atol=0.001)
    assert all("cut_off" in pulse.flags and pulse.duration < 0.1 for pulse in pulses if not pulse.locatable)


def test_a_phase_jump_at_a_restart_keeps_pulses_out_of_the_fit(bench):
    radio = bench(RADIO, speed=0, phase_step=90, field=(0.1, 0.2, 0.1))
    (before,) = receiver.detect(radio.source(0.8), Settings())
    after = receiver.detect(radio.source(1.5), Settings())
    assert before.locatable and after and not any(pulse.locatable for pulse in after)
    assert "elliptical" in after[-1].flags


def test_two_channels_serve_detect_but_not_receive(bench):
    radio = bench(RADIO, speed=0, channels=2)
    assert "three channels" in avaloc("receive", *radio.options, *address(), code=1, env=radio.env).stderr
    (pulse,) = avaloc_json("detect", *radio.options, "--duration", 0.8, env=radio.env)
    assert_allclose(np.abs(pulse["b"]), [0.1, 0.2], rtol=0.01)


@pytest.mark.parametrize(
    ("kind", "fault"), [("ps3000", Fault.NO_FAULT), ("ps5000a", Fault.UNPLUG), (RADIO, Fault.DROP_FLAGGED)]
)
def test_ctrl_c_ends_the_run_and_closes_the_device(bench, kind, fault):
    device = bench(kind, fault=fault, fault_at=0.6, fault_s=1e6)
    command = [*AVALOC, "receive", *device.options, *address(), "--json"]
    with subprocess.Popen(
        command, env=device.env, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            assert json.loads(run.stdout.readline())["t"] == pytest.approx(0.25, abs=0.001)
            if fault:
                assert any("NO SAMPLES" in line for line in run.stderr)
                assert time.monotonic() - device["t0"] - 0.6 < 2
            run.send_signal(signal.SIGINT)
            assert run.wait(2) in (0, 130) and "Traceback" not in run.stderr.read()
        finally:
            run.kill()
    assert device["opens"] and not device["open_units"]


@pytest.mark.parametrize("kind", ["ps2000a", RADIO])
def test_the_blocks_tag_what_is_lost_and_what_clips(bench, kind):
    fault = Fault.DROP_FLAGGED if kind == RADIO else Fault.DROP_MARKED
    # In short pieces, so that the radio's stamps have proved themselves before the loss.
    device = bench(kind, speed=0, field=(0.2, 1.5, 0), fault=fault, fault_at=0.1, fault_s=0.05, max_piece=999)
    device.source()  # loads the stand-in module
    if kind == RADIO:
        source, rate = devices.SoapySource(device="standin", rate=48e3), 48e3
    else:
        source, rate = devices.PicoScopeSource(library=str(device.folder), range_v=1), 1e9 / 992
    assert not device["opens"]
    top, sink = gr.top_block(), blocks.vector_sink_c(3)
    join, head = (
        blocks.streams_to_vector(gr.sizeof_gr_complex, 3),
        blocks.head(3 * gr.sizeof_gr_complex, int(0.3 * rate)),
    )
    for channel in range(3):
        top.connect((source, channel), (join, channel))
    top.connect(join, head, sink)
    top.run()
    first = {str(tag.key): tag.offset / rate for tag in reversed(sink.tags())}
    assert (first["lost"], first["over_range"]) == pytest.approx((0.1, 0.25), abs=1e-3)
    assert np.isnan(sink.data()).sum() / 3 == pytest.approx(0.05 * rate, abs=1)
