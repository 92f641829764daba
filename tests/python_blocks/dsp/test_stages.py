"""The detector's stages, each alone, on whitened samples."""

import math

import numpy as np
import pytest
from scipy import signal

from avaloc.blocks.dsp.fit import mixture, waveform
from avaloc.blocks.dsp.fit.edges import move_edges
from avaloc.blocks.dsp.fit.joint_fit import JointFit
from avaloc.blocks.dsp.frontend.passband import Passband
from avaloc.blocks.dsp.model.budget import Budget
from avaloc.blocks.dsp.model.burst import Burst, Timebase
from avaloc.blocks.dsp.model.window import SignalWindow
from avaloc.blocks.dsp.pursuit.matched_filter import MatchedFilterBank
from avaloc.blocks.dsp.pursuit.matching_pursuit import MatchingPursuit
from avaloc.blocks.dsp.pursuit.rivals import untangled
from avaloc.blocks.dsp.report.classifier import BurstClassifier, BurstKind
from avaloc.settings.signal import DetectorSettings

BASE = Timebase(2000, Passband(250, 500))
BANK = MatchedFilterBank(BASE, 0.07, 0.9)
T = np.arange(2000)
A, B = np.array([1, 2, 2]) / 3, np.array([2, -2, 1]) / 3


def pulse(field, first, last, hertz, phase=0.0):
    return (
        np.reshape(field, (3, -1)) * (first <= T) * (last > T) * np.exp(1j * (BASE.omega(hertz) * T + phase))
    )


def window(*pulses):
    noise = np.random.default_rng(0).normal(size=(3, len(T), 2)) @ [1, 1j] / math.sqrt(2)
    samples = signal.fftconvolve(sum(pulses) + noise, BASE.band.taps(2000)[None], "same", axes=1)
    return SignalWindow(BASE, samples, np.zeros(len(T)), np.zeros(len(T)), Budget())


def fitted(samples, *bursts):
    fit = JointFit(samples, list(bursts))
    fit.polish()
    return fit


def test_the_bank_finds_a_pulse_with_most_of_its_energy():
    samples = window(pulse(3 * A, 600, 860, -47))
    peak = BANK.scan(samples, 0)
    assert 0.62 < peak.energy / (9 * 260) < 1.1 and abs(peak.part.start - 600) < 40
    assert BASE.hertz(BANK.inspect(samples, peak.part)[0]) == pytest.approx(-47, abs=0.5)


def test_edges_and_a_joint_fit_separate_two_pulses():
    first, second = Burst(560, 850, BASE.omega(10.5)), Burst(730, 960, BASE.omega(24))
    fit = JointFit(window(pulse(30 * A, 600, 800, 10), pulse(10 * B, 700, 1000, 25)), [first, second])
    for burst in [first, second] * 2:
        move_edges(fit, burst)
        fit.solve()
        fit.polish()
    assert [first.start, first.stop, second.start, second.stop] == pytest.approx(
        [599.5, 799.5, 699.5, 999.5], abs=0.2
    )
    assert np.abs([first.coef[0], second.coef[0]]) == pytest.approx(np.abs([30 * A, 10 * B]), abs=0.3)


def test_only_a_departure_along_the_field_is_the_transmitters_own():
    chirp = pulse(30 * A, 600, 1000, 10, phase=1e-5 * (T - 800) ** 2)
    others = {
        "ideal": pulse(30 * A, 600, 1000, 10),
        "second source": pulse(30 * A, 600, 1000, 10) + pulse(3 * B, 700, 900, 30),
    }
    departures = {}
    for name, wave in (others | {"chirp": chirp}).items():
        fit = fitted(window(wave), burst := Burst(599.5, 999.5, BASE.omega(10)))
        departures[name] = waveform.departure(fit.window, burst)
    # A quadratic phase of 0.4 rad at the ends has the variance 0.4² · 4/45 about its mean.
    assert departures == {"ideal": 0, "second source": 0, "chirp": pytest.approx(900 * 400 * 0.0142, rel=0.1)}


def test_a_measured_waveform_grows_from_a_piece_to_the_whole_sweep():
    samples = window(pulse(5 * A, 500, 1300, 10, phase=1e-4 * (T - 900) ** 2))
    fit = JointFit(samples, [burst := Burst(800, 1000, BASE.omega(10))])
    for _ in range(2):
        waveform.measure(fit, burst)
        fit.solve()
    assert (burst.start, burst.stop, BASE.hertz(burst.omega)) == pytest.approx((499.5, 1299.5, 10), abs=1.5)
    assert np.abs(burst.coef[0]) == pytest.approx(5 * A, abs=0.1) and samples.is_calm(slice(0, len(T)))


@pytest.mark.parametrize(("change", "doubted"), [(B, False), (1j * B, True), (8 * B, True)])
def test_a_slow_real_turn_is_motion_and_any_other_change_a_second_source(change, doubted):
    field = 100 * (A[:, None] + 0.1 * np.outer(change, (T - 700) / 100))
    fit = fitted(window(pulse(field, 600, 800, 10)), burst := Burst(599.5, 799.5, BASE.omega(10), order=1))
    assert (mixture.unlike_motion(fit.window, burst, np.eye(3)) > 0.05**2) == doubted


def test_a_rival_offers_the_two_pulses_that_one_burst_has_swallowed():
    samples = window(pulse(30 * A, 600, 900, 10), pulse(20 * B, 750, 1050, 12))
    rival = next(untangled(fitted(samples, Burst(599.5, 1049.5, BASE.omega(11), order=3))))
    found = [value for b in rival.bursts for value in (b.start, b.stop, BASE.hertz(b.omega))]
    assert found == pytest.approx([600, 900, 10, 750, 1050, 12], abs=3)


def test_the_pursuit_explains_a_window_and_the_classifier_names_its_bursts():
    samples = window(pulse(30 * A, 200, 400, 10), pulse(9 * B, 700, 760, 0), pulse(9 * A, 1200, 1500, 330))
    pursuit = MatchingPursuit(samples, BANK, [], 29.6)
    pursuit.run(0, 0)
    classifier = BurstClassifier(samples, pursuit.bursts, np.zeros(len(T), bool), DetectorSettings(), 29.6)
    kinds = [classifier.classify(burst).kind for burst in sorted(pursuit.bursts, key=lambda b: b.start)]
    assert kinds == [BurstKind.PULSE, BurstKind.SPIKE, BurstKind.OUT_OF_BAND]
