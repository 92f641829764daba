"""Dead rods behind a converter with noise of its own, and what must not pass for one."""

import numpy as np
import pytest

from avaloc.blocks.dsp.frontend.passband import Passband
from avaloc.blocks.dsp.report.stored_floor import stored_floor
from avaloc.hardware.simulation import Noise, Tone, Waypoint
from avaloc.scenarios.signals import Samples, beacon, samples_of, vector
from tests import outages
from tests.outages import FLOOR, RATE, all_round, listen, named, recording, scene, verdicts

ALL = (1, 2, 3)
SLANT = Noise(direction=(0.57, 0.35, -0.18), level_db=30)
YAWING = tuple(Waypoint(t=t, attitude=(25 * t, 0, 0)) for t in range(12))


@pytest.mark.parametrize(
    ("dead", "contents"),
    [
        ((1,), {}),
        ((2, 3), {}),
        (ALL, {}),
        ((3,), {"beacon": (beacon(80),)}),
        (ALL, {"beacon": (beacon(45, period_s=1.3),), "noise": (SLANT,)}),
        ((2,), {"tone": (Tone(freq_hz=457_040, field=vector(50)),)}),
        ((2,), {"noise": all_round(25, start_s=6, stop_s=14)}),
    ],
)
def test_a_death_is_named_within_5_s_and_for_good(dead, contents):
    _, statuses = listen(recording(scene(dead=dead, at=9.4, **contents), 20, gains_db=(1, -1, 0)))
    assert {named(status) for status in statuses if status.t < 9.4} == {()}
    assert {named(status) for status in statuses if status.t > 13.9} == {dead}
    assert statuses[-1].warning_codes[0].values["t"] == pytest.approx(9.4, abs=1.2)


def test_a_channel_with_far_more_gain_is_watched_once_its_floor_has_stood():
    assert verdicts(recording(scene(dead=(2,), at=130), 135, gains_db=(0, 6, 0)))[-1][1] == (2,)


def test_a_fall_of_under_1_db_is_noticed():
    assert verdicts(recording(scene("card of 100 dB", ALL, 20), 32))[-1][1] == ALL


def test_a_mended_rod_is_trusted_again_and_its_noise_is_no_interference():
    pulses, statuses = listen(recording(scene("reference-scope", (3,), 8, 16, beacon=(beacon(60),)), 22))
    flagged = [pulse for pulse in pulses if "dead_channel" in pulse.flags]
    assert flagged and all(8 < pulse.t < 17 and not pulse.locatable for pulse in flagged)
    assert all(pulse.b_cov[2][2] > 0.9 * np.dot(pulse.b, pulse.b) for pulse in flagged)
    assert pulses[-1].locatable and not statuses[-1].warnings and not statuses[-1].interference


@pytest.mark.parametrize(
    "noise",
    [
        (Noise(direction=(0, 0, 1), level_db=3, stop_s=10),),
        (
            Noise(direction=(1, 0, 0), level_db=20, stop_s=10),
            Noise(direction=(0, 1, 0), stop_s=10, level_db=9),
        ),
        (SLANT, Noise(direction=(1, -2, 0), level_db=10, stop_s=10)),
        tuple(Noise(direction=(1, n, n * n), level_db=12 + 8 * n, stop_s=10) for n in (-1, 0, 1)),
        all_round(2, start_s=6, stop_s=14),
    ],
)
def test_interference_that_ends_is_no_death(noise):
    assert verdicts(recording(scene(noise=noise), 20)) == []


def test_gains_that_drift_are_no_death():
    assert verdicts(recording(scene(), 120, drift_db=1.0)) == []


def test_a_steep_fall_is_told_as_a_doubt_until_a_beacon_is_heard():
    contents = {"noise": all_round(20, stop_s=8), "beacon": (beacon(30, start_s=16),)}
    _, statuses = listen(recording(scene(**contents), 19))
    doubts = {
        tuple(note.code for note in status.warning_codes) for status in statuses if 13.5 < status.t < 16
    }
    assert doubts == {("gone_quiet",)}
    assert statuses[-1].warning_codes == [] and not any(map(named, statuses))


