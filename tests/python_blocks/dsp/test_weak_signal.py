"""Track before detect: the stage alone, and behind the detector."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from avaloc.blocks.dsp.chain import detect
from avaloc.blocks.dsp.faint.pulse_train import Slots
from avaloc.blocks.dsp.faint.weak_signal import Residual, WeakSignalSearch
from avaloc.blocks.dsp.frontend.passband import Passband
from avaloc.blocks.dsp.model.budget import Budget
from avaloc.blocks.dsp.model.burst import Timebase
from avaloc.hardware.simulation import Noise, Scene, Spikes, Tone
from avaloc.localizer.search import Search
from avaloc.localizer.tracker import group
from avaloc.scenarios import faint
from avaloc.scenarios.field_scenes import ACROSS, ASKEW, victim, walk
from avaloc.scenarios.signals import Samples, samples_of, simulate, vector
from avaloc.scenarios.transmitters import swinging
from avaloc.settings import Settings, override


def listed(pulses):
    return [(round(b.freq_hz - 457e3), round(b.period, 2), b.flags) for b, _ in group(pulses)]


def test_the_stage_alone_finds_a_train_in_unit_noise():
    random, t = np.random.default_rng(3), np.arange(30_000) / 2000
    on = (t - 0.2) % 0.93 < 0.1
    samples = np.outer([0.6, 0, 0.8], on * math.sqrt(10 / 200) * np.exp(2j * np.pi * -63 * t))
    samples += random.normal(size=(3, len(t), 2)) @ [1, 1j] / math.sqrt(2)
    stage = WeakSignalSearch(
        Timebase(2000, Passband(500, 1000)), 3, (0.07, 0.9), lambda _: np.eye(3), Budget()
    )
    found = stage.process(Residual(0, samples, np.ones(len(t)), [], np.eye(3)), last=True)
    assert len(found) > 10
    for pulse in found[-5:]:
        assert (pulse.offset_hz, 10 * math.log10(pulse.energy)) == pytest.approx((-63, 10), abs=1.5)
        assert (math.remainder(pulse.t - 0.2, 0.93), pulse.duration) == pytest.approx((0, 0.1), abs=0.025)


def test_noise_reaches_a_score_no_more_often_than_the_score_says():
    phasors = np.random.default_rng(4).normal(size=(3000, 4, 3, 2)) @ [1, 1j] / math.sqrt(2)
    slots = (Slots(np.arange(4), y, np.ones(4), np.sum(np.abs(y) ** 2, axis=1)) for y in phasors)
    scores = np.array([each.significance()[0] for each in slots])
    assert 0.3 < np.mean(scores > 4) / math.exp(-4) < 2  # it is the better of two tests


@pytest.mark.parametrize("kind", [{}, {"period_s": 1.3}, {"widths_s": (0.4, 0.9)}, {"path": swinging(15)}])
def test_nine_in_ten_beacons_of_9_db_are_listed_within_15_s(kind):
    assert sum(faint.found(9, seed, **kind)[0] for seed in range(2000, 2020)) >= 18


def test_a_faint_pulse_states_its_errors_and_enters_no_fit():
    errors = []
    for seed in range(20):
        sender = faint.legal(np.random.default_rng(seed), 10)
        pulse = [p for p in detect(simulate(Scene(beacon=(sender,)), 15, seed=seed)) if "faint" in p.flags][
            -1
        ]
        assert not pulse.locatable and pulse.snr_db == pytest.approx(10, abs=2)
        late = math.remainder(pulse.t - sender.start_s, sender.period_s)
        errors.append(
            [(pulse.freq_hz - 457e3 - sender.offset_hz) / pulse.freq_sigma_hz, late / pulse.edge_sigma_s]
        )
    assert np.all(np.sqrt(np.mean(np.square(errors), axis=0)) < 1.3)


def test_two_faint_beacons_are_heard_beside_a_strong_one_and_a_tone():
    faint_ones = victim(11, offset_hz=-50, period_s=0.81), victim(11, ACROSS, offset_hz=60, period_s=1.21)
    scene = Scene(beacon=(*faint_ones, victim(90, ASKEW)), tone=(Tone(freq_hz=457e3, field=vector(50)),))
    found = sorted(listed(detect(simulate(scene, 25))))
    assert [row[1:] for row in found] == [(0.81, ["faint"]), (1.03, []), (1.21, ["faint"])]


@pytest.mark.parametrize("snr_db", [12, 14, 16, 20, 24])
def test_a_beacon_near_the_threshold_is_one_beacon_and_no_pulse_comes_twice(snr_db):
    for seed in range(2):
        pulses = detect(simulate(Scene(beacon=(victim(snr_db),)), 30, seed=seed))
        assert [row[:2] for row in listed(pulses)] == [(pytest.approx(21, abs=1), 1.03)]
        assert len(pulses) > 22 and np.diff(sorted(pulse.t for pulse in pulses)).min() > 0.8


@pytest.mark.parametrize(("snr_db", "seed"), [(14, 10_045), (12, 10_008)])
def test_what_the_detector_dismisses_is_sent_once_as_faint(snr_db, seed):
    """The first has most pulses modelled and then dropped. In the second, two trains become one."""
    sender = faint.legal(np.random.default_rng([6, seed]), snr_db)
    pulses = detect(simulate(Scene(beacon=(sender,)), 15, seed=seed))
    assert faint.is_listed(pulses, sender)
    assert np.diff(sorted(p.t for p in pulses if "faint" in p.flags)).min() > sender.period_s / 2


def test_two_weak_pulses_that_pass_for_one_are_unresolved():
    t, flagged = np.arange(12_000) / 2000, {}
    for name, on, snr_db in (("two", abs(abs(t - 4) - 0.35) < 0.17, 14), ("one", abs(t - 4) < 0.45, 13)):
        wave = np.outer(vector(snr_db), on * np.exp(2j * np.pi * 21 * t)) * math.sqrt(0.1 / 0.34)
        heard = (
            detect(Samples(samples_of(simulate(Scene(), 6, seed=seed)) + wave, 2000)) for seed in range(40)
        )
        flagged[name] = ["unresolved" in p.flags for pulses in heard for p in pulses if p.duration > 0.8]
    assert (
        sum(flagged["two"]) > len(flagged["two"]) / 3 and len(flagged["one"]) > 10 and not any(flagged["one"])
    )


@pytest.mark.parametrize("seed", range(2000, 2002))
def test_a_walker_gets_a_faint_first_signal_that_keeps_its_name(seed):
    search, seen = Search(Settings()), []
    for pulse in faint.approach(seed)[1]:
        search.add(pulse)
        seen += [
            (beacon.beacon, "faint" in beacon.flags, search.guidance("rx1")) for beacon in search.beacons()
        ]
    assert {name for name, *_ in seen} == {"1"} and (seen[0][1], seen[-1][1]) == (True, False)
    assert (seen[0][2].mode, seen[0][2].advice) == ("field_line", "faint")
    before, after, error_deg = faint.first_signal(seed)
    assert after > 1.15 * before and error_deg < 45


def test_it_goes_on_across_gaps_and_does_not_depend_on_how_the_stream_is_cut():
    samples = samples_of(simulate(Scene(beacon=(victim(11),)), 20))
    samples[:, np.arange(samples.shape[1]) % 4301 > 4000] = np.nan
    whole, cut = (
        [replace(p, run="") for p in detect(Samples(samples, 2000, sizes=sizes))]
        for sizes in [(10**6,), (37, 911)]
    )
    assert whole == cut and [row[1:] for row in listed(whole)] == [(1.03, ["faint"])]


def test_pulses_stop_soon_after_the_beacon_does():
    pulses = detect(simulate(Scene(beacon=(victim(10, stop_s=20),)), 40))
    assert 17 < pulses[-1].t < 26


def test_a_raised_threshold_turns_it_off():
    scene = Scene(beacon=(victim(10),))
    assert detect(simulate(scene, 15), override(Settings(), {"detector.threshold_db": 16})) == []


@pytest.mark.parametrize(
    "scene",
    [
        *(Scene(tone=(Tone(freq_hz=457_007, field=vector(level)),)) for level in (-3, 1, 4, 8, 90)),
        *(
            Scene(spikes=(Spikes(field=vector(level), width_s=0.002, regular=True),))
            for level in (25, 30, 35, 90)
        ),
        *(
            Scene(
                noise=tuple(
                    Noise(direction=ACROSS, level_db=level, start_s=t, stop_s=t + 0.1) for t in range(40)
                )
            )
            for level in (3, 8, 40)
        ),
        Scene(beacon=(victim(100, leak_db=-60),), path=walk(40)),
        Scene(beacon=(victim(100, linewidth_hz=1, ring_s=0.009),)),
        Scene(beacon=(victim(60, offset_hz=400),)),
        Scene(beacon=(victim(60),), noise_floor=0),
    ],
)
def test_what_repeats_or_lasts_but_is_no_beacon_gives_no_faint_pulse(scene):
    assert [pulse for pulse in detect(simulate(scene, 40, 8000)) if "faint" in pulse.flags] == []


@pytest.mark.parametrize("seed", range(8))
def test_a_weak_spur_that_swells_now_and_then_is_no_faint_beacon(seed):
    random, t = np.random.default_rng(seed), np.arange(24_000) / 2000
    swells = sum((start < t) & (t < start + 0.4) for start in random.uniform(0, 11, 2))
    wave = np.where(swells, 3.5, 1) * np.exp(1j * np.cumsum(random.normal(0, 0.03, len(t))))
    samples = samples_of(simulate(Scene(), 12, seed=seed)) + np.outer(vector(3), wave)
    assert [pulse for pulse in detect(Samples(samples, 2000)) if "faint" in pulse.flags] == []
