import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from avaloc.hardware.captures import write_sigmf
from avaloc.hardware.simulation import Scene, Simulator, Transmitter, Waypoint
from tests.hardware.pose.sensors import HEIGHT, LAT, LON, NOON, gga, gst, hdt, rmc, tilt
from tests.support import avaloc_json

BEACON, LEVER_ARM = (0.7, -0.4, -1.2), (0, 0.4, -1.1)


def test_a_walk_across_midnight_is_located_from_its_nmea_log(tmp_path):
    start, path, log = NOON + 43_180, [], ""
    for t in np.arange(0, 40.01, 0.1):  # a closing spiral, which turns through north twice
        place, heading = (9 - 0.18 * t) * np.array([np.cos(t / 4), np.sin(t / 4), 0]), -np.degrees(t / 4)
        gnss = place - Rotation.from_euler("ZX", [-heading, 5], degrees=True).apply(LEVER_ARM)
        path.append(Waypoint(t=t, position=tuple(place), attitude=(heading, 5, 0)))
        log += (
            gga(start + t, *gnss) + rmc(start + t) + gst(start + t, 0.015, 0.025) + hdt(heading) + tilt(5, 0)
        )
    scene = Scene(beacon=(Transmitter(position=BEACON, moment=(0.006, 0.003, 0.007)),), path=tuple(path))
    capture = write_sigmf(
        Simulator(scene, rate=2000, centre_hz=457e3, bits=0, duration_s=40), tmp_path / "walk"
    )
    meta = json.loads(capture.read_text())
    meta["captures"][0]["core:datetime"] = "2025-02-28T23:59:40Z"
    capture.write_text(json.dumps(meta))
    (tmp_path / "walk.nmea").write_text(gga(start - 30) + log)  # the log began earlier, at the origin

    (fix,) = avaloc_json("locate", capture, "--track", tmp_path / "walk.nmea", "--lever-arm", "0,0.4,-1.1")
    assert fix["status"] == "located" and (fix["x"], fix["y"], fix["z"]) == pytest.approx(BEACON, abs=0.01)
    assert (fix["lat"], fix["lon"]) == pytest.approx((LAT - 0.4 / 111_140, LON + 0.7 / 80_770), abs=1e-7)
    assert fix["height"] == pytest.approx(HEIGHT - 1.2, abs=0.01)
