"""Two victims are two until shown to be one, and a mark belongs to a victim."""

import itertools

import numpy as np
import pytest
from msgspec.structs import replace

from avaloc.localizer.estimation import ErrorModel
from avaloc.localizer.search import Search
from avaloc.localizer.tracker import group
from avaloc.localizer.tracker.identity import Evidence, Identity, Relation, decide
from avaloc.localizer.tracker.site import Site, same_site
from avaloc.scenarios import crowds, twins
from avaloc.scenarios.walks import Outing, circle, moved, rescaled, turned
from avaloc.settings import Settings
from tests.localizer.test_search import heard, searched
from tests.localizer.tracker.records import in_order, pulse, train

EPOCH = 1.8e9


def listed(search):
    return [(fix.beacon, fix.marked, fix.may_be) for fix in search.fixes()]


def marked_after(pulses):
    search = searched(pulses)
    search.mark("1")
    return search


def by(receiver, pulses, **changes):
    return [replace(pulse, receiver=receiver, **changes) for pulse in pulses]


@pytest.mark.parametrize("relation", Relation)
@pytest.mark.parametrize("passes_mark", [False, True])
def test_sounding_alike_is_no_proof(relation, passes_mark):
    assert decide(Evidence(relation, signature=100.0), passes_mark=passes_mark) is Identity.MAY_BE_ONE


@pytest.mark.parametrize("story", twins.STORIES)
@pytest.mark.parametrize(("rig", "seed"), [*(("none", seed) for seed in range(4)), ("imu", 4), ("gnss", 5)])
def test_a_twin_gets_no_mark(story, rig, seed):
    story = twins.STORIES[story](twins.Slope(seed, twins.RIGS[rig], twins.CLOCKS[seed % 3]))
    search = twins.told(story)
    assert sorted(fix.marked for fix in search.fixes()) == [False, True]
    assert not twins.hides_a_victim(story, search)


@pytest.mark.parametrize("scene", twins.HEARD_TWICE)
@pytest.mark.parametrize(("rig", "clock"), [("none", "one"), ("none", "network"), ("rtk", "none")])
def test_one_victim_is_listed_once_on_evidence(scene, rig, clock):
    search = twins.after_the_evidence(twins.HEARD_TWICE[scene](twins.Slope(0, twins.RIGS[rig], clock)))
    assert [fix.may_be for fix in search.fixes()] == [[]]


def test_without_a_common_clock_like_times_are_chance_and_both_are_told():
    search = marked_after(in_order(train("rx1", 20), train("rx2", 20, offset=14)))
    assert listed(search) == [("1", True, ["2"]), ("2", False, ["1"])]
    assert [beacon.may_be for beacon in search.beacons()] == [["2"], ["1"]]
    assert search.fixes()[1].warnings == ["may be the same victim as 1"]
    assert {search.guidance(name).beacon for name in ("rx1", "rx2")} == {None, "2"}


def test_the_same_pulses_on_one_clock_share_a_mark():
    both = (by(name, train(name, 20, snr_db=60), epoch=EPOCH) for name in ("rx1", "rx2"))
    search = marked_after(in_order(*both))
    assert listed(search) == [("1", True, [])] and search.guidance("rx2").advice == "all_marked"


@pytest.mark.parametrize("finder", ["rx1", "rx2"])
def test_nearly_the_same_times_give_one_line_but_the_mark_only_to_the_finder(finder):
    first, second = by("rx1", train("a", 20), epoch=EPOCH), by("rx2", train("b", 20), epoch=EPOCH + 0.012)
    search = searched(in_order(first, second))
    assert listed(search) == [("1", False, [])]
    search.mark("1", receiver=finder)
    assert sorted(listed(search)) == [("1", True, ["2"]), ("2", False, ["1"])]
    assert {name: search.guidance(name).beacon for name in ("rx1", "rx2")} == {
        "rx1": "2",
        "rx2": "2",
        finder: None,
    }
    search.unmark("1")
    assert len(search.fixes()) == 1


