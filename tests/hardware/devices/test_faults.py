"""Faults in real time. Whatever happens, later pulses keep their true times and no two are joined."""

import ctypes
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose

from avaloc.errors import DeviceError
from tests.standins import RADIO, Fault
from tests.standins.listening import listen, signed

# Faster than any legal beacon, to keep the tests short. A fault at 0.3 s begins inside a pulse.
PULSES = {"period_s": 0.3, "fault_at": 0.3}
CLOCK_ERROR_S = 0.025


def source_on(device, duration_s):
    return device.source(duration_s, **{"rate": 50e3} if device.kind == RADIO else {"range_v": 0.5})


def assert_true_times(heard, device, after_s):
    pulses = heard.pulses()
    for start, stop, vector in pulses:
        true_start = 0.25 + 0.3 * round(((start + stop) / 2 - 0.3) / 0.3)
        assert true_start - CLOCK_ERROR_S < start < stop < true_start + 0.1 + CLOCK_ERROR_S
        assert_allclose(np.abs(vector), np.abs(device.field[0]), atol=0.01)
    assert any(start > after_s and stop - start > 0.098 for start, stop, _ in pulses)


@pytest.mark.parametrize(
    ("kind", "fault", "words"),
    [
        ("ps4000a", Fault.DROP_FLAGGED, "overrun"),
        ("ps3000", Fault.DROP_FLAGGED, "overrun"),
        (RADIO, Fault.DROP_FLAGGED, "overflow"),
        ("ps5000a", Fault.DROP_SILENTLY, "too little for the time elapsed"),
    ],
)
def test_a_loss_of_unknown_length_is_measured_by_the_clock(bench, kind, fault, words):
    device = bench(kind, fault=fault, fault_s=0.3, has_clock=0, **PULSES)
    heard = listen(source_on(device, 1.1))
    assert np.isnan(heard.envelope[0, 301:575]).all()
    assert any(words in warning for warning in heard.warnings)
    assert_true_times(heard, device, 0.6)


@pytest.mark.parametrize("kind", ["ps4000a", RADIO])
def test_a_short_stall_loses_nothing(bench, kind):
    device = bench(kind, fault=Fault.STALL, fault_s=0.3, **PULSES)
    heard = listen(source_on(device, 1.0))
    assert heard.lost == 0 and not heard.warnings
    assert_allclose([start for start, _, _ in heard.pulses()], [0.25, 0.55, 0.85], atol=0.0015)


@pytest.mark.parametrize("lump_s", [0.0425, 0.125])
def test_samples_that_come_in_whole_transfers_are_not_taken_for_a_loss(bench, lump_s):
    # Both lengths beat slowly against a poll every 41 ms.
    device = bench("ps4000a", lump_s=lump_s, busy_every=0, period_s=0.3)
    heard = listen(source_on(device, 2.0))
    assert heard.lost == 0 and not heard.warnings and not heard.problems
    assert_allclose([start for start, _, _ in heard.pulses()], device.starts(2.0), atol=0.0015)


@pytest.mark.parametrize(
    ("kind", "world", "settings"),
    [
        ("ps4000a", {"delay_s": 0.2, "lump_s": 0.03}, {"range_v": 0.5}),
        ("ps4000a", {"transfer_s": 0.2}, {"range_v": 0.5, "block_s": 0.3}),
        (RADIO, {"delay_s": 0.2}, {"rate": 50e3}),
    ],
)
def test_the_age_of_samples_allows_for_their_delivery(bench, kind, world, settings):
    device, position, origins = bench(kind, **world), 0, []
    with device.source(0.6, **settings) as source:
        while (chunk := source.read()) is not None:
            position += chunk.lost + chunk.samples.shape[1]
            if chunk.samples.size:
                origins.append(time.monotonic() - source.age_s - position / source.info.rate)
    assert min(origins) == pytest.approx(device["t0"], abs=CLOCK_ERROR_S)


@pytest.mark.parametrize(("kind", "busy_us"), [("ps4000a", 500_000), (RADIO, 1_200_000)])
def test_a_busy_interpreter_loses_nothing(bench, kind, busy_us):
    device, done = bench(kind, **PULSES), []

    def hold_the_lock(t):
        if t > 0.2 and not done:
            done.append(ctypes.PyDLL(None).usleep(busy_us))

    heard = listen(source_on(device, 1.0), hold_the_lock)
    assert done and heard.lost == 0 and len(heard.pulses()) == 3 and not heard.problems


