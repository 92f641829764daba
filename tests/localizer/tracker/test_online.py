import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from avaloc.localizer.tracker import Tracker
from avaloc.localizer.tracker.online import MAX_BEACONS
from tests.localizer.tracker.records import in_order, pulse, train


def follow(*trains):
    """The beacons, and for each the senders of the pulses that it was given."""
    tracker = Tracker()
    released = [item for p in in_order(*trains) for item in tracker.add(p)]
    assert len({id(p) for _, p in released}) == len(released)
    senders = {beacon.beacon: [] for beacon in tracker.beacons()}
    for name, p in released:
        senders[tracker.merged.get(name, name)].append(p.receiver)
    assert [beacon.pulses for beacon in tracker.beacons()] == [len(s) for s in senders.values()]
    return tracker.beacons(), list(senders.values())


def assert_sorted_out(*trains, extra=(), share=0.9):
    """One beacon for each train, with most of its pulses and no others."""
    beacons, senders = follow(*trains, extra)
    assert sorted(sorted(set(s)) for s in senders) == sorted([t[0].receiver] for t in trains)
    for pulses in trains:
        assert sum(s.count(pulses[0].receiver) for s in senders) >= share * len(pulses)
    return beacons


def test_the_third_pulse_confirms_a_beacon_and_releases_the_first_two():
    tracker, pulses = Tracker(), train("a", 4, period=1.0602, offset=-26, width=0.08)
    assert [tracker.add(p) for p in pulses] == [[], [], [("1", p) for p in pulses[:3]], [("1", pulses[3])]]
    (beacon,) = tracker.beacons()
    assert beacon.period == pytest.approx(1.0602, abs=3e-4)
    assert beacon.freq_hz == pytest.approx(456_974, abs=0.1)
    assert beacon.duration == pytest.approx(0.08, abs=5e-4)
    assert (beacon.pulses, beacon.flags) == (4, [])


@pytest.mark.parametrize(
    ("first", "second"),
    [(1.0, 1.0), (1.3, 1.3), (0.7, 0.7), (1.0, 1.003), (0.8, 1.2), (0.7, 1.3), (1.0, 1.1)],
)
@pytest.mark.parametrize("phase", [0.25, 0.5, 0.8])
def test_equal_carrier_and_width_are_told_apart_by_timing(first, second, phase):
    a = train("a", 30, period=first)
    b = train("b", 30, period=second, start=0.3 + phase * first, direction=(0, 1, 1))
    assert_sorted_out(a, b, share=0.75)


def test_timing_alone_suffices_with_one_channel():
    a = train("a", 30, direction=(1,))
    b = train("b", 30, direction=(1,), start=0.7, period=1.007)
    assert_sorted_out(a, b)


@pytest.mark.parametrize("seed", range(5))
def test_five_beacons_of_one_model_on_one_carrier(seed):
    random = np.random.default_rng(seed)
    trains = [
        train(
            name, 40, start=random.random(), period=random.uniform(0.7, 1.3), direction=random.normal(size=3)
        )
        for name in "abcde"
    ]
    assert_sorted_out(*trains, share=0.7)


HARD_LIVES = {
    "walks up by 100 dB and turns": {
        "snr_db": lambda t: 16 + 100 * abs(np.sin(t / 20)),
        "direction": lambda t: (np.cos(2 * t), np.sin(2 * t), 0.3),
    },
    "switches antenna": {"direction": lambda t: (t < 30, t >= 30, 0), "snr_db": lambda t: 40 + 25 * (t > 30)},
    "switches to an antenna that pulls the carrier": {"offset": lambda t: 12 + 35 * (t > 30)},
    "drifts": {"offset": lambda t: -60 + t},
    "drifts while barely heard": {"offset": lambda t: 0.3 * t, "snr_db": 17, "heard": 0.6},
    "jitters a little": {"jitter": 0.008},
    "jitters a lot": {"jitter": 0.06},
    "is barely heard": {"snr_db": 15, "heard": 0.5},
    "is barely heard and wide": {"snr_db": 16, "heard": 0.7, "width": 0.6, "period": 1.2},
    "changes its width": {"width": lambda t: 0.1 + 0.1 * (t > 30)},
    "is far too fast": {"period": 0.3},
    "is far too slow": {"period": 2.5},
}


