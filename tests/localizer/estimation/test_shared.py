"""What observations have in common: the ground, and the errors of one path."""

import math

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.stats import binomtest

from avaloc.blocks.receiver import detect
from avaloc.hardware.simulation import Ground, Scene, Transmitter, Waypoint
from avaloc.localizer.estimation.walk.target import Estimator
from avaloc.localizer.survey import SurveyPoint, locate_survey
from avaloc.records import Pose
from avaloc.scenarios.avalanche import PoseErrors
from avaloc.scenarios.guided import guided
from avaloc.scenarios.real_walks import real_walk, recordings
from avaloc.scenarios.signals import simulate
from avaloc.scenarios.walks import CONDUCTIVE, EXACT, STOPPING_SHORT, Outing, circle, moved, watch, zigzag
from avaloc.settings import Settings
from tests.localizer.test_search import heard, searched

FLOAT = PoseErrors(0.4, 0.6, correlation_s=60, quality="rtk_float")


def test_guided_searches_over_uniform_and_layered_ground():
    runs = [guided(seed, conductivity=CONDUCTIVE, layered=seed % 2) for seed in range(10)]
    _, off, radius = np.vstack([run.fixes for run in runs]).T
    assert np.mean(off <= radius) >= 0.92 and np.median([run.detour for run in runs]) <= 1.1
    assert all(run.misses[0] < 0.15 and run.lost_s < 5 and not run.wrong for run in runs)


def test_stopping_short_over_ground():
    ends = [STOPPING_SHORT.watch(seed)[-1] for seed in range(9)]
    assert np.median([off for _, off in ends]) <= 0.3 and all(off < fix.radius95 for fix, off in ends)


@pytest.mark.parametrize("rate", [2000, 1e6])
def test_the_detectors_b_quad_measures_the_ground(rate):
    """Points 8 m away over 10 mS/m, where the ground turns the field by 10°."""
    beacon, points = Transmitter(moment=(0.006, 0.003, 0.008), start_s=0.6), []
    for number, (x, y) in enumerate([(8, 0), (6, 5), (9, 4), (7, -4), (11, -1)]):
        path = (Waypoint(position=(x, y, 0.0)),)
        scene = Scene(beacon=(beacon,), path=path, ground=Ground(conductivity=0.01, z=-3.0))
        pulses = detect(simulate(scene, 1.2, rate, seed=number), Settings())
        points.append(SurveyPoint(str(number), Pose(x=x, y=y, z=0), pulses))
    (fix,) = locate_survey(points, Settings())
    (blind,) = locate_survey(
        [p._replace(pulses=[replace(q, b_quad=None) for q in p.pulses]) for p in points], Settings()
    )
    assert math.hypot(fix.x, fix.y) < min(0.15, fix.radius95, math.hypot(blind.x, blind.y) / 3)


def test_real_walks_with_the_phones_own_attitude(shared_data):
    runs = [watch(real_walk(path, seed)) for path in recordings(shared_data / "walks") for seed in range(3)]
    assert len(runs) == 18 and not any(
        fix.status == "located" and off > 0.5 for run in runs for fix, off in run
    )
    assert np.median([run[-1][1] for run in runs]) <= 0.07
    inside = sum(off <= fix.radius95 for fix, off in (run[-1] for run in runs))
    assert binomtest(inside, len(runs), 0.9, alternative="less").pvalue > 0.1


def test_one_stream_of_poses_under_two_names_narrows_nothing():
    pulses, _ = heard(Outing(zigzag, FLOAT))
    twice = [copy for pulse in pulses for copy in (pulse, replace(pulse, receiver="rx2"))]
    (alone,), (both,) = searched(pulses).fixes(), searched(twice).fixes()
    assert both.pulses > 1.9 * alone.pulses and both.radius95 > 0.97 * alone.radius95


def test_two_searchers_apart_do_narrow_it():
    pulses, _ = heard(Outing(circle(), FLOAT))
    others, _ = heard(Outing(lambda t: circle()(t + 9), FLOAT))
    both = [
        copy
        for pair in zip(pulses, others, strict=True)
        for copy in (pair[0], replace(pair[1], receiver="rx2"))
    ]
    assert searched(both).fixes()[0].radius95 < 0.92 * searched(pulses).fixes()[0].radius95


def test_a_known_beacon_corrects_the_compass_for_a_new_one():
    """Each pulse of the near beacon says how far off the heading is just then."""

    def miss_after_six_pulses(sharing, seed):
        near = Outing(circle(), EXACT, 40).pulses(seed)
        far = Outing(circle(), EXACT, 40, change=lambda b, t: moved(b, (9, 0, 0))).pulses(seed)
        estimator = Estimator(Settings())
        rig = estimator.rig()
        known, new = targets = [estimator.target(), estimator.target()]
        for pair in zip(near, far, strict=True):
            for target, (pulse, _) in zip(targets, pair, strict=True):
                pose = replace(pulse.pose, heading=pulse.pose.heading + 40 * math.sin(pulse.t / 2))
                if target is known or (pulse.t > 30 and new.estimate.count < 6):
                    target.add(replace(pulse, pose=pose), pulse.t, rig, targets if sharing else ())
        return math.dist(new.estimate.position[:2], (9, 0))

    shared, alone = ([miss_after_six_pulses(sharing, seed) for seed in range(5)] for sharing in (True, False))
    assert np.median(shared) < min(0.5, np.median(alone) / 3)
