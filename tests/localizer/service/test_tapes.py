"""A search with no sensors: fine search, a tape for each victim, and what a restart leaves of them."""

import math
import os
import time

import pytest

from avaloc.hardware.simulation import Transmitter
from avaloc.localizer.service.entries import Keep, Mark
from avaloc.localizer.service.replay import replay
from tests.localizer.service.bench import Bench

FIRST = Transmitter(position=(0.4, 0.3, -1.2), moment=(0.006, 0.007, 0.003), offset_hz=12.0)
SECOND = Transmitter(position=(9.0, 7.0, -0.8), moment=(0.002, 0.0, 0.009), offset_hz=-35.0, start_s=0.7)
BOTH = [FIRST, SECOND]
AROUND = [(-1.5, -1.0), (1.5, -1.5), (2.0, 1.5), (0.0, 2.5), (-2.0, 1.0)]


@pytest.fixture
def bench(monkeypatch, tmp_path):
    bench = Bench(monkeypatch, tmp_path / "j")
    yield bench
    bench.service.close()


def lay_tape(bench, x, y, beacons=BOTH, z=1.0, **keys):
    for right, along in AROUND:
        bench.measure((x + right, y + along, z), beacons, (x, y, 0), **keys)
    return bench.state()


@pytest.mark.parametrize("depth", [1.2, 4.0])
def test_walking_over_a_beacon_begins_a_fine_search_that_holds_the_least_distance(bench, depth):
    beacon = Transmitter(position=(0, 0, -depth), moment=(0.004, 0, 0))
    shown = []
    for y in range(-20, 1 + round(0.7 * depth + 1)):
        bench.stand((0, y, 1), [beacon], seconds=1)
        shown.append(bench.state().headline)
    assert shown[8].code == "signal" and (shown[-1].code, shown[-1].offers) == ("fine", ["tape", "mark"])
    least = min(headline.distance for headline in shown if headline.distance)
    assert least == shown[20].distance < shown[-1].distance
    assert f"Lowest so far: {least:.1f} m" in shown[-1].detail
    for y in range(5, 16):
        bench.stand((0, y, 1), [beacon], seconds=1)
    assert bench.state().headline.code != "fine"


def test_a_place_on_the_tape_ends_the_fine_search(bench):
    lay_tape(bench, 0, 0, [FIRST])
    for y in range(-3, 5):
        bench.stand((0, y, 1), [FIRST], seconds=1)
        (receiver,) = bench.state().receivers
        assert receiver.headline.code == "dig_at" and "cross" not in str(receiver.alerts)


def test_each_victim_gets_an_arrow_and_a_tape_of_its_own(bench):
    first = lay_tape(bench, 0, 0).headline
    assert (first.kind, first.figure) == ("dig_at", "x 0.40\ny 0.30") and "1.2 m deep" in first.detail
    bench.act(Mark(beacon=first.beacon))
    bench.stand((0, 0, 1), BOTH)
    onward = bench.state().headline
    assert onward.turn is not None and onward.beacon not in (None, first.beacon)

    state = lay_tape(bench, 8.5, 7.5)
    assert (state.headline.kind, state.headline.figure) == ("dig_at", "x 0.50\ny -0.50")
    assert "0.50 m before the start of tape 2, 0.50 m right.\n0.8 m deep" in state.headline.detail
    assert [(fix.tape, fix.status) for fix in state.findings.fixes] == [(1, "located"), (2, "located")]
    assert {point.state for point in state.findings.points} == {"accepted"}
    assert replay(bench.service.journal.path).session.findings().fixes == state.findings.fixes


@pytest.mark.parametrize(("z", "height", "depth"), [(1.0, None, 1.2), (0.1, 0.1, 1.2), (0.0, 2.0, None)])
def test_depth_is_from_the_snow_however_high_the_antenna_is_held(bench, z, height, depth):
    [fix] = lay_tape(bench, 0, 0, [FIRST], z, height=height).findings.fixes
    assert fix.depth == pytest.approx(depth, abs=0.02)


def test_depth_by_tape_follows_a_slope(bench):
    for x, y in AROUND:
        bench.measure((x + 1, y + 1, 1 + math.tan(math.radians(30)) * (y + 1 - 0.3)), [FIRST])
    assert bench.state().findings.fixes[0].depth == pytest.approx(1.2, abs=0.05)


@pytest.mark.parametrize("marked", [False, True])
@pytest.mark.parametrize("hours", [-30, 0])
def test_an_earlier_search_guides_nobody_until_it_is_kept(bench, marked, hours):
    name = lay_tape(bench, 0, 0, [FIRST]).headline.beacon
    bench.act(Mark(beacon=name, marked=marked))
    os.utime(bench.service.journal.path, (time.time() - 3600 * hours,) * 2)
    bench.start()
    bench.beat(run="b", t=0.0, pulses=0)
    assert bench.state().headline.code == "listening"
    bench.stand((6, 0, 1), [FIRST])  # the same beacon, which may since have been buried elsewhere
    state = bench.state()
    assert (state.headline.code, state.findings.tape) == ("signal", 2) and state.headline.turn is not None
    bench.act(Keep())
    old, new = bench.state().findings.fixes  # nothing shows that it is the same, so it takes no mark or tape
    assert (old.marked, old.tape, old.may_be) == (marked, 1, [new.beacon])
    assert (new.marked, new.tape, new.may_be) == (False, None, [old.beacon])
    assert bench.state().headline.code == "signal" and bench.state().headline.beacon == new.beacon
