"""The SoapySDR source against a module loaded by the real SoapySDR."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from avaloc.errors import DeviceError, InputError
from tests.standins import RADIO, Fault
from tests.standins.listening import listen, signed


@pytest.mark.parametrize("has_clock", [1, 0])
def test_three_channels_start_together_and_use_what_was_read_back(bench, has_clock):
    # With a clock, which is far from zero, the stand-in refuses a start that is untimed or in the past.
    radio = bench(RADIO, speed=0, has_clock=has_clock, max_piece=1024, level=0.2)
    heard = listen(radio.source(1.2, locating=True, gain_db=6))
    assert (heard.info.rate, heard.info.centre_hz, heard.lost) == (76.8e6 / 307, 481_999, 0)
    assert heard.info.coherent and not heard.clipped.any()
    pulses = heard.pulses(floor=0.1)  # the DC spike, stronger than the pulse, is out of the way
    assert_allclose([start for start, _, _ in pulses], [0.25, 0.95], atol=0.0015)
    assert_allclose([vector for _, _, vector in pulses], [signed(radio.field[0]) * 1.995] * 2, atol=2e-3)


@pytest.mark.parametrize(("asked", "used"), [(250e3, 384e3), (20e3, 48e3), (2e6, 768e3)])
def test_a_radio_with_few_rates_uses_the_next_that_it_has(bench, asked, used):
    heard = listen(bench(RADIO, speed=0, rate_list=1).source(0.4, rate=asked))
    assert heard.info.rate == used and 5e3 < heard.info.centre_hz - 457e3 < 0.26 * used
    assert heard.pulses()[0][:2] == pytest.approx((0.25, 0.35), abs=0.0015)


@pytest.mark.parametrize("fault", [Fault.DROP_FLAGGED, Fault.DROP_SILENTLY])
def test_time_stamps_measure_a_gap_to_the_sample(bench, fault):
    heard = listen(bench(RADIO, speed=0, fault=fault, fault_at=0.3, fault_s=0.7).source(1.8))
    assert heard.lost == pytest.approx(0.7 * heard.info.rate, abs=1)
    spans = [(start, stop) for start, stop, _ in heard.pulses()]
    assert_allclose(spans, [(0.25, 0.3), (1.0, 1.05), (1.65, 1.75)], atol=0.0015)


def test_an_overflow_at_the_start_is_counted_and_reception_goes_on(bench):
    heard = listen(bench(RADIO, speed=0, fault=Fault.DROP_FLAGGED, fault_s=0.1).source(0.4))
    assert "overflow once" in heard.warnings[0] and not heard.problems
    assert heard.pulses()[0][:2] == pytest.approx((0.25, 0.35), abs=0.0015)


def test_clipping_is_tagged(bench):
    heard = listen(bench(RADIO, speed=0).source(0.4, gain_db=20))
    assert_allclose(np.flatnonzero(heard.clipped)[[0, -1]], [250, 349], atol=1)


def test_settings_that_the_radio_cannot_follow_are_warnings(bench):
    heard = listen(bench(RADIO, speed=0).source(0.1, gain_db=50, offset_hz=0, antennas="a,b,a"))
    assert "DC spike" in heard.warnings[0] and "30, 30, 30 dB, not 50" in heard.warnings[1]


@pytest.mark.parametrize("channels", [1, 2])
def test_one_or_two_channels_can_listen_but_not_locate(bench, channels):
    radio = bench(RADIO, speed=0, channels=channels)
    assert len(listen(radio.source(0.4)).pulses()[0][2]) == channels
    with pytest.raises(DeviceError, match="three channels that locating needs"):
        radio.source(locating=True).open()


@pytest.mark.parametrize(
    ("world", "settings", "error", "words"),
    [
        ({"stream_channels": 1}, {}, DeviceError, "Separate streams start at different times"),
        ({"units": 3, "channels": 1}, {}, DeviceError, "relative signs"),
        ({}, {"device": "driver=standin,serial=1;driver=standin,serial=2"}, InputError, "relative signs"),
        ({}, {"device": "driver=multi,serial[0]=1,serial[1]=2"}, InputError, "relative signs"),
        ({"min_freq_hz": 24e6}, {}, DeviceError, "cannot receive 457 kHz: it tuned to 24000 kHz"),
        ({"in_use": 1}, {}, DeviceError, "could not be opened: usb_claim_interface"),
        ({}, {"device": "driver=standin,serial=9"}, DeviceError, "finds no device that matches"),
        ({}, {"channels": "0,1,7"}, InputError, "no channel 7"),
        ({}, {"antennas": "RX2"}, InputError, "no port 'RX2', only A, B"),
    ],
)
def test_what_cannot_locate_is_refused_with_the_reason(bench, world, settings, error, words):
    with pytest.raises(error, match=words):
        bench(RADIO, **world).source(locating=True, **settings).open()


def test_joined_radios_can_listen_and_are_marked_incoherent(bench):
    with bench(RADIO, speed=0).source(device="driver=standin,addr0=a,addr1=b") as source:
        assert not source.info.coherent