def test_a_signal_that_fits_two_known_victims_equally_joins_neither():
    a, b = train("a", 20, offset=0), train("b", 20, start=0.32, offset=25, direction=(0, 1, 0))
    between = by("rx2", train("c", 12, start=8.31), epoch=EPOCH)
    assert len(searched(in_order(by("rx1", a + b, epoch=EPOCH), between)).fixes()) == 3


@pytest.mark.parametrize("pause_s", [8, 60])
def test_after_a_silence_even_the_same_carrier_and_beat_pass_no_mark_but_the_same_field_does(pause_s):
    elsewhere = {"snr_db": 45, "direction": (0, 1, 0)}
    for change, expected in ((elsewhere, [True, False]), ({"snr_db": 80}, [True])):
        search = marked_after(train("a", 30, snr_db=80))
        searched(train("a", 10, start=30.3 + pause_s, **change), search)
        assert [fix.marked for fix in search.fixes()] == expected


@pytest.mark.parametrize(
    "twin",
    [
        {"start": 23.41, "offset": 14.5, "snr_db": 100, "direction": (0, 1, 0)},
        {"start": 21.8, "snr_db": 100, "direction": (0, 1, 0)},
        {"start": 22.3, "snr_db": 40},
        {"start": 23.302, "offset": 13.6, "snr_db": 90, "direction": (0, 1, 0)},
    ],
    ids=["touches its beat", "follows at once", "in step, but out of a walker's reach", "within its gates"],
)
def test_a_victim_who_falls_silent_is_not_marked_with_a_twin_who_follows(twin):
    search = searched(train("a", 20, snr_db=100) + train("a", 10, **twin))
    search.mark(search.guidance("a").beacon)
    assert sorted(fix.marked for fix in search.fixes()) == [False, True]


@pytest.mark.parametrize("kind", [{}, {"flags": ["overlap"]}, {"jitter": 0.01}, {"snr_db": 36}])
def test_a_few_lost_seconds_cost_no_mark(kind):
    pulses = train("a", 40, direction=lambda t: (t < 22, t > 22, 0), **{"snr_db": 70} | kind)
    assert listed(searched(pulses[24:], marked_after(pulses[:20]))) == [("1", True, [])]


def test_a_far_weaker_twin_that_starts_at_once_and_in_step_is_new():
    search = searched(train("a", 10, start=20.3, snr_db=40), marked_after(train("a", 20, snr_db=110)))
    assert [fix.marked for fix in search.fixes()] == [True, False]


@pytest.mark.parametrize(
    ("change", "marks"), [({}, [True]), ({"offset": 13.5, "start": 50.32}, [True, False])]
)
def test_a_train_that_fades_and_comes_back_must_be_what_it_was(change, marks):
    fading = train("a", 50, snr_db=lambda t: max(80 - 2 * t, 16))
    search = marked_after(fading[:10])
    searched(
        fading[10:] + train("a", 25, **{"start": 50.3} | change, snr_db=lambda t: 16 + 1.5 * (t - 50)), search
    )
    assert [fix.marked for fix in search.fixes()] == marks


def test_a_marked_beacon_that_is_dug_out_and_carried_off_stays_marked():
    def fate(beacon, t):
        return moved(turned(beacon), (0.9 * (t - 15), 0, 1.5)) if t > 15 else beacon

    pulses, _ = heard(Outing(circle(), seconds=45, change=fate))
    search = searched((p for p in pulses if p.t > 13), marked_after(p for p in pulses if p.t <= 13))
    assert listed(search) == [("1", True, [])]


@pytest.mark.parametrize(("gain", "is_suited"), [(1.0, True), (0.03, False), (30.0, False)])
def test_a_field_of_the_right_direction_suits_a_place_only_at_the_right_strength(gain, is_suited):
    pulses, _ = heard(Outing(circle(), seconds=20))
    (fix,) = searched(pulses[:-4]).fixes()
    later = Site(None, [rescaled(p, gain) for p in pulses[-4:]])
    odds = same_site(Site(fix, pulses[:-4]), later, ErrorModel())
    assert odds > 100 if is_suited else odds < 0.1


