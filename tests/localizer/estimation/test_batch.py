"""The likelihood fit, against fields from magpylib."""

import itertools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial.transform import Rotation

from avaloc.localizer.estimation.data.points import Points
from avaloc.localizer.estimation.integrity.assessment import radius95
from avaloc.localizer.estimation.starts.error_map import map_of_points
from avaloc.localizer.estimation.survey.batch import fit
from avaloc.records import LOCATED_RADIUS_M, to_json
from avaloc.scenarios import honesty
from avaloc.scenarios.burials import MOMENT_AM2, field, measure, pentagon, ring
from avaloc.scenarios.paper import simulate
from avaloc.settings.solver import SolverSettings


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def place(fix):
    return np.array([fix.x, fix.y, fix.z])


@pytest.mark.parametrize("count", [3, 4, 5, 7, 40, 2000])
def test_exact_fields_give_position_moment_and_axis(rng, count):
    burial = measure(rng, ring(rng, count), (0.4, -0.7, -1.5), 0)
    fix = fit(burial.points)
    assert (fix.status, fix.reason, fix.rejected, fix.warnings) == ("located", "", [], [])
    assert fix.used == [str(i + 1) for i in range(count)]
    assert place(fix) == pytest.approx(burial.beacon, abs=1e-5)
    assert fix.moment == pytest.approx(MOMENT_AM2, rel=1e-4)
    assert abs(fix.axis @ burial.moment) == pytest.approx(MOMENT_AM2, rel=1e-6)


@pytest.mark.parametrize("beacon", [(3, 0, -0.45), (9, -7, -2), (0, 0, -6), (-25, 0, -3)])
def test_beacon_under_a_point_deep_or_far_outside(rng, beacon):
    for _ in range(5):
        assert place(fit(measure(rng, ring(rng), beacon, 0).points)) == pytest.approx(beacon, abs=1e-3)


def test_beacon_on_a_slope_above_every_point(rng):
    positions = ring(rng, radius=2) * (1, 1, 0)
    positions[:, 2] = np.tan(np.radians(40)) * positions[:, 1]
    burial = measure(rng, positions, (0, 4, 2.5), 0.005)
    fix = fit(burial.points)
    assert burial.beacon[2] > positions[:, 2].max()
    assert fix.status == "located"
    assert np.linalg.norm(burial.error(fix)) < 0.1


def test_signs_order_origin_and_scale_change_nothing(rng):
    burial = pentagon(rng, 2, 0.03)
    usual, utm = fit(burial.points), np.array([654_321, 5_234_567, 2100])
    for scale in (-1, 1e10, 1e-150):
        b = burial.b * scale * rng.choice([-1, 1], (5, 1))
        fix = fit(Points.of((burial.positions + utm)[::-1], b[::-1], unit="V"))
        assert place(fix) - utm == pytest.approx(place(usual), abs=1e-5)
        assert fix.radius95 == pytest.approx(usual.radius95, rel=1e-4)
        assert (fix.moment, fix.warnings) == (None, [])


def test_attitude_turns_the_vectors(rng):
    burial = pentagon(rng, 2, 0)
    attitudes = rng.uniform((0, -40, -40), (360, 40, 40), (5, 3))
    b = Rotation.from_euler("ZXY", attitudes * (-1, 1, 1), degrees=True).inv().apply(burial.b)
    assert place(fit(Points.of(burial.positions, b, attitudes=attitudes))) == pytest.approx(
        (0, 0, -2), abs=1e-5
    )


@pytest.mark.parametrize(("depth", "p"), [(0.7, 0.01), (2, 0.05), (4, 0.10)])
def test_papers_simulation_meets_the_bound_and_radius95_covers(depth, p):
    cell = simulate(depth, p, 400)
    assert np.all(cell.fit <= 1.15 * cell.bound)
    assert 0.92 <= cell.coverage <= 0.99


def test_covariance_is_the_bound(rng):
    burial = pentagon(rng, 2, 0.03)
    b = field(burial.positions, burial.beacon, burial.moment)
    noisy = b + 0.03 * np.linalg.norm(b, axis=1)[:, None] * rng.normal(size=(60, 5, 3))
    mean = np.mean([fit(Points.of(burial.positions, b)).cov for b in noisy], axis=0)
    assert np.linalg.eigvals(np.linalg.solve(burial.bound(), mean)).real == pytest.approx([1, 1, 1], abs=0.2)


