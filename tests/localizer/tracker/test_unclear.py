"""Signals that repeat like a beacon but are unresolved, or are keyed like a broadcast."""

import numpy as np
import pytest

from avaloc.localizer.search import Search
from avaloc.localizer.tracker import group
from avaloc.scenarios import broadcasts
from avaloc.settings import Settings
from tests.localizer.tracker.records import in_order, pulse, train
from tests.localizer.tracker.test_online import follow

UNCLEAR = {
    "unresolved": {"flags": ["unresolved"]},
    "a carrier that jumps about": {"offset": lambda t: 140 * (0.41 * t % 1) - 70},
    "a width that jumps about": {"width": lambda t: 0.2 + 0.1 * np.sin(t * t), "flags": ["unresolved"]},
}


def searched(*trains):
    search = Search(Settings())
    for heard in in_order(*trains):
        search.add(heard)
    return search


def morse(seconds=30):
    """K and S, every 9.3 s."""
    marks = [(0, 3), (4, 1), (6, 3), (12, 1), (14, 1), (16, 1)]
    return [
        pulse(start + 0.2 * at, width=0.2 * length, offset=-40, snr_db=70, direction=(0, 1, 0), sender="a")
        for start in np.arange(0, seconds, 9.3)
        for at, length in marks
    ]


@pytest.mark.parametrize("kind", UNCLEAR)
def test_what_repeats_like_a_beacon_is_listed_and_gives_a_direction(kind):
    pulses = train("a", 12, period=0.93, direction=(1, 1, 0), **UNCLEAR[kind])
    ((beacon, members),) = group(pulses)
    assert beacon.flags == ["unresolved"] and beacon.period == pytest.approx(0.93, abs=0.02)
    assert len(members) == beacon.pulses >= 10
    advice = searched(pulses).guidance("a")
    assert (advice.beacon, advice.mode, advice.turn) == ("U1", "field_line", pytest.approx(45, abs=2))


def test_it_is_listed_beside_a_known_beacon_but_that_ones_spoilt_pulses_are_not():
    known = train(
        "a", 30, width=lambda t: 0.1 - 0.04 * (t > 10), flags=lambda t: ["unresolved"] * int(t > 10)
    )
    other = train("b", 30, start=0.6, period=0.87, offset=-30, direction=(0, 1, 0), flags=["unresolved"])
    assert [beacon.flags for beacon in follow(known)[0]] == [[]]
    assert [beacon.flags for beacon in follow(known, other)[0]] == [[], ["unresolved"]]


def test_once_resolved_it_is_the_same_victim_and_keeps_its_mark():
    pulses = train("a", 20, flags=lambda t: ["unresolved"] * int(t < 10))
    search = searched(pulses[:10])
    search.mark("U1")
    for heard in pulses[10:]:
        search.add(heard)
    assert [(b.beacon, b.pulses, b.flags) for b in search.beacons()] == [("1", 20, [])]
    assert search.fixes()[0].marked
    search.unmark("U1")
    assert not search.fixes()[0].marked and len(follow(pulses)[0]) == 1


def test_blends_that_keep_coming_are_told_even_while_another_victim_leads():
    blends = [pulse(t, offset=-50, flags=["unresolved"], sender="a") for t in (6.6, 7.1, 8.65, 9.8)]
    advice = searched(train("a", 11), blends).guidance("a")
    assert advice.beacon == "1" and "overlap" in advice.warnings[0]


def test_a_keyed_signal_is_doubtful_says_why_and_is_guided_to_last():
    search = searched(morse(), train("a", 30, snr_db=20))
    doubts = {beacon.beacon: beacon.doubt for beacon in search.beacons()}
    (sure,) = [name for name, doubt in doubts.items() if not doubt]
    assert len(doubts) > 1 and search.guidance("a").beacon == sure
    assert all(("Morse" in " ".join(fix.warnings)) == (fix.beacon != sure) for fix in search.fixes())
    search.mark(sure)
    advice = search.guidance("a", t=0)
    assert (advice.advice, advice.mode) == ("doubtful", "field_line") and "Morse" in advice.message


@pytest.mark.parametrize("kind", broadcasts.BROADCASTS)
@pytest.mark.parametrize("victim", [False, True])
def test_a_broadcast_is_no_sure_ghost_and_hides_no_victim(kind, victim):
    for seed in range(2000, 2002 if kind == "Morse ident" else 2001):
        for _, ghosts, found in broadcasts.verdicts(*broadcasts.hear(kind, seed, victim)):
            assert (ghosts, found) == (0, victim)


@pytest.mark.parametrize(
    "trains",
    [
        [train("a", 60, heard=0.5)],
        [train("a", 10), train("a", 10, start=30.3), train("a", 10, start=60.3)],
        [train("a", 20), train("a", 20, start=20.7)],
        [train("a", 30), train("b", 30, start=0.8, period=1.02)],
        [train("a", 30, width=lambda t: 0.1 + 0.1 * (t > 15))],
        [train("a", 30, jitter=0.06)],
    ],
    ids=["often missed", "unheard for a while", "dodges", "has a twin", "changes its width", "jitters"],
)
def test_a_beacon_with_a_hard_life_is_not_doubtful(trains):
    beacons, _ = follow(*trains)
    assert beacons and not any(beacon.doubt for beacon in beacons)


