import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from avaloc.blocks.dsp.frontend.downconverter import Downconverter, response
from avaloc.blocks.dsp.frontend.passband import Passband
from avaloc.errors import InputError
from avaloc.hardware.stream import StreamInfo

BAND = Passband(250, 500)
STREAMS = [(1e6, None), (1_041_667, None), (2.5e6, None), (250e3, 432e3), (44_100, 457e3), (2000, 457e3)]


def channel(rate, centre_hz, band=BAND):
    return Downconverter(StreamInfo(name="test", rate=rate, channels=1, centre_hz=centre_hz), band)


def carrier(freq_hz, rate, centre_hz, seconds=0.11):
    wave = np.exp(2j * np.pi * (freq_hz - (centre_hz or 0)) * np.arange(int(seconds * rate)) / rate)
    return (wave.real.astype(np.float32) if centre_hz is None else wave.astype(np.complex64))[None]


def run(filter_, samples):
    return np.concatenate([filter_.process(samples), filter_.flush()], axis=1)[0]


@pytest.mark.parametrize(("rate", "centre_hz"), STREAMS)
@pytest.mark.parametrize("offset_hz", [-250, 0, 77])
def test_the_band_passes_with_unit_gain_and_no_delay(rate, centre_hz, offset_hz):
    filter_ = channel(rate, centre_hz)
    output = run(filter_, carrier(457e3 + offset_hz, rate, centre_hz))
    t = np.arange(len(output)) / filter_.info.rate
    known = np.isfinite(output)
    assert known[(t > 0.008) & (t < 0.102)].all() and t[-1] == pytest.approx(0.11, abs=1e-3)
    np.testing.assert_allclose(output[known], np.exp(2j * np.pi * offset_hz * t[known]), atol=1e-4)


def test_carriers_5_khz_away_are_80_db_down_wherever_they_would_alias():
    steps = np.concatenate([np.arange(6e3, 42e3, 2e3), np.arange(60e3, 460e3, 20e3)])
    offsets = [5e3, -5e3, *(sign * step + near for step in steps for sign in (1, -1) for near in (-250, 250))]
    frequencies = [457e3 + offset for offset in offsets if 457e3 + offset < 500e3]
    frequencies += [531e3, 538e3, 548e3, 549e3, 1_449e3, 1_467e3, 1_548e3]  # broadcasts, folded by the scope
    levels = [np.nanmax(np.abs(run(channel(1e6, None), carrier(f, 1e6, None, 0.02)))) for f in frequencies]
    assert 20 * np.log10(max(levels)) < -80


def test_the_stated_response_is_the_real_one():
    for offset_hz in (100, 200, 250, 300):
        output = run(channel(1e6, None, Passband(100, 200)), carrier(457e3 + offset_hz, 1e6, None))
        assert np.nanmean(np.abs(output)) == pytest.approx(response(offset_hz, 100, 200), abs=1e-3)


NOISE = np.random.default_rng(0).normal(size=(1, 330_000)).astype(np.float32)


@given(st.lists(st.integers(0, NOISE.size), max_size=12))
def test_the_output_is_the_same_however_the_input_is_cut(cuts):
    filter_ = channel(1e6, None)
    pieces = [filter_.process(piece) for piece in np.split(NOISE, sorted(cuts), axis=1)]
    np.testing.assert_array_equal(np.hstack([*pieces, filter_.flush()])[0], run(channel(1e6, None), NOISE))


@pytest.mark.parametrize(("rate", "centre_hz"), [(914e3, None), (457e3, None), (200, 457e3), (100e3, 400e3)])
def test_a_rate_that_cannot_hold_the_band_is_refused(rate, centre_hz):
    with pytest.raises(InputError, match=r"test: .*cannot hold 457 kHz"):
        channel(rate, centre_hz)