@pytest.mark.parametrize(("variances", "freedom"), [((1, 1), 3), ((1, 1e-6), 9), ((4, 1), 1e6)])
def test_radius95_holds_95_percent_of_samples(rng, variances, freedom):
    samples = rng.normal(size=(200_000, 2)) * np.sqrt(
        variances / (rng.chisquare(freedom, (200_000, 1)) / freedom)
    )
    inside = np.hypot(*samples.T) < radius95(np.diag([*variances, 1.0]), freedom)
    assert inside.mean() == pytest.approx(0.95, abs=0.002)


@pytest.mark.parametrize("scene", honesty.SCENES)
def test_located_is_never_far_wrong(scene):
    fixes, misses = honesty.run(scene, 8)
    for fix, miss in zip(fixes, misses, strict=True):
        assert (fix.status == "located") == (not fix.reason)
        if fix.status == "located":
            assert fix.radius95 <= LOCATED_RADIUS_M
            assert miss <= 3 * fix.radius95
    if scene in ("Five points", "Five points anywhere", "Four points", "Twelve points", "40° slope"):
        assert sum(fix.status == "located" for fix in fixes) >= 6  # or never locating would pass


def test_more_points_do_not_shrink_errors_that_all_share(rng):
    positions = rng.uniform((-3, -3, 0), (3, 3, 0.2), (3000, 3))
    burial = measure(rng, positions, (0, 0, -2), 0.002)
    assert fit(burial.points).radius95 > 0.8 * fit(burial.points.take(np.arange(100))).radius95
    burial.b = burial.b @ Rotation.from_euler("x", 4, degrees=True).as_matrix()
    fix = fit(burial.points)
    assert burial.miss(fix) < 0.002 < fix.radius95  # so many points measure the antenna too
    rough = fit(burial.points, SolverSettings(position_error_m=0.5))
    assert rough.radius95 == pytest.approx(0.5 * 2.448, rel=0.02)
    assert "own positions" in rough.reason


@pytest.mark.parametrize(
    ("count", "wrong"), [(5, [2]), (6, [0]), (8, [7]), (30, [3, 4, 20]), (1000, [5, 999])]
)
@pytest.mark.parametrize("fault", [(2, 2, 2), (1e-9, 1e-9, 1e-9), (1e6, -1e6, 1e6)])
def test_wrong_points_are_set_aside_and_named(rng, count, wrong, fault):
    burial = measure(rng, ring(rng, count), (0.5, 0, -2), 0.01)
    burial.b[wrong] *= fault
    fix = fit(burial.points)
    assert [int(rejection.point) - 1 for rejection in fix.rejected] == wrong
    assert (fix.status, len(fix.used)) == ("located", count - len(wrong))
    assert burial.miss(fix) < 0.05


def test_every_wrong_wiring_is_reported(rng):
    burial = pentagon(rng, 2, 0.01)
    wirings = itertools.product(
        itertools.permutations(range(3)), [(1, 1, 1), (-1, 1, 1), (1, -1, 1), (1, 1, -1)]
    )
    reasons = {}
    for order, signs in list(wirings)[1:]:
        fix = fit(Points.of(burial.positions, burial.b[:, order] * signs))
        assert (fix.status, burial.miss(fix) < 0.05) == ("uncertain", True)
        assert "swapped or reversed" in fix.reason
        reasons[order, signs] = fix.reason
    assert "channel 1 points forward and channel 2 points right," in reasons[(1, 0, 2), (1, 1, 1)]
    assert "if channel 3 points down," in reasons[(0, 1, 2), (1, 1, -1)]


def test_source_above_the_points_is_no_victim(rng):
    burial = measure(rng, ring(rng), (0, 0, 1.5), 0)
    fix = fit(burial.points)
    assert (fix.status, fix.z) == ("uncertain", pytest.approx(1.5, abs=1e-4))
    assert "above the points" in fix.reason


def test_rival_solution_is_named():
    fixes, _ = honesty.run("Three points", 60)
    rivals = [fix for fix in fixes if "a rival solution at (" in fix.reason]
    assert rivals
    assert {fix.status for fix in rivals} == {"uncertain"}


@pytest.mark.parametrize(
    ("positions", "cause"),
    [
        ([(x, 5, 0) for x in (-2, -1, 0, 1, 2)], "along a line"),
        ([(5, 5, 0), (7, 5, 0), (5, 7, 0), (7, 7, 0), (6, 8, 0)], "on one side"),
        ([(5, 5, 0), (5.1, 5, 0), (5, 5.1, 0), (5.1, 5.1, 0), (5, 5.2, 0)], "poor geometry"),
    ],
)
def test_poor_geometry_is_explained(rng, positions, cause):
    fix = fit(measure(rng, positions, (0, 0, -2), 0.03).points)
    assert fix.status == "uncertain"
    assert cause in fix.reason


