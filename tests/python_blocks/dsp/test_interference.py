"""Carriers that wander, sweep or are keyed: no ghost, no hidden victim, and a cost that is told truly."""

import numpy as np
import pytest

from avaloc.blocks.dsp.chain import detect
from avaloc.blocks.receiver import detect as through_flowgraph
from avaloc.hardware.simulation import Scene, Tone
from avaloc.localizer.tracker import group
from avaloc.scenarios import crowds, interference
from avaloc.scenarios.signals import Samples, beacon, samples_of, score, simulate, vector
from avaloc.settings import Settings

ALONG, ACROSS = (1, 2, 2), (2, 1, -2)


def listen(samples):
    statuses = []
    pulses = through_flowgraph(Samples(samples, 2000), Settings(), statuses.append)
    return pulses, {item.kind: item for item in statuses[-2].interference}


def by_hand(hertz, level_db, direction):
    """A carrier with the given frequency at each sample, made without the simulator."""
    return np.outer(vector(level_db, direction), np.exp(2j * np.pi * np.cumsum(hertz) / 2000))


def noise(seconds, *beacons, seed=0):
    return samples_of(simulate(Scene(beacon=beacons), seconds, seed=seed)), np.arange(2000 * seconds) / 2000


@pytest.mark.parametrize("seed", range(3))
def test_four_motors_give_a_warning_and_no_beacon(seed):
    random = np.random.default_rng(seed)
    samples, t = noise(12, seed=seed)
    for middle_hz, period_s in zip(random.uniform(-300, 300, 4), random.uniform(3, 9, 4), strict=True):
        samples += by_hand(middle_hz + 140 * np.sin(2 * np.pi * t / period_s), 35, random.normal(size=3))
    pulses, told = listen(samples)
    assert group(pulses) == []
    assert told["wandering"].values["count"] >= 2
    # Each has 16 times the noise's power, and its null is 80 times that. At worst all four point one way.
    assert 1 - (16 * 80) ** (-1 / 6) < told["wandering"].range_loss + 0.01 < 1 - (2 * 4 * 16 * 80) ** (-1 / 6)


@pytest.mark.parametrize("level_db", [22, 35, 70])
def test_a_carrier_that_dips_into_the_band_with_a_beacons_period_is_none(level_db):
    samples, t = noise(12)
    samples += by_hand(450 + 470 * np.sin(2 * np.pi * t / 0.95), level_db, ALONG)
    assert [found for found, _ in group(detect(Samples(samples, 2000))) if not found.doubt] == []


def test_a_victim_across_a_wandering_carrier_loses_nothing():
    scene = Scene(
        beacon=(beacon(25, ACROSS, start_s=2.3),),
        tone=(Tone(freq_hz=457e3, field=vector(55, ALONG), wander_hz=60),),
    )
    result = score(simulate(scene, 12))
    assert len(result.good) == result.sent == 10
    assert np.median([pulse.snr_db for pulse, _ in result.good]) == pytest.approx(25, abs=1)
    assert result.scatter() < 2


def test_the_stated_loss_of_range_is_that_of_a_victim_along_the_carrier():
    samples, t = noise(10, beacon(70, ALONG))
    pulses, told = listen(samples + by_hand(80 * np.sin(2 * np.pi * t / 3), 40, ALONG))
    lost_db = 70 - pulses[-1].snr_db
    assert told["wandering"].range_loss == pytest.approx(1 - 10 ** (-lost_db / 60), abs=0.04)


def test_steady_tones_from_one_direction_are_not_taken_for_one_that_wanders():
    samples, t = noise(8, beacon(40, ALONG, start_s=2.3))
    for hertz, direction in ((-120, ALONG), (85, ALONG), (129, (1, 2, 3))):
        samples += by_hand(np.full_like(t, hertz), 45, direction)
    pulses, told = listen(samples)
    assert "wandering" not in told
    assert [pulse.snr_db for pulse in pulses] == pytest.approx([40] * 6, abs=1.5)


def test_the_range_comes_back_when_the_carrier_stops():
    carrier = Tone(freq_hz=457e3, field=vector(50), wander_hz=60, stop_s=4)
    pulses, told = listen(samples_of(simulate(Scene(beacon=(beacon(25),), tone=(carrier,)), 17)))
    assert told == {}
    assert [round(pulse.t, 1) for pulse in pulses[-3:]] == [14.3, 15.3, 16.3]


@pytest.mark.parametrize("channels", [1, 3])
def test_beacons_are_never_nulled_however_they_fill_the_time(channels):
    longest = beacon(50, width_s=0.9, period_s=1.3, sweep_hz=40)
    for scene in (Scene(beacon=(longest,)), crowds.crowd(8, seed=5)):
        assert "wandering" not in listen(samples_of(simulate(scene, 8))[:channels])[1]


def test_a_weak_beacon_that_sweeps_is_not_nulled_with_the_splash_of_strong_ones():
    scene = crowds.random_scene(10_048, imperfect=0.5)
    pulses, told = listen(samples_of(simulate(scene, 8, seed=10_048)))
    assert "wandering" not in told
    assert sum(crowds.sender(pulse, scene) == 1 for pulse in pulses) >= 5


@pytest.mark.parametrize("kind", interference.KINDS)
def test_a_victim_15_db_over_generated_interference_is_listed(kind):
    samples, victim = interference.trial(kind, seed=3000, with_victim=True)
    for listing in interference.listings(detect(Samples(samples, 2000)), victim):
        assert listing.is_listed and not listing.ghosts


def test_a_weak_beacon_on_a_steady_tone_is_heard_and_the_danger_is_told():
    tone = Tone(freq_hz=457_056, field=vector(32, (2, 2, 1.5)))
    victim = beacon(21, (2, 2, 2), offset_hz=56.45)
    pulses, told = listen(samples_of(simulate(Scene(beacon=(victim,), tone=(tone,)), 12)))
    assert len(pulses) >= 10
    assert "can hide a weak beacon within 2 Hz" in told["tone"].message


def test_a_beacon_at_the_range_that_a_tone_is_said_to_leave_is_heard():
    tone = Tone(freq_hz=457_020, field=vector(40))
    loss = listen(samples_of(simulate(Scene(tone=(tone,)), 4)))[1]["tone"].values["near_loss"]
    victim = beacon(16 - 60 * np.log10(1 - loss), width_s=0.85, period_s=1.27, offset_hz=20.3)
    assert len(score(simulate(Scene(beacon=(victim,), tone=(tone,)), 9)).matches) >= 6
