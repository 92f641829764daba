"""The spectrum display's arithmetic, against carriers of known frequency and amplitude."""

import numpy as np
import pytest

from avaloc.blocks.gui.analyser import Analyser
from avaloc.errors import InputError
from avaloc.hardware.stream import StreamInfo

SCALLOP_DB = 0.83  # of the Blackman-Harris window


def carriers(info, seconds, *tones):
    """Each tone is (channel, Hz, amplitude)."""
    t = np.arange(round(seconds * info.rate)) / info.rate
    samples = np.zeros((3, len(t)), np.complex64)
    for channel, freq_hz, amplitude in tones:
        samples[channel] += amplitude * np.exp(2j * np.pi * (freq_hz - (info.centre_hz or 0)) * t)
    return samples if info.centre_hz else samples.real.astype(np.complex64)


def stream(rate, centre_hz=457e3, channels=3):
    return StreamInfo(name="test", rate=rate, channels=channels, centre_hz=centre_hz)


@pytest.mark.parametrize(
    ("rate", "centre_hz"),
    [(1e6, None), (976_562.5, None), (500e3, None), (400e3, None), (250e3, 482e3), (3e6, 1e6)],
)
def test_carriers_read_true_in_frequency_level_and_channel(rate, centre_hz):
    analyser = Analyser(info := stream(rate, centre_hz))
    analyser.feed(carriers(info, 0.35, (0, 457_312.0, 1e-3), (2, 401_003.0, 0.1)))
    for view, channel, freq_hz, db in ((analyser.zoom, 0, 457_312, -60), (analyser.wide, 2, 401_003, -20)):
        assert view.peak[1] == pytest.approx(freq_hz, abs=2.5)
        assert db - SCALLOP_DB < view.peak[0] < db + 0.01
        assert abs(view.freq_hz[view.held[channel].argmax()] - freq_hz) <= view.step_hz
        assert np.isnan(view.held[1]).all()
    assert np.nanmax(analyser.wide.held[0]) == pytest.approx(analyser.zoom.peak[0])
    assert analyser.zoom.freq_hz[[0, -1]] == pytest.approx([456e3, 458e3], abs=5)


def test_max_hold_keeps_the_shortest_pulse_wherever_it_falls_until_cleared():
    for start in range(800, 1000, 20):
        analyser = Analyser(info := stream(2000))
        samples = carriers(info, 1.0, (1, 456_900.0, 1.0))
        samples[:, :start] = samples[:, start + 140 :] = 0
        analyser.feed(samples + 1e-5)
        db, freq_hz = analyser.zoom.held_peak
        assert db > -10 and freq_hz == 456_900
        assert analyser.zoom.peak[0] < -90
    analyser.zoom.clear_hold()
    assert np.nanmax(analyser.zoom.held) < -90


def test_the_cuts_in_the_stream_do_not_matter_and_a_gap_is_left_blank():
    info = stream(8000, channels=2)
    samples = np.random.default_rng(1).standard_normal((3, 32_000), np.float32).view(np.complex64)
    samples[:, 8100:8110] = np.nan
    whole, pieces = Analyser(info), Analyser(info)
    assert whole.feed(samples) == 19
    assert sum(pieces.feed(piece) for piece in np.array_split(samples, 37, axis=1)) == 19
    np.testing.assert_array_equal(whole.wide.history, pieces.wide.history)
    assert np.isnan(whole.wide.history[:, :19]).all(axis=(0, 2)).sum() == 2
    assert np.isfinite(whole.wide.held).all() and len(whole.wide.held) == 2


def test_a_stream_without_the_band_is_refused():
    with pytest.raises(InputError, match="cannot hold 457 kHz"):
        Analyser(stream(48e3, 100e3))
