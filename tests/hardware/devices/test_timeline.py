"""Placing batches in time, on a made-up clock. Each sample's value is its true position."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from avaloc.hardware.timeline import Batch, Loss, Timeline

RATE = 10_000
STEP = 200


def run(duration_s, missing=lambda t: False, gap=Loss.NONE, stalled=lambda t: 0.0, drift=0.0, seed=0):
    """The timeline, and the true time and the error in seconds of every batch that it placed."""
    random, timeline, rows = np.random.default_rng(seed), Timeline(RATE, 100.0), []
    arrived, broken = 100.0, False
    for start in range(0, round(duration_s * RATE), STEP):
        if missing(start / RATE):
            broken = True
            continue
        taken = (start + STEP) / RATE * (1 + drift)
        arrived = max(arrived + 1e-4, 100.002 + taken + stalled(taken) + random.exponential(0.003))
        batch = Batch(np.arange(start, start + STEP)[None], arrived, gap=gap if broken else Loss.NONE)
        rows += [(b.samples[0, 0], at - b.samples[0, 0]) for at, b in timeline.add(batch)]
        broken = False
    return timeline, *np.transpose(rows) / RATE


@pytest.mark.parametrize("drift", [-100e-6, 100e-6])
def test_clock_drift_is_not_taken_for_loss(drift):
    timeline, times, errors = run(600, drift=drift)
    assert len(times) == 600 * RATE / STEP and not errors.any() and not timeline.too_fast
    assert timeline.measured_rate() == pytest.approx(RATE / (1 + drift), rel=1e-5)


@given(st.floats(0.5, 2), st.floats(0.03, 5), st.integers(0, 99))
def test_a_backlog_is_not_a_loss(at, length, seed):
    _, times, errors = run(9, stalled=lambda t: (at + length - t) * (at < t < at + length), seed=seed)
    assert len(times) == 9 * RATE / STEP and not errors.any()


@given(
    st.floats(0.5, 2),
    st.floats(0.06, 5),
    st.sampled_from([Loss.NONE, Loss.BEFORE, Loss.NEAR]),
    st.integers(0, 99),
)
def test_no_sample_is_misplaced_around_a_gap(at, length, gap, seed):
    timeline, times, errors = run(9, lambda t: at < t < at + length, gap, seed=seed)
    assert np.abs(errors).max() < 0.005 and len(times) * STEP / RATE > 9 - length - 0.12
    assert timeline.unannounced / RATE == pytest.approx(length * (gap is Loss.NONE), abs=0.025)


def test_errors_do_not_add_up_over_many_gaps():
    _, _, errors = run(120, lambda t: t > 1 and t % 0.2 < 0.09, Loss.BEFORE)
    assert np.abs(errors).max() < 0.02


def test_steady_unannounced_loss_is_measured_and_keeps_time():
    timeline, times, errors = run(30, lambda t: round(t * 50) % 10 == 9)
    assert timeline.measured_rate() == pytest.approx(0.9 * RATE, rel=0.01)
    assert np.abs(errors).max() < 0.25 and len(times) * STEP / RATE > 24


def test_a_clock_that_is_far_too_fast_is_noticed():
    timeline, _, errors = run(5, drift=-0.2)
    assert timeline.too_fast and not errors.any()
    assert timeline.measured_rate() == pytest.approx(1.25 * RATE, rel=0.01)


def test_the_backlog_of_a_process_with_too_little_cpu_is_not_taken_for_a_loss():
    """Batches of 50 ms are read at half their pace for 3 s, at their pace for 3 s, and then quickly."""
    timeline, placed, arrived = Timeline(1000, 0.0), [], 0.0
    for number in range(200):
        is_starved = 20 <= number < 110
        step_s = (0.1 if number < 50 else 0.05) if is_starved else 0.005
        arrived = max(arrived + step_s, 0.05 * (number + 1))
        batch = Batch(np.full((1, 50), number), arrived)
        placed += timeline.add(batch, 0.0 if is_starved else max(arrived - 7, 0.0))
    assert [start for start, _ in placed] == [50 * batch.samples[0, 0] for _, batch in placed]
    assert placed[-1].start == 50 * 199 and not timeline.unannounced