def test_a_steep_fall_is_a_death_if_a_beacon_goes_with_it_but_not_for_one_stray_pulse():
    noise = all_round(20, stop_s=8)
    assert verdicts(recording(scene(noise=noise, beacon=(beacon(45, stop_s=8),)), 13))[-1][1] == ALL
    assert verdicts(recording(scene(noise=noise, beacon=(beacon(45, start_s=7.5, stop_s=8),)), 13)) == []


def test_a_beacon_that_is_still_heard_refutes_a_death():
    assert verdicts(recording(scene(noise=all_round(2, stop_s=9), beacon=(beacon(30),)), 18)) == []


@pytest.mark.parametrize(
    ("unit", "at", "codes"), [("V", 6, []), ("V", 16, ["gone_quiet"]), ("fs", 6, ["dead_antenna"])]
)
def test_a_fall_across_a_gap_may_be_a_scopes_finer_range(unit, at, codes):
    samples = samples_of(recording(scene(dead=ALL, at=at), at + 7))
    samples[:, at * RATE : round((at + 0.1) * RATE)] = np.nan
    _, statuses = listen(Samples(samples, RATE, unit=unit))
    assert [note.code for note in statuses[-1].warning_codes] == codes


@pytest.mark.parametrize("dead", [(), (2,), ALL])
def test_the_stored_floor_shows_what_was_dead_from_the_start(dead, tmp_path):
    path = outages.calibration(tmp_path / "antenna.toml", (3, 0, -2), warmer_db=0 if dead else 1.5)
    _, statuses = listen(recording(scene(dead=dead), 8, gains_db=(3, 0, -2)), path)
    assert {named(status) for status in statuses if status.t > 4.5} == {dead}


def test_the_stored_floor_shows_that_a_fall_was_the_end_of_interference(tmp_path):
    source = recording(scene(noise=all_round(2, stop_s=9)), 18)
    assert verdicts(source, outages.calibration(tmp_path / "antenna.toml")) == []


def test_a_near_beacon_overrules_a_stored_floor_that_is_too_high(tmp_path):
    path = outages.calibration(tmp_path / "antenna.toml", warmer_db=6)
    told = verdicts(recording(scene(beacon=(beacon(70, start_s=6, stop_s=12),)), 22), path)
    assert told and told[-1][0] < 8


@pytest.mark.parametrize("dead", [(), (1,), (3,)])
def test_a_channel_that_stays_empty_while_the_rig_turns(dead):
    """The live rig's field is level, so its upright rod is empty too."""
    field = (1, 2, 2 if dead else 0)
    _, statuses = listen(recording(scene(dead=dead, beacon=(beacon(45, field),), path=YAWING), 10))
    assert {named(status) for status in statuses if status.t > 5.5} == {dead}


@pytest.mark.parametrize(
    "contents",
    [
        {"beacon": (beacon(45, (1, 2, 0)), beacon(50, (2, -1, 0), offset_hz=30, start_s=0.7))},
        {"beacon": (beacon(45, (1, 2, 0)),), "noise": (Noise(direction=(1, 0, 0), level_db=45, start_s=5),)},
    ],
)
def test_a_quiet_channel_in_a_null_is_not_dead_while_nothing_turns(contents):
    assert verdicts(recording(scene(**contents), 12, gains_db=(0, 0, -2))) == []


def test_a_channel_in_a_null_that_hears_interference_is_not_dead():
    contents = {"beacon": (beacon(70, (1, 2, 0)),), "noise": (SLANT,), "path": YAWING}
    assert verdicts(recording(scene(**contents), 10, gains_db=(0, 0, -2))) == []


def test_the_floor_that_is_stored_is_free_of_beacons_and_of_interference():
    near = recording(scene(beacon=(beacon(100),)), 6, gains_db=(0, 1, 0))
    spoilt = recording(scene(noise=(SLANT,)), 3)
    floor = stored_floor([spoilt, near], Passband(250, 500))
    np.testing.assert_allclose(floor, FLOOR * np.sqrt(2) * np.array([1, 1.122, 1]), rtol=0.05)
    assert stored_floor([spoilt], Passband(250, 500)) is None