def test_uniform_field_is_not_a_beacon_level_with_the_ring():
    angles = np.arange(5) * 2 * np.pi / 5
    fix = fit(
        Points.of(3 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]), [(0, 0, 4e-11)] * 5)
    )
    assert fix.status == "uncertain"
    assert "same way everywhere" in fix.reason


def test_repeated_rows_add_no_confidence(rng):
    burial = pentagon(rng, 2, 0.03)
    once, rows = fit(burial.points), np.tile(np.arange(5), 4)
    assert fit(burial.points.take(rows)).radius95 == pytest.approx(once.radius95, rel=0.02)
    two_places = fit(burial.points.take(rows % 2))
    assert (two_places.status, two_places.x) == ("none", None)
    assert "too few points: 2" in two_places.reason


@pytest.mark.parametrize("repeats", [(2,) * 5, (40,) * 5, (1, 1, 900, 1, 1)])
def test_many_readings_at_few_places_with_one_place_wrong(rng, repeats):
    burial = measure(rng, ring(rng).repeat(repeats, axis=0), (0, 0, -2), 0.01)
    burial.b[: repeats[0]] *= (3, -1, 2)
    fix = fit(burial.points)
    assert (fix.status, len(fix.rejected)) == ("located", repeats[0])
    assert burial.miss(fix) < 0.05


def test_zero_vector_is_withdrawn(rng):
    burial = pentagon(rng, 2, 0)
    burial.b[1] = 0
    fix = fit(burial.points)
    assert [(r.point, r.reason) for r in fix.rejected] == [("2", "withdrawn: no field")]
    assert burial.miss(fix) < 1e-5


@pytest.mark.parametrize(("scale", "word"), [(0.01, "below"), (10, "above")])
def test_moment_outside_the_standard_only_warns(rng, scale, word):
    burial = pentagon(rng, 2, 0.01)
    fix = fit(Points.of(burial.positions, burial.b * scale))
    assert fix.status == "located"
    assert f"is {word} the standard" in fix.warnings[0]


def test_noise_along_one_direction_costs_only_that_direction(rng):
    scenes = [honesty.interfered(rng) for _ in range(20)]
    assert np.median([burial.miss(fit(points)) for burial, points in scenes]) < 0.06
    assert np.median([burial.miss(fit(burial.points)) for burial, _ in scenes]) > 0.5


def test_interference_as_strong_as_the_field_leaves_the_other_directions_exact(rng):
    misses = []
    for _ in range(30):
        burial = measure(rng, ring(rng), (0.3, -0.2, -0.8), 0.0005)
        noise = rng.normal(size=3) * 0.2 * np.median(np.linalg.norm(burial.b, axis=1))
        b = burial.b + rng.normal(size=(5, 1)) * noise
        misses.append(burial.miss(fit(Points.of(burial.positions, b, b_cov=np.outer(noise, noise)))))
    assert max(misses) < 0.01


@pytest.mark.parametrize("signs", [(1, 1, 1), (-1, 1, 1)])
def test_error_map_is_least_at_the_beacon(rng, signs):
    burial = measure(rng, ring(rng), (1, -2, -1.5), 0.01)
    points = Points.of(burial.positions, burial.b * signs)
    x, y, cost = map_of_points(points, fit(points))
    row, column = np.unravel_index(cost.argmin(), cost.shape)
    assert (x[column], y[row], cost.min()) == pytest.approx((1, -2, 0), abs=x[1] - x[0])


@given(st.integers(3, 8), st.data())
def test_any_numbers_give_a_well_formed_fix(count, data):
    def numbers(limit, *shape):
        return data.draw(arrays(float, (count, *shape), elements=st.floats(-limit, limit)))

    fix = fit(Points.of(numbers(1e8, 3), numbers(1e30, 3), b_cov=numbers(1e30, 3, 3)))
    record = json.loads(to_json(fix))  # NaN and infinity would become null
    assert len(fix.used) + len(fix.rejected) == count or fix.status == "none"
    if fix.status != "none":
        assert None not in (
            record["x"],
            record["y"],
            record["z"],
            record["radius95"],
            *np.ravel(record["cov"]),
        )
