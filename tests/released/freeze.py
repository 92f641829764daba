"""Store what this checkout writes, for later releases to open: python -m tests.released.freeze FOLDER"""

import json
import os
import shutil
import sys
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace

from avaloc import settings
from avaloc.hardware.calibration import Calibration
from avaloc.hardware.captures import write_sigmf
from avaloc.hardware.simulation import Scene, Simulator, Transmitter
from avaloc.scenarios.pinpointing import bearer, patrol
from avaloc.scenarios.rigs import KITS
from avaloc.scenarios.walks import write_walk
from tests.localizer.service.rig import PAPER_POINTS, serving, walk
from tests.released import interface
from tests.support import ROOT, avaloc

RESPONSE = 2e9 * np.array([[1, 0.05, 0], [0.02j, 0.9j, 0], [0, 0.1, -1.2]])
BEACON = Transmitter(position=(4.0, 3.0, -2.0), moment=(0.004, -0.007, 0.005), offset_hz=-37)
BY_TAPE = [
    Transmitter(position=(2.8, 3.4, -0.7), moment=(0.006, 0.007, 0.003), offset_hz=70, width_s=0.15),
    Transmitter(position=(2.2, 2.9, -1.4), moment=(0.002, 0.0, 0.009), offset_hz=-70, width_s=0.2),
]
ANY_ADDRESS = ("--address", "tcp://127.0.0.1:*")


def write_calibration():
    real, imag = (tuple(map(tuple, part.tolist())) for part in (RESPONSE.real, RESPONSE.imag))
    antenna = Calibration(version=1, input_unit="V", response_real=real, response_imag=imag)
    replace(antenna, phase_deg_per_hz=(0.0, 0.01, -0.01)).save(Path("antenna.toml"))


def write_settings():
    """Every key that has a value, so that none can be dropped unnoticed."""
    tables = msgspec.to_builtins(settings.Settings())
    del tables["version"]
    values = {f"{table}.{key}": value for table, keys in tables.items() for key, value in keys.items()}
    values |= {"receiver.source": "capture", "receiver.name": "left", "capture.path": "recording.sigmf-meta"}
    settings.save("settings.toml", values | {"detector.calibration": "antenna.toml"})


def write_recording():
    scene = Scene(beacon=(BEACON,), full_scale=5e-11)
    write_sigmf(Simulator(scene, duration_s=2.6, response=RESPONSE), Path("scope"))
    avaloc("receive", "--capture", "scope", "--record", "recording", "--record-baseband", *ANY_ADDRESS)
    for path in Path().glob("scope.*"):
        path.unlink()
    Path("pulses.jsonl").write_text(
        avaloc("detect", "recording", "--config", "settings.toml", "--json").stdout
    )


def write_recording_with_sensors():
    """A few steps with an IMU and plain GNSS, which go into the recording's sensor log."""
    walker = bearer(1, KITS["gnss+imu"], start_m=8.0)
    list(patrol(walker, 3.2))
    capture, track, imu = write_walk(walker.recorded([]), Path())
    sensors = ("--track", track, "--imu", imu)
    avaloc("receive", "--capture", capture, *sensors, "--record", "carried", *ANY_ADDRESS)
    for path in (*Path().glob("walk.*"), track, imu):
        path.unlink()
    Path("carried-pulses.jsonl").write_text(avaloc("detect", "carried", "--json").stdout)


def write_fixes(journal, name):
    for left_by_the_kill in Path().glob(f"{journal}.*"):
        left_by_the_kill.unlink()
    fixes = map(json.loads, avaloc("replay", journal, "--json").stdout.splitlines())
    Path(name).write_text("".join(json.dumps(fix) + "\n" for fix in fixes))


def write_journal():
    """Unresolved pulses, a walk to two victims of which one is marked, and a third victim by tape."""
    pulses = walk(victims=2)[1]
    blend = replace(pulses[0], freq_hz=457_140.0, flags=["unresolved"])
    with serving("--journal", "journal.jsonl", "--set", "serve.measure_s=1") as (publisher, server):
        publisher.play([replace(blend, t=float(t)) for t in range(-9, 0)] + pulses)
        server.having(9 + len(pulses))
        for name, marked in (("1", True), ("2", True), ("1", False)):
            server.act("mark", beacon=name, marked=marked)
        publisher.beating = True
        for x, y, z in [*PAPER_POINTS, (3.0, 0.0, 0.0)]:
            publisher.place = (x, y, z)
            server.act("measure", pose={"x": x + (x == 5.0), "y": y, "z": z})
        publisher.place = None
        server.act("move", name="P3", pose=dict(zip("xyz", PAPER_POINTS[2], strict=True)))
        server.act("remove", name="P6")
        server.act("keep")
    write_fixes("journal.jsonl", "fixes.jsonl")


def write_imu_journal():
    """With an IMU alone: victim 1 is marked, 3 is taped and marked, 4 is taped, and 2 is chosen."""
    pulses = list(patrol(bearer(2, KITS["imu"], victims=2, start_m=6.0, spread_m=6.0), 20))
    with serving("--journal", "imu-journal.jsonl", "--set", "serve.measure_s=1") as (publisher, server):
        publisher.play(pulses)
        server.having(len(pulses))
        server.act("mark", beacon="1")
        publisher.beating = True
        for beacon in BY_TAPE:
            publisher.beacons = [beacon]
            for x, y, z in PAPER_POINTS:
                publisher.place = (x, y, z)
                server.act("measure", pose={"x": x, "y": y, "z": z})
            if beacon is BY_TAPE[0]:
                server.act("mark", beacon="3")
        publisher.place = None
        server.act("choose", beacon="2", receiver="rx1")
    write_fixes("imu-journal.jsonl", "imu-fixes.jsonl")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    os.chdir(folder)
    write_calibration()
    write_settings()
    write_recording()
    write_recording_with_sensors()
    write_journal()
    write_imu_journal()
    for flowgraph in (ROOT / "grc").glob("*.grc"):
        shutil.copy(flowgraph, ".")
    Path("interface.txt").write_text("".join(f"{name}\n" for name in interface.names()))