@pytest.mark.parametrize("change", [{"offset": 47, "start": 20.3}, {"start": 20.7, "period": 0.93}])
def test_so_does_one_that_switches_its_antenna_or_dodges(change):
    search = searched(train("a", 10, snr_db=80, **change), marked_after(train("a", 20, snr_db=80)))
    assert listed(search) == [("1", True, [])]


def test_a_scan_lists_a_like_beacon_that_comes_out_of_step_after_a_silence():
    for start, expected in ((40.3, [[]]), (40.7, [["2"], ["1"]])):
        pulses = train("a", 10) + train("a", 10, start=start, direction=(0, 1, 0))
        assert [beacon.may_be for beacon, _ in group(pulses)] == expected


def uneven(seed, count, low=0.7, high=1.3, **values):
    times = itertools.accumulate(np.random.default_rng(seed).uniform(low, high, count))
    return [pulse(t, sender="rx1", **values) for t in times]


@pytest.mark.parametrize("seed", range(20))
def test_periods_drawn_anew_make_one_beacon_by_the_fourth_pulse(seed):
    search = Search(Settings())
    for number, sent in enumerate(uneven(seed, 40, snr_db=25), 1):
        search.add(sent)
        assert number < 4 or len(search.beacons()) == 1
    (beacon,) = search.beacons()
    assert beacon.flags == ["unsteady_period"] and beacon.pulses >= 38


@pytest.mark.parametrize(("low", "high"), [(0.5, 2.5), (2.0, 5.0)])
def test_so_do_periods_that_break_the_standard(low, high):
    assert len(searched(uneven(1, 16, low, high)).beacons()) == 1


def test_one_that_is_uneven_and_far_too_fast_is_listed_though_it_may_pass_for_two():
    assert len(searched(uneven(1, 16, 0.3, 0.8)).beacons()) in (1, 2)


@pytest.mark.parametrize("company", [0, 1])
def test_an_uneven_beacon_through_the_detector(company):
    scene = crowds.uneven_scene(2, company)
    assert crowds.follow_uneven(scene, crowds.hear(scene, crowds.UNEVEN_S, 2)) == (True, True, False)


def test_an_uneven_rhythm_joins_two_receivers_with_no_clock_and_parts_twins():
    first = uneven(1, 16)
    later = [replace(p, receiver="rx2", t=p.t + 77) for p in first]
    assert len(searched(itertools.chain(*zip(first, later, strict=True))).fixes()) == 1
    assert len(searched(in_order(first, by("rx2", uneven(2, 16)))).fixes()) == 2


def test_a_marked_uneven_beacon_does_not_swallow_a_twin_that_comes_in_range():
    search = marked_after((first := uneven(1, 40, snr_db=80))[:10])
    searched(in_order(first[10:], uneven(2, 40, snr_db=45, direction=(0, 1, 0))[12:]), search)
    assert [
        (fix.marked, round(b.snr_db)) for fix, b in zip(search.fixes(), search.beacons(), strict=True)
    ] == [
        (True, 80),
        (False, 45),
    ]


@pytest.mark.parametrize("count", [16, 24])
def test_a_crowd_is_listed_though_most_of_its_pulses_are_unresolved_or_lost(count):
    random = np.random.default_rng(count)
    trains = [
        train(
            "rx1",
            30,
            seed=number,
            start=random.random(),
            period=random.uniform(0.7, 1.3),
            heard=0.6,
            offset=random.normal(0, 20),
            width=random.uniform(0.07, 0.12),
            snr_db=random.uniform(30, 80),
            direction=random.normal(size=3),
            flags=lambda t: ["overlap", "unresolved"] if random.random() < 0.85 else ["overlap"],
        )
        for number in range(count)
    ]
    periods = sorted(min(np.diff([p.t for p in pulses])) for pulses in trains)
    found = sorted(beacon.period for beacon in searched(in_order(*trains)).beacons())
    assert found == pytest.approx(periods, abs=0.003)