@pytest.mark.parametrize(
    ("kind", "fault", "fault_s", "back_s", "words"),
    [
        ("ps4000a", Fault.UNPLUG, 0.7, 1.3, "unplugged"),
        (RADIO, Fault.UNPLUG, 0.7, 2.5, "unplugged"),
        ("ps3000", Fault.UNPLUG, 0.7, 2.7, "stopped delivering"),  # this driver reports nothing
        ("ps5000a", Fault.POWER_OFF, 0.5, 1.1, "DC power supply"),
        (RADIO, Fault.FREEZE, 0, 2.9, "stopped delivering"),
    ],
)
def test_a_device_that_goes_away_is_reported_and_reopened(bench, kind, fault, fault_s, back_s, words):
    device = bench(kind, fault=fault, fault_s=fault_s, **PULSES)
    source = source_on(device, back_s + 0.7)
    heard = listen(source)
    reported_at, _, problem = heard.problems[0]
    assert words in problem and reported_at - device["t0"] - 0.3 < 2
    assert all(now - device["t0"] - t < 0.7 for now, t, _ in heard.problems)  # time went on meanwhile
    assert device["opens"] >= 2 and not source.problem and heard.slowest_read_s < 0.4
    assert_true_times(heard, device, 0.3 + fault_s)


def test_blocks_survive_a_slow_transfer_and_an_unplugging(bench):
    device = bench("ps2000a", transfer_s=0.9, fault=Fault.UNPLUG, fault_at=0.2, fault_s=0.1, period_s=0.3)
    starts = set()
    heard = listen(device.source(1.4, block_s=0.7, range_v=0.5), lambda t: starts.add(device["started_at"]))
    assert device["opens"] == 2 and "unplugged" in heard.problems[0][2]
    assert heard.gaps()[0] == pytest.approx((0, sorted(starts)[1]), abs=CLOCK_ERROR_S)
    assert_true_times(heard, device, 0.3)


def test_a_scope_that_loses_every_sample_is_reported(bench, monkeypatch):
    monkeypatch.setattr("avaloc.hardware.device._UNUSABLE_S", 0.3)
    heard = listen(source_on(bench("ps3000", fault=Fault.DROP_MARKED, fault_at=0.1, fault_s=60), 1.0))
    assert "none can be used" in heard.problems[0][2] and heard.lost == 900_000


def test_a_driver_that_hangs_is_reported_and_cannot_hold_up_closing(bench):
    device = bench("ps4000a", fault=Fault.HANG, fault_at=0.05, fault_s=60)
    with source_on(device, None) as source:
        while not source.problem:
            source.read()
        reported = time.monotonic()
    assert reported - device["t0"] < 2 and time.monotonic() - reported < 1.6
    device["fault"] = Fault.NO_FAULT
    for thread in threading.enumerate():
        if thread.name == "avaloc device":
            thread.join()


def test_a_scope_that_can_spare_its_supply_carries_on(bench):
    device = bench("ps3000a", fault=Fault.POWER_OFF, fault_s=60, noise=0.003, **PULSES)
    heard = listen(source_on(device, 0.8))
    assert device["opens"] == 1 and "USB power" in heard.warnings[0]
    assert_true_times(heard, device, 0.4)


def test_a_restart_warns_that_the_phases_may_have_changed(bench):
    device = bench(RADIO, fault=Fault.UNPLUG, fault_at=0.4, fault_s=0.2, phase_step=90, period_s=0.3)
    heard = listen(source_on(device, 2.6))
    before, after = heard.pulses()[0][2], heard.pulses()[-1][2]
    assert_allclose(before, signed(device.field[0]), atol=0.01)
    assert abs(np.angle(after[0] / before[0], deg=True)) == pytest.approx(90, abs=1)
    assert any("voids a calibration" in warning for warning in heard.warnings)


def test_closing_ends_a_slow_opening(bench):
    source = bench("ps4000a", open_s=0.5).source()
    closer = threading.Timer(0.1, source.close)
    closer.start()
    with pytest.raises(DeviceError, match="stopped while"):
        source.open()
    closer.join()


@pytest.mark.parametrize("kind", ["ps4000a", RADIO])
def test_a_process_that_stands_still_does_not_blame_the_device(bench, kind):
    """It outlasts the driver's buffer. Afterwards the source skips to the present."""
    device = bench(kind, **PULSES)
    with source_on(device, None) as source:
        position = 0
        while position < 0.2 * source.info.rate:
            position += source.read().samples.shape[1]
        ctypes.PyDLL(None).usleep(2_600_000)
        lag_s = time.monotonic() - source.due()
        position += source.skip(int(lag_s * source.info.rate))
        while not (chunk := source.read()).samples.size:
            position += chunk.lost
            assert not source.problem
        position += chunk.lost + chunk.samples.shape[1]
        taken = time.monotonic() - source.age_s
    assert lag_s > 2.5 and device["opens"] == 1
    assert taken - position / source.info.rate == pytest.approx(device["t0"], abs=0.15)


def test_a_silent_device_is_reported_however_seldom_it_is_read(bench):
    with source_on(bench("ps3000", fault=Fault.STALL, fault_at=0.1, fault_s=60), None) as source:
        for _ in range(12):
            source.read()
            if source.problem:
                break
            time.sleep(0.3)  # as GNU Radio's scheduler does
        assert "stopped delivering" in source.problem
