"""Forecasts, which save work, and the ceiling on it."""

import collections

import numpy as np
import pytest
from msgspec.structs import replace

from avaloc.blocks.dsp.chain import detect
from avaloc.blocks.dsp.frontend.passband import Passband
from avaloc.blocks.dsp.model import budget
from avaloc.blocks.dsp.model.budget import Budget, Step
from avaloc.blocks.dsp.model.burst import Burst, Timebase
from avaloc.blocks.dsp.pursuit.forecast import Forecast
from avaloc.blocks.receiver import Receiver
from avaloc.hardware.simulation import Scene
from avaloc.scenarios import crowds
from avaloc.scenarios.signals import beacon, score, simulate
from avaloc.settings import Settings

VICTIM = beacon(60, offset_hz=21, period_s=1.03)


@pytest.fixture
def steps(monkeypatch):
    """Each step that is taken, with its cost."""
    taken, spend = [], Budget.spend

    def counted(self, step, size=0):
        taken.append((step, step.value[0] + step.value[1] * size))
        spend(self, step, size)

    monkeypatch.setattr(Budget, "spend", counted)
    return taken


def test_a_regular_beacon_is_searched_for_only_until_its_rhythm_is_known(steps):
    assert len(detect(simulate(Scene(beacon=(VICTIM,)), 20))) == 20
    assert collections.Counter(step for step, _ in steps)[Step.INSPECT] <= 3


@pytest.mark.parametrize(
    "change",
    [
        {"start_s": 6.483},
        {"start_s": 6.53},
        {"offset_hz": 26},
        {"width_s": 0.14},
        {"moment": beacon(55, (1, -1, 0)).moment},
    ],
    ids=str,
)
def test_a_forecast_never_takes_the_place_of_the_samples(change):
    """The pulse that is due at 6.48 s comes late, or is another's."""
    first = replace(VICTIM, stop_s=6)
    second = replace(replace(VICTIM, start_s=6.48, stop_s=8), **change)
    simulator = simulate(Scene(beacon=(first, second)), 12)
    result = score(simulator)
    assert (len(result.good), result.ghosts) == (8, [])
    for pulse, truth in result.good:
        assert (pulse.t, pulse.duration) == pytest.approx((truth.t, truth.duration), abs=1e-3)
        assert pulse.freq_hz == pytest.approx(truth.freq_hz, abs=0.2)
    assert 0.3 < result.scatter() < 2


def test_each_of_sixteen_beacons_is_heard_again_and_again():
    scene = crowds.crowd(16, seed=1)
    senders = collections.Counter(crowds.sender(pulse, scene) for pulse in crowds.hear(scene, 12, seed=1))
    assert min(senders[index] for index in range(16)) >= 5


def test_work_stays_under_its_ceiling_and_what_is_given_up_is_told(steps, monkeypatch):
    monkeypatch.setattr(budget, "_CAPACITY", 100_000)  # as after an hour of it
    scene, seconds = crowds.crowd(24, seed=2), 15
    pulses, statuses = [], []
    Receiver(Settings(), simulate(scene, seconds), on_pulse=pulses.append, on_status=statuses.append).run()
    assert sum(cost for _, cost in steps) < 3 * budget.STOCK_FILTER * seconds + 200_000
    (overload,) = (item for item in statuses[-1].interference if item.kind == "overload")
    assert 0.05 < overload.range_loss < 0.5
    assert "crowded" in [note.code for note in statuses[-1].warning_codes]
    assert np.diff([pulse.t for pulse in pulses]).max() < 4.5
    assert pulses[-1].t > seconds - 4.5


@pytest.mark.parametrize(("is_resolved", "expected"), [(True, range(2, 13)), (False, [3, 4, 5, 9, 10, 11])])
def test_a_doubtful_fit_is_sought_afresh_now_and_then(is_resolved, expected):
    forecast, foreseen = Forecast(Timebase(2000, Passband(250, 500))), []
    for number in range(13):
        start = 2000.0 * number
        if forecast.pulses(start - 500, start + 500):
            foreseen.append(number)
        forecast.hear(Burst(start, start + 200, 0.05, power=1e4, familiar=is_resolved))
    assert foreseen == list(expected)