def test_pulses_that_were_missed_are_no_pauses():
    dips = train("a", 20, width=0.9)
    ((beacon, _),) = group([dips[number] for number in (0, 1, 2, 5, 7, 10, 12, 15)])
    assert beacon.doubt == "continuous"


def test_the_two_ends_of_a_weak_pulse_that_sweeps_are_one_sure_beacon():
    early = train("a", 20, offset=-14, width=lambda t: 0.09 + 0.08 * (t % 3 > 2), snr_db=17)
    late = train("b", 20, start=0.53, offset=12, snr_db=16)
    ((beacon, _),) = group(in_order(early[::2], late[1::2], early[1:6:2]))
    assert "doubtful" not in beacon.flags


def test_two_weak_beacons_in_step_stay_two_if_their_fields_differ():
    other = train("b", 20, start=0.53, offset=-14, snr_db=18, direction=(0, 1, 0))
    assert len(group(in_order(train("a", 20, snr_db=18), other))) == 2


def rabble(seed):
    """Trains that are nearly alike and keep changing, so that they are merged, split and taken over."""
    random, kinds = np.random.default_rng(seed), [[], [], [], ["faint"], ["unresolved"], ["overlap"]]
    return [
        train(
            f"{seed} {number}",
            random.integers(4, 20),
            start=random.integers(12) + random.choice([0.3, 0.35, 0.5, 0.8]),
            period=random.choice([1.0, 1.0, 1.003, 0.5]),
            heard=random.uniform(0.6, 1.2),
            offset=random.choice([0.0, 2.0, 25.0]),
            width=random.choice([0.1, 0.2]),
            snr_db=random.choice([15.0, 20.0, 40.0]),
            direction=[(1, 0, 0), (0, 1, 0)][random.random() < 0.2],
            flags=kinds[random.integers(len(kinds))],
        )
        for number in range(6)
    ]


@pytest.mark.parametrize("seed", range(12))
def test_whatever_is_merged_each_name_is_listed_once_and_can_be_marked(seed):
    search = searched(*rabble(seed))
    names = [beacon.beacon for beacon in search.beacons()]
    assert names and len(set(names)) == len(names) == len(search.fixes())
    for name in names:
        search.mark(name)
    assert search.guidance("rx1").beacon is None and group(in_order(*rabble(seed)))


@pytest.mark.parametrize(("period", "doubt"), [(1.0, "continuous"), (1.05, "")])
def test_a_faint_sideband_shares_the_doubt_of_its_broadcast(period, doubt):
    faint = train("b", 8, start=0.6, period=period, offset=-70, snr_db=12, flags=["faint"])
    found = {round(b.snr_db): b.doubt for b, _ in group(in_order(train("a", 9, width=0.8, snr_db=30), faint))}
    assert found == {30: "continuous", 12: doubt}


SPOILT = {"snr_db": 26, "flags": ["overlap", "unresolved"]}


@pytest.mark.parametrize(
    "weak",
    [
        train("w", 20, start=0.37, period=1.0002, offset=-9, width=0.12, direction=(0, 1, 0), **SPOILT),
        train("w", 20, start=0.2, period=1.004, offset=-9, width=0.39, direction=(0, 1, 0), **SPOILT),
        [
            pulse(0.5 + 1.14 * number, offset=15.3, width=0.113, direction=(0, 1, 0), **SPOILT)
            for number in (0, 8, 9, 16, 17)
        ],
    ],
    ids=["in step and beside it", "long, and nearly in step", "seldom heard, on a like carrier"],
)
def test_a_weak_beacon_that_is_never_resolved_is_no_part_of_a_strong_one(weak):
    search = Search(Settings())
    for heard in in_order(train("s", 21, snr_db=60), weak):
        search.add(heard)
    assert sorted(round(found.snr_db) for found in search.beacons()) == [26, 60]


def test_three_scattered_pulses_of_which_two_may_be_noise_are_no_beacon():
    heard = [pulse(t, width=0.4, snr_db=level) for t, level in ((0.1, 19), (2.1, 15), (6.1, 17))]
    assert group(heard, 10) == []


@pytest.mark.parametrize(("period", "swing_hz"), [(0.28, 90), (0.32, 5), (0.54, 70)])
def test_a_wandering_carrier_that_is_keyed_too_fast_is_no_sure_beacon(period, swing_hz):
    heard = train(
        "m", round(15 / period), period=period, snr_db=21, offset=lambda t: swing_hz * np.sin(1.3 * t)
    )
    assert [found for found, _ in group(heard, 15) if not found.doubt] == []


@pytest.mark.parametrize(
    ("offset_hz", "period", "is_doubted"), [(150, 1.0, False), (10, 0.55, False), (150, 0.55, True)]
)
def test_one_fault_may_be_a_beacons_but_two_are_doubted(offset_hz, period, is_doubted):
    ((found, _),) = group(train("a", 12, offset=offset_hz, period=period))
    assert bool(found.doubt) == is_doubted