@pytest.mark.parametrize("life", HARD_LIVES)
@pytest.mark.parametrize("seed", range(4))
def test_one_beacon_stays_one(life, seed):
    assert_sorted_out(train("a", 90, seed=seed, **HARD_LIVES[life]), share=0.85)


@pytest.mark.parametrize("silence", [4, 30, 600, 7200])
def test_a_beacon_keeps_its_name_after_a_silence(silence):
    before = train("a", 10, period=1.02, snr_db=18)
    after = train("a", 10, period=1.0201, start=10.7 + silence, offset=12 + min(silence / 200, 4), snr_db=90)
    assert_sorted_out(before + after)


def test_a_beacon_that_moves_its_rhythm_to_dodge_another_stays_one():
    dodging = train("a", 20) + train("a", 20, start=20.6, period=0.93)
    assert_sorted_out(dodging, train("b", 40, offset=-20, start=0.45))


@pytest.mark.parametrize("other", [{"offset": 40}, {"width": 0.12}, {"period": 1.03}])
def test_a_different_beacon_heard_later_does_not_take_the_name(other):
    assert_sorted_out(train("a", 10), train("b", 10, start=100.1, **other))


def test_a_name_given_too_soon_is_merged():
    # Three pulses of an unsteady beacon may be evenly spaced by chance, at a period that is not its own.
    steady_by_chance = [pulse(t, sender="a") for t in (100.0, 101.05, 102.1, 103.15)]
    tracker = Tracker()
    for p in train("a", 10) + steady_by_chance:
        tracker.add(p)
    assert [beacon.beacon for beacon in tracker.beacons()] == ["1", "2"]
    for p in train("a", 30, start=104.15, jitter=0.03):
        tracker.add(p)
    assert [beacon.beacon for beacon in tracker.beacons()] == ["1"]
    assert tracker.merged == {"2": "1"}


def test_false_pulses_make_no_beacon_even_at_a_thousand_times_the_allowed_rate():
    random = np.random.default_rng(0)
    strays = [
        pulse(t, offset=random.uniform(-250, 250), width=0.07 * 12 ** random.random(), snr_db=14.6)
        for t in random.uniform(0, 3600, 1000)
    ]
    assert follow(strays) == ([], [])


NOT_BEACONS = {
    "fragments": {"flags": ["unresolved"], "offset": 40},
    "cut-off pulses": {"flags": ["cut_off"], "offset": 40},
    "spikes": {"width": 0.004},
    "a tag at 456 kHz": {"offset": -1000},
    "a leak after each pulse": {"start": 0.4, "width": 0.85, "snr_db": 30},
    "ringing before each pulse": {"start": 0.22, "width": 0.07, "snr_db": 20, "offset": 200},
    "a fitting residue": {"start": 0.3, "snr_db": 35, "offset": 20, "direction": (0, 1, 0)},
}


@pytest.mark.parametrize("kind", NOT_BEACONS)
def test_a_steady_by_product_makes_no_beacon(kind):
    by_product = train("ghost", 30, **{"start": 0.7} | NOT_BEACONS[kind])
    assert_sorted_out(train("a", 30, snr_db=80), extra=by_product)


def test_repeated_messages_make_no_beacon():
    assert_sorted_out(train("a", 20), extra=train("a", 20))


def test_a_weak_beacon_that_always_overlaps_a_strong_one_is_heard():
    flags = ["overlap"]
    weak = train("b", 10, start=0.33, offset=45, snr_db=30, direction=(0, 1, 0), flags=flags)
    assert_sorted_out(train("a", 10, snr_db=70, flags=flags), weak)


