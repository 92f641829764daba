"""What each release wrote, and every name that it promised, against this checkout."""

import json
import math
import shutil
import tomllib
from pathlib import Path

import msgspec
import numpy as np
import pytest

from avaloc import settings, wire
from avaloc.cli import flowgraphs
from avaloc.hardware import calibration
from avaloc.localizer.service.replay import replay
from avaloc.records import Pulse
from tests.released import interface
from tests.support import avaloc_json, run_flowgraph

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.txt"))


def having(name):
    """Runs a test on the releases that stored this file."""
    folders = [folder for folder in RELEASES if (folder / name).exists()]
    assert folders
    return pytest.mark.parametrize("release", folders, ids=lambda folder: folder.name, indirect=True)


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path):
    return Path(shutil.copytree(request.param, tmp_path / "release"))


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def assert_same_pulses(found, release):
    expected = lines(release / "pulses.jsonl")
    assert [set(old) - set(new) for old, new in zip(expected, found, strict=True)] == [set()] * 3
    for old, new in zip(expected, found, strict=True):
        assert [new[key] for key in ("receiver", "unit", "flags")] == ["left", "T", []]
        for key, tolerance in {"t": 1e-3, "duration": 1e-3, "freq_hz": 0.05}.items():
            assert new[key] == pytest.approx(old[key], abs=tolerance)
        assert math.dist(new["b"], old["b"]) < 1e-3 * math.hypot(*old["b"])


def test_every_public_name_is_still_there(release):
    assert set((release / "interface.txt").read_text().splitlines()) - set(interface.names()) == set()


def test_settings_open_with_every_value(release):
    stored = tomllib.loads((release / "settings.toml").read_text())
    loaded = json.loads(msgspec.json.encode(settings.load(release / "settings.toml")))
    for table, key in (("capture", "path"), ("detector", "calibration")):
        stored[table][key] = str(release / stored[table][key])
    assert loaded["version"] == stored.pop("version")
    assert {table: {key: loaded[table][key] for key in keys} for table, keys in stored.items()} == stored


def test_a_calibration_gives_the_same_response(release):
    stored = tomllib.loads((release / "antenna.toml").read_text())
    turn = np.exp(1j * np.radians(stored["phase_deg_per_hz"]) * 50)[:, None]
    expected = turn * (np.array(stored["response_real"]) + 1j * np.array(stored["response_imag"]))
    np.testing.assert_allclose(calibration.load(release / "antenna.toml").response(457_050), expected)


def test_a_recording_gives_the_same_pulses(release):
    found = avaloc_json("detect", "recording.sigmf-meta", "--config", "settings.toml", cwd=release)
    assert_same_pulses(found, release)


def test_pulse_records_decode_whole(release):
    for line in (release / "pulses.jsonl").read_bytes().splitlines():
        assert json.loads(line).items() <= json.loads(msgspec.json.encode(wire.decode_json(line))).items()


def test_a_journal_replays_to_the_same_victims_marks_and_points(release):
    session, _, warnings, _ = replay(release / "journal.jsonl")
    findings, expected = session.findings(), lines(release / "fixes.jsonl")
    assert warnings == [] and [point.name for point in findings.points] == ["P1", "P2", "P3", "P4", "P5"]
    assert {fix["beacon"] for fix in expected} <= {fix.beacon for fix in findings.fixes}
    placed = {fix.beacon: fix for fix in findings.fixes if fix.x is not None}
    expected = [fix for fix in expected if fix["x"] is not None]
    assert placed.keys() == {fix["beacon"] for fix in expected}
    assert [fix.beacon for fix in findings.fixes if fix.marked] == ["2"]
    for old in expected:
        new = placed[old["beacon"]]
        assert (new.status, new.marked, new.used) == (old["status"], old["marked"], old["used"])
        assert math.dist((new.x, new.y), (old["x"], old["y"])) < old["radius95"]


@having("imu-journal.jsonl")
def test_a_journal_without_positions_replays_to_the_same_marks_choice_and_tapes(release):
    session, _, warnings, _ = replay(release / "imu-journal.jsonl")
    findings = session.findings()
    assert warnings == [] and findings.chosen == {"rx1": "2"}
    assert [point.tape for point in findings.points] == [1] * 5 + [2] * 5
    assert [(fix.beacon, fix.marked, fix.tape) for fix in findings.fixes] == [
        ("1", True, None),
        ("2", False, None),
        ("3", True, 1),
        ("4", False, 2),
    ]
    for old, new in zip(lines(release / "imu-fixes.jsonl"), findings.fixes, strict=True):
        if seen := old["relative"]:
            place = (new.relative.right, new.relative.forward)
            assert math.dist(place, (seen["right"], seen["forward"])) < seen["radius95"]
        else:
            assert (new.status, new.used) == ("located", old["used"])
            assert math.dist((new.x, new.y), (old["x"], old["y"])) < old["radius95"]


@having("carried.sensors.jsonl")
def test_a_recording_plays_with_its_sensor_log(release):
    expected, found = lines(release / "carried-pulses.jsonl"), avaloc_json("detect", "carried", cwd=release)
    assert len(expected) >= 2
    for old, new in zip(expected, found, strict=True):
        for key in "xyz":
            assert new["motion"]["position"][key] == pytest.approx(old["motion"]["position"][key], abs=0.005)
        np.testing.assert_allclose(new["motion"]["magnetic"], old["motion"]["magnetic"], atol=1e-7)
    then, now = ([step for p in run for step in p["motion"]["imu"]["steps"]] for run in (expected, found))
    shared = min(len(then), len(now))  # the last pulse carries what the IMU had read when it was reported
    assert shared > 30 and now[:shared] == then[:shared]


def test_flowgraphs_compile_and_the_receiver_gives_the_same_pulses(release):
    flowgraphs.generate(sorted(release.glob("*.grc")), release)
    assert {"avaloc_tuning.py", "avaloc_spectrum.py"} < {path.name for path in release.iterdir()}
    done, records = run_flowgraph(release, release / "settings.toml", {})
    assert done.returncode == 0, done.stderr
    assert_same_pulses([msgspec.to_builtins(r) for r in records if isinstance(r, Pulse)], release)
