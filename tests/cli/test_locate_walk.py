"""`locate CAPTURE --track TRACK` through the real flowgraph."""

import json
import math
from functools import reduce
from operator import xor
from xml.etree import ElementTree

import pymap3d
import pytest
from msgspec.structs import replace

from avaloc.localizer.search import Search
from avaloc.scenarios.searcher import Walk, guided_walk
from avaloc.scenarios.walks import write_walk
from avaloc.settings import Settings
from tests.support import avaloc, avaloc_json

ORIGIN = (46.8, 9.8, 2000.0)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    walk = guided_walk(Search(Settings()), seed=0)
    return walk, *write_walk(walk, tmp_path_factory.mktemp("walk"))


def test_three_victims_are_located_plotted_and_exported(recording, tmp_path):
    walk, capture, track = recording
    files = [tmp_path / name for name in ("map.png", "walk.gpx", "walk.geojson")]
    options = [part for pair in zip(("--plot", "--gpx", "--geojson"), files, strict=True) for part in pair]
    fixes = avaloc_json("locate", capture, "--track", track, "--set", f"pose.origin={list(ORIGIN)}", *options)
    assert [fix["status"] for fix in fixes] == ["located"] * 3
    points = json.loads(files[2].read_text())["features"][:-1]
    exported = sorted(
        pymap3d.geodetic2enu(lat, lon, h, *ORIGIN)
        for lon, lat, h in (p["geometry"]["coordinates"] for p in points)
    )
    for place, victim in zip(exported, sorted(beacon.position for beacon in walk.scene.beacon), strict=True):
        assert place == pytest.approx(victim, abs=0.15)
    assert len(ElementTree.parse(files[1]).findall("{*}wpt")) == 3
    assert files[0].stat().st_size > 10_000


def nmea_log(track, quality):
    sentences = []
    for t, x, y, z, heading, pitch, roll in track:
        lat, lon, height = pymap3d.enu2geodetic(x, y, z, *ORIGIN)
        north, east = (
            f"{int(angle):0{width}}{angle % 1 * 60:010.7f}" for angle, width in ((lat, 2), (lon, 3))
        )
        clock = f"12{int(t // 60):02}{t % 60:05.2f}"
        sentences += [
            f"GNGGA,{clock},{north},N,{east},E,{quality},20,0.6,{height - 48:.3f},M,48.0,M,1.0,0",
            f"GPHDT,{heading:.1f},T",
            f"YXXDR,A,{pitch:.1f},D,PTCH,A,{roll:.1f},D,ROLL",
        ]
    return "".join(f"${text}*{reduce(xor, text.encode()):02X}\r\n" for text in sentences)


@pytest.mark.parametrize(
    ("quality", "status", "tolerance_m"),
    [(4, "located", 0.15), (5, "uncertain", 0.2)],
    ids=["RTK fixed", "RTK float"],
)
def test_an_nmea_log_gives_latitude_longitude_and_depth(recording, tmp_path, quality, status, tolerance_m):
    walk, capture, _ = recording
    (log := tmp_path / "walk.nmea").write_text(nmea_log(walk.track, quality))
    fixes = avaloc_json("locate", capture, "--track", log)
    assert [fix["status"] for fix in fixes] == [status] * 3
    places = {pymap3d.geodetic2enu(fix["lat"], fix["lon"], fix["height"], *ORIGIN): fix for fix in fixes}
    first = min(places, key=lambda place: math.hypot(*place[:2]))  # buried under the snow's origin
    # The float log is as good as the fixed one, but the estimator must not count on that.
    assert first == pytest.approx(walk.scene.beacon[0].position, abs=tolerance_m)
    assert places[first]["depth"] == pytest.approx(-walk.scene.beacon[0].position[2], abs=0.2)


def test_a_track_said_to_be_coarse_is_uncertain_and_has_nothing_to_export(recording, tmp_path):
    _, capture, track = recording
    done = avaloc(
        "locate", capture, "--track", track, "--track-error", 0.5, "--gpx", tmp_path / "a.gpx", code=2
    )
    assert done.stdout.count("UNCERTAIN") == 3
    assert "pose.origin" in done.stderr and not (tmp_path / "a.gpx").exists()


def test_an_export_never_overwrites_the_track(recording):
    _, capture, track = recording
    assert "would overwrite" in avaloc("locate", capture, "--track", track, "--gpx", track, code=2).stderr


def test_a_walk_with_no_beacon_gives_exit_code_3(recording, tmp_path):
    walk = recording[0]
    capture, track = write_walk(Walk(replace(walk.scene, beacon=()), walk.track[:50], []), tmp_path)
    done = avaloc("locate", capture, "--track", track, "--json", code=3)
    assert not done.stdout and "no beacon was heard" in done.stderr
