import msgspec
import numpy as np
import pytest

from avaloc.dipole import static_field
from avaloc.frames import antenna_to_world
from avaloc.localizer.tracker import group, group_survey, mismatch, same_beacon
from avaloc.records import Pose
from tests.localizer.tracker.records import in_order, pulse, train

PLACES = {"a": (-2.0, 0.0, -1.0), "b": (2.0, 1.0, -2.0), "c": (0.0, -3.0, -1.5)}


def survey(senders, seed, drift_hz=0.0):
    """Twelve 2 s captures. Pulses that overlap on one carrier are flagged, as the detector would."""
    random = np.random.default_rng(seed)
    moments = {name: random.normal(size=3) for name in senders}
    poses, captures = [], []
    for index, (x, y) in enumerate((x, y) for x in (-4.5, -1.5, 1.5, 4.5) for y in (-4.0, -0.5, 3.0)):
        poses.append(Pose(x=x, y=y, z=0.5, heading=random.uniform(0, 360)))
        pulses = []
        for name, values in senders.items():
            field = static_field(np.subtract((x, y, 0.5), PLACES[name]), moments[name])
            values = values | {
                "direction": antenna_to_world(poses[-1].heading + random.normal(0, 2)).T @ field,
                "snr_db": 230 + 20 * np.log10(np.linalg.norm(field)),
                "offset": values.get("offset", 12.0) + drift_hz * index / 11,
                "start": random.uniform(0, values.get("period", 1.0)),
            }
            pulses += [p for p in train(name, 3, seed=index, **values) if p.t + p.duration < 2]
        for p in pulses:
            if any(q is not p and abs(q.t - p.t) < 0.1 and abs(q.freq_hz - p.freq_hz) < 10 for q in pulses):
                p.flags.append("unresolved")
        captures.append(in_order(pulses))
    return captures, poses


def senders_of(groups):
    return sorted(sorted({p.receiver for pulses in seen.values() for p in pulses}) for _, seen in groups)


SURVEYS = {
    "all different": {"a": {"offset": -20}, "b": {"period": 1.3}, "c": {"offset": 30, "period": 0.7}},
    "carriers 3 Hz apart": {"a": {"offset": 0}, "b": {"offset": 3}, "c": {"offset": 6}},
    "only widths differ": {"a": {"width": 0.08}, "b": {"width": 0.09}, "c": {}},
    "only periods differ": {"a": {"period": 0.9}, "b": {"period": 1.2}, "c": {"offset": -30}},
    "twins": {"a": {}, "b": {}, "c": {"offset": -30}},
    "triplets": {"a": {}, "b": {}, "c": {}},
}


@pytest.mark.parametrize("kind", SURVEYS)
@pytest.mark.parametrize("seed", range(4))
def test_three_victims_across_separate_captures(kind, seed):
    groups = group_survey(*survey(SURVEYS[kind], seed))
    assert senders_of(groups) == [["a"], ["b"], ["c"]]
    assert all(len(seen) >= 5 and beacon.flags == [] for beacon, seen in groups)


def test_twins_without_poses_are_both_listed_as_ambiguous_and_not_mixed():
    groups = group_survey(survey(SURVEYS["twins"], 0)[0])
    assert all(len(names) == 1 for names in senders_of(groups))
    assert sorted((round(b.freq_hz), "ambiguous" in b.flags) for b, _ in groups) == [
        (456_970, False),
        (457_012, True),
        (457_012, True),
    ]


@pytest.mark.parametrize("drift_hz", [5, 20])
def test_a_carrier_that_drifts_through_the_survey_is_one_beacon(drift_hz):
    groups = group_survey(*survey({"a": {}, "b": {"offset": -40, "period": 1.2}}, 0, drift_hz))
    assert senders_of(groups) == [["a"], ["b"]]
    assert [len(seen) for _, seen in groups] == [12, 12]


def test_strays_and_blends_make_no_beacon():
    captures, poses = survey({"a": {"offset": 10}, "b": {"offset": 16, "width": 0.08}}, 1)
    captures[2].append(pulse(0.9, offset=-170, snr_db=15))
    captures[3].append(pulse(0.9, offset=90, snr_db=50))
    captures[4] = train("blend", 2, offset=13, width=0.15)
    captures[5] = []
    assert senders_of(group_survey(captures, poses)) == [["a"], ["b"]]


def test_a_victim_heard_only_where_another_is_out_of_range_is_listed():
    captures = [train("a", 2, seed=k) for k in range(9)]
    captures += [train("b", 2, seed=k, offset=15, width=0.08, period=1.1) for k in range(3)]
    assert senders_of(group_survey(captures)) == [["a"], ["b"]]


def test_an_antenna_that_turns_between_two_pulses_does_not_split_the_beacon():
    turning = train("a", 2, direction=lambda t: (t < 1, t > 1, 0))
    ((beacon, seen),) = group_survey([train("a", 2), turning, train("a", 1), train("a", 9)])
    assert [len(pulses) for pulses in seen.values()] == [2, 2, 1, 9]
    assert beacon.period == pytest.approx(1.0, abs=1e-3)


def test_nothing_heard():
    assert group([]) == group_survey([]) == group_survey([[], []]) == []


def test_a_short_capture_is_judged_on_the_pulses_that_it_can_hold():
    pulses = in_order(train("a", 2), train("b", 1, start=0.8, offset=-30), [pulse(0.6, offset=99, snr_db=15)])
    found = [(b.pulses, b.period and round(b.period, 2), b.flags) for b, _ in group(pulses, 2.0)]
    assert found == [(2, 1.0, ["few_pulses"]), (1, None, ["few_pulses"])]
    assert group(pulses, 30.0) == []


@pytest.mark.parametrize("period", [0.5, 0.7, 1.0602, 1.3, 2.0])
def test_a_whole_capture_gives_the_period_despite_missing_pulses(period):
    pulses = train("a", 200, period=period, heard=0.6)
    ((beacon, members),) = group(pulses[::-1])
    assert beacon.period == pytest.approx(period, abs=5e-5)
    assert len(members) >= 0.95 * len(pulses)


def test_beacons_match_across_receivers_despite_their_clocks():
    ((ours, _),) = group(train("a", 10))
    ((theirs, _),) = group(train("a", 4, offset=12 - 20, period=1.00004, snr_db=20))
    assert same_beacon(ours, theirs)
    assert not same_beacon(ours, theirs, clock_ppm=0)
    assert mismatch(ours, ours) == 0
    for change in ({"period": 1.02}, {"duration": 0.12}, {"freq_hz": 457_060}):
        assert not same_beacon(ours, msgspec.structs.replace(ours, **change))
