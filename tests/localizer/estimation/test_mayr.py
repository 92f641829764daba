"""The paper's solver and its figure 3."""

import numpy as np
import pytest

from avaloc.localizer.estimation.data.points import Points
from avaloc.localizer.estimation.survey.mayr import MAX_POINTS, mayr, search
from avaloc.scenarios.burials import measure, pentagon, ring
from avaloc.scenarios.paper import mayr_errors, peak_offset


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("depth", [0.7, 2, 4])
def test_exact_fields_give_a_median_error_within_2_cm(rng, depth):
    errors = mayr_errors([pentagon(rng, depth, 0) for _ in range(15)])
    assert len(errors) == 15
    assert np.median(np.linalg.norm(errors, axis=1)) <= 0.02


def test_fix_has_no_error_estimate(rng):
    burial = pentagon(rng, 2, 0)
    fix = mayr(burial.points)
    assert (fix.status, fix.method, fix.cov, fix.radius95) == ("located", "mayr", None, None)
    assert burial.miss(fix) < 0.03
    assert fix.moment == pytest.approx(0.01, rel=0.05)


def test_moment_check_needs_tesla(rng):
    burial = pentagon(rng, 2, 0)
    shielded = mayr(Points.of(burial.positions, burial.b * 1e-4))
    assert (shielded.status, shielded.x) == ("none", None)
    assert "moment within the standard" in shielded.reason
    assert burial.miss(mayr(Points.of(burial.positions, burial.b * 1e-4, unit="V"))) < 0.03


def test_root_above_the_points_is_refused(rng):
    burial = measure(rng, ring(rng) * (1, 1, 0), (0, 0, 2), 0)
    trial = search(Points.of(burial.positions, burial.b, unit="V"))
    assert trial.position[2] < 0


def test_beacon_outside_the_rectangle_is_not_located(rng):
    assert mayr(measure(rng, ring(rng), (6, 0, -2), 0).points).status != "located"


def test_many_or_scattered_points_do_not_take_for_ever(rng):
    burial = measure(rng, ring(rng, 500, 1.0), (0, 0, -2), 0)
    fix = mayr(burial.points)
    assert (len(fix.used), burial.miss(fix) < 0.03) == (MAX_POINTS, True)
    assert "span more than" in mayr(Points.of(burial.positions * 1e4, burial.b)).reason


def test_strongest_signal_misses_as_the_paper_says():
    assert [peak_offset(alpha) for alpha in (0, 15, 90, 165)] == pytest.approx([0, 0.5, 0, -0.5], abs=0.005)
