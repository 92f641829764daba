"""What holds for any signal at all. benchmarks/fuzz.py tries many more."""

import numpy as np
import pytest

from avaloc.blocks.dsp.chain import detect
from avaloc.scenarios.hostile import ordeal
from avaloc.scenarios.interference import RATE
from avaloc.scenarios.signals import Samples

SCENE_S = 4.0


@pytest.mark.parametrize("seed", range(16))
def test_no_signal_makes_the_detector_fail_or_give_a_senseless_record(seed):
    samples, settings = ordeal(seed, SCENE_S)
    for pulse in detect(Samples(samples, RATE), settings):
        assert -0.01 < pulse.t < pulse.t + pulse.duration < SCENE_S + 0.01
        assert abs(pulse.freq_hz - 457e3) < RATE / 2
        assert np.isfinite([*pulse.b, pulse.snr_db]).all()
        assert np.linalg.eigvalsh(pulse.b_cov)[0] > -1e-9 * np.trace(pulse.b_cov)


@pytest.mark.parametrize("seed", range(16, 19))
def test_no_result_depends_on_how_the_stream_is_cut(seed):
    samples, settings = ordeal(seed, SCENE_S)
    whole, cut = (
        detect(Samples(samples, RATE, sizes=sizes), settings) for sizes in ((20_000,), (37, 811, 3))
    )
    assert [(pulse.t, pulse.b, pulse.flags) for pulse in whole] == [(p.t, p.b, p.flags) for p in cut]


def test_a_deep_null_over_a_nearly_singular_floor_does_not_fail():
    samples, settings = ordeal(50_223, 6.0)
    assert all(np.isfinite(pulse.b).all() for pulse in detect(Samples(samples, RATE), settings))