def blended(begin, end):
    """Two beacons that the detector takes for one, unflagged, from `begin` to `end`."""
    a, b = (
        train("a", 60, offset=10),
        train("b", 60, start=0.3 - 0.003 * (begin + end) / 2, period=1.003, offset=14),
    )
    for p in b:
        p.b.reverse()
    blends = [
        pulse(min(p.t, q.t), width=0.1 + abs(p.t - q.t), offset=12, sender="blend", direction=(1, 0, 1))
        for p, q in zip(a[begin:end], b[begin:end], strict=True)
    ]
    return a[:begin] + a[end:], b[:begin] + b[end:], blends


def test_a_blend_of_two_known_beacons_goes_to_neither():
    a, b, blends = blended(20, 45)
    assert_sorted_out(a, b, extra=blends)


def test_a_blend_heard_first_leaves_no_third_beacon():
    beacons, _ = follow(*blended(0, 25))
    assert sorted(round(beacon.freq_hz) for beacon in beacons) == [457_010, 457_014]


def test_cut_off_and_clipped_pulses_count_but_a_part_does_not_bias_the_width():
    pulses = [pulse(0.0, width=0.04, flags=["cut_off"]), *train("", 4, start=0.94, flags=["clipped"])]
    (beacon,), _ = follow(pulses)
    assert beacon.pulses == 5
    assert beacon.duration == pytest.approx(0.1, abs=5e-4)


@pytest.mark.parametrize(
    ("values", "flags"),
    [
        ({"offset": 80, "width": 0.07, "period": 0.7}, []),
        ({"offset": -80, "width": 0.9, "period": 1.3}, []),
        ({"snr_db": 16, "width": 0.07, "period": 1.3}, []),
        ({"offset": -83}, ["off_frequency"]),
        ({"offset": lambda t: 0.3 * t}, ["drifting"]),
        ({"leak_db": -50.0}, ["leak"]),
        ({"width": 0.06}, ["short_pulse"]),
        ({"width": 0.65}, ["short_pause"]),
        ({"period": 1.5}, ["odd_period"]),
        ({"period": 0.6}, ["odd_period"]),
        ({"jitter": 0.02}, ["unsteady_period"]),
    ],
)
def test_departures_from_the_standard(values, flags):
    (beacon,), _ = follow(train("a", 30, **values))
    assert beacon.flags == flags
    assert beacon.period == pytest.approx(values.get("period", 1.0), abs=0.004)


def test_state_is_bounded_however_many_beacons_pass():
    tracker = Tracker()
    for k in range(3 * MAX_BEACONS):
        for p in train("a", 4, start=30.0 * k, offset=k % 9 * 50 - 200, width=0.07 + 0.02 * (k // 9)):
            tracker.add(p)
    assert [int(b.beacon) for b in tracker.beacons()] == list(range(2 * MAX_BEACONS + 1, 3 * MAX_BEACONS + 1))


@given(
    st.lists(
        st.builds(
            pulse,
            st.sampled_from([-1e11, 0.0, 1e-9, 0.05, 0.5, 1.0, 2.0, 3.0, 4.0, 1e11]),
            width=st.sampled_from([1e-300, 0.02, 0.1, 0.1, 3600.0]),
            snr_db=st.sampled_from([-100.0, 40.0, 400.0]),
            direction=st.sampled_from([(1,), (1, 1), (1, 0, 0)]),
        ),
        min_size=20,
        max_size=60,
    )
)
def test_any_valid_records_in_any_order_give_finite_beacons(pulses):
    tracker = Tracker()
    released = [p for item in pulses for _, p in tracker.add(item)]
    assert len(released) == sum(beacon.pulses for beacon in tracker.beacons()) <= len(pulses)
    assert all(np.isfinite([b.freq_hz, b.duration, b.period]).all() for b in tracker.beacons())
