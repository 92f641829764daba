"""The choice of range, on an ideal 12-bit converter."""

import numpy as np
import pytest

from avaloc.hardware.picoscope.families import RANGES_V
from avaloc.hardware.picoscope.ranging import Ranger

RATE = 100e3  # aliasing does not matter to it, and the tests are ten times quicker
STEP = 2000


def play(envelope, duration_s, noise=2e-4):
    """The changes of range as (time, volts), and the start of each step that clipped."""
    ranger, range_v, changes, clipped = Ranger(RANGES_V[:11], RATE), 1.0, [], []
    hiss = noise * np.random.default_rng(0).standard_normal((3, 50 * STEP))
    for step in range(round(duration_s * RATE / STEP)):
        t = (step * STEP + np.arange(STEP)) / RATE
        volts = np.outer([0.3, -1, 0.5], envelope(t) * np.cos(2 * np.pi * 457_013 * t))
        volts += hiss[:, step % 50 * STEP :][:, :STEP]
        if np.abs(volts).max() > range_v:
            clipped.append(t[0])
        codes = np.clip(np.rint(volts / range_v * 2047), -2047, 2047)
        ranger.add((codes * range_v / 2047).astype(np.float32), range_v)
        if ranger.wanted() != range_v and ranger.between_pulses():
            range_v = ranger.wanted()
            changes.append((t[-1], range_v))
    return np.array(changes).reshape(-1, 2), np.array(clipped)


def pulses(t, width=0.1, period=1.0, start=0.3):
    return ((t - start) % period < width) & (t >= start)


@pytest.mark.parametrize(("width", "period"), [(0.07, 0.7), (0.4, 1.0), (0.9, 1.3)])
def test_a_walk_over_120_db_clips_nothing_and_changes_only_between_pulses(width, period):
    def envelope(t):
        distance = 0.5 + np.logaddexp(0, (49.5 - t) / 3) * 3  # 1 m/s, slowing over the last metres
        return 15 * (0.5 / distance) ** 3 * pulses(t, width, period)

    changes, clipped = play(envelope, 66, noise=3e-5)
    assert not clipped.size
    assert (changes[0, 1], changes[-1, 1]) == (0.01, 20) and len(changes) < 14
    phases = (changes[1:, 0] - 0.3) % period
    assert np.all((width + 0.05 < phases) & (phases < period - 0.1))


@pytest.mark.parametrize("volts", [0.03, 0.9, 7.0])
def test_a_sudden_strong_beacon_costs_one_pulse(volts):
    changes, clipped = play(lambda t: volts * pulses(t, start=3.3), 9)
    assert clipped.min() > 3.29 and clipped.max() < 3.4
    assert len(changes) <= 3 and 0.14 < volts / changes[-1, 1] < 0.45


def test_the_range_comes_down_when_the_beacon_stops():
    changes, _ = play(lambda t: 0.3 * pulses(t) * (t < 3), 6)
    assert changes.tolist() == [[pytest.approx(3.8, abs=0.3), 0.01]]


def test_a_steady_carrier_gets_a_range_too():
    changes, clipped = play(lambda t: 3.0, 4)
    assert clipped.max() < 1.1 and changes[:, 1].tolist() == [10]


def test_spikes_and_a_second_beacon_do_not_make_it_hunt():
    def envelope(t):
        return 0.1 * pulses(t) + 0.004 * pulses(t, 0.08, 1.13, 0.7) + 5 * pulses(t, 0.002, 0.9, 0.1)

    changes, _ = play(envelope, 15)
    assert changes[:, 1].tolist() == [0.5]
