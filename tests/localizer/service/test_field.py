"""`avaloc field`: the real flowgraph and localizer, killed, stopped and starved."""

import math
import os
import pty
import resource
import signal
import socket
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.localizer.service.rig import alive, journal_entries, until
from tests.localizer.service.unit import field, finished, kill_localizer_at_random, record_walk, without
from tests.support import AVALOC, avaloc, avaloc_json, free_port

pytest.importorskip("gnuradio.gr")


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("walk")
    config, walk = record_walk(folder)
    journal = folder / "journal.jsonl"
    with field(config, journal, "--json", "--until-finished") as unit:
        assert unit.wait() == 0
    pulses = journal_entries(journal, "pulse")
    return SimpleNamespace(config=config, walk=walk, journal=journal, fixes=unit.final_fixes(), pulses=pulses)


def of_any_run(entries):
    """A line's checksum covers the run's name too."""
    return without("crc", without("run", entries))


def test_a_walk_is_located_and_its_journal_replays_to_the_same_fixes(undisturbed):
    assert [fix["status"] for fix in undisturbed.fixes] == ["located"] * 2
    for beacon in undisturbed.walk.scene.beacon:
        assert min(math.dist((fix["x"], fix["y"]), beacon.position[:2]) for fix in undisturbed.fixes) < 0.2
    assert avaloc_json("replay", undisturbed.journal) == undisturbed.fixes


def test_twenty_kills_of_the_localizer_lose_no_pulse_and_no_mark(undisturbed, tmp_path):
    journal = tmp_path / "journal.jsonl"
    with field(undisturbed.config, journal, speed=1.7) as unit:
        marks = kill_localizer_at_random(unit, 20)
        unit.when(finished)
        findings = unit.having(len(undisturbed.pulses))["findings"]
    assert of_any_run(journal_entries(journal, "pulse")) == of_any_run(undisturbed.pulses)
    assert [(entry["beacon"], entry["marked"]) for entry in journal_entries(journal, "mark")] == marks
    assert {fix["beacon"]: fix["marked"] for fix in findings["fixes"]} == {"1": False, "2": False} | dict(
        marks
    )
    assert without("marked", findings["fixes"]) == without("marked", undisturbed.fixes)
    assert not findings["resumed"]


def test_a_killed_or_hung_receiver_comes_back_and_nothing_outlives_the_supervisor(undisturbed, tmp_path):
    options = ["--set", "field.hang_s=3", "--set", f"record.path={tmp_path / 'recordings'}"]
    with field(undisturbed.config, tmp_path / "journal.jsonl", *options, speed=2) as unit:
        unit.when(lambda state: len(state["findings"]["fixes"]) == 2)
        unit.act("mark", beacon="1")
        os.kill(unit.pid("receiver"), signal.SIGKILL)
        state = unit.when(lambda state: state["findings"]["gaps"])
        assert state["findings"]["gaps"][0]["restarted"]
        assert "restarted after a gap" in state["receivers"][0]["alerts"][0]

        os.kill(unit.pid("receiver", 2), signal.SIGSTOP)
        unit.when(lambda state: state["headline"]["title"] == "Receiver silent")
        unit.said("the receiver hangs")
        fixes = unit.having(unit.state()["findings"]["pulses"] + 12)["findings"]["fixes"]
        assert [(fix["beacon"], fix["marked"]) for fix in fixes[:2]] == [("1", True), ("2", False)]
        # The walk has begun again, too far away to prove that what it hears is the marked victim.
        assert all(fix["may_be"] and not fix["marked"] for fix in fixes[2:])
        assert len(list((tmp_path / "recordings").glob("*.sigmf-meta"))) == 3

        children = [unit.pid("localizer"), unit.pid("receiver", 3)]
        os.kill(children[1], signal.SIGSTOP)
        unit.process.kill()
        until(lambda: not any(map(alive, children)))


def test_a_full_disk_is_a_warning_and_the_journal_is_whole_once_there_is_room(undisturbed, tmp_path):
    journal = tmp_path / "journal.jsonl"
    with field(undisturbed.config, journal) as unit:
        # Writes past this limit fail, in part or whole, as they do on a full disk.
        resource.prlimit(unit.pid("localizer"), resource.RLIMIT_FSIZE, (3000, resource.RLIM_INFINITY))
        unit.when(finished)
        state = unit.act("mark", beacon="2")
        assert "journal cannot be written" in state["alerts"][0]
        assert without("marked", state["findings"]["fixes"]) == without("marked", undisturbed.fixes)
        unit.said("warning: The journal cannot be written")
        resource.prlimit(unit.pid("localizer"), resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        unit.when(lambda state: not state["alerts"])
    assert of_any_run(journal_entries(journal, "pulse")) == of_any_run(undisturbed.pulses)
    assert len(journal_entries(journal, "mark")) == 1


def test_a_log_on_a_full_disk_does_not_end_the_search(undisturbed, tmp_path):
    options = ["--config", undisturbed.config, "--journal", tmp_path / "j", "--no-page", "--until-finished"]
    options += ["--set", f"receiver.address=tcp://127.0.0.1:{free_port()}"]
    with Path("/dev/full").open("w") as log:
        subprocess.run([*AVALOC, "field", *map(str, options)], stdout=log, stderr=log, timeout=120)
    assert len(journal_entries(tmp_path / "j", "pulse")) == len(undisturbed.pulses)


def test_a_restart_asks_about_todays_victims_and_puts_yesterdays_aside(undisturbed, tmp_path):
    journal, quiet = tmp_path / "journal.jsonl", tmp_path / "quiet.toml"
    quiet.write_text("[simulator]\nbaseband = true\nrate = 2000\ndistance_m = 1000\n")
    for name in ("journal.jsonl", "journal.jsonl.spool"):
        (tmp_path / name).write_bytes(undisturbed.journal.with_name(name).read_bytes())
    with field(quiet, journal) as unit:
        findings = unit.having(1)["findings"]
        assert (findings["fixes"], findings["resumed"]) == (undisturbed.fixes, True)
        unit.said("^resuming")
        assert not unit.act("keep")["findings"]["resumed"]
        children = [unit.pid("localizer"), unit.pid("receiver")]
        unit.process.send_signal(signal.SIGINT)
        assert unit.wait() == 0
        assert not any(map(alive, children))

    os.utime(journal, (time.time() - 86400,) * 2)
    yesterday = journal.read_bytes()
    with field(quiet, journal) as unit:
        state = unit.when(lambda state: state["headline"]["kind"] == "listening")
        assert (state["findings"]["fixes"], state["findings"]["pulses"]) == ([], 0)
        [aside] = tmp_path.glob("journal-*.jsonl")
        assert unit.said("^new search.* kept as (.*)") == [str(aside)]
        assert state["alerts"] == [f"New search. The last one is kept as {aside.name}."]
    assert aside.read_bytes() == yesterday


def test_the_status_line_is_live_on_a_terminal(undisturbed, tmp_path):
    ours, theirs = pty.openpty()
    options = ["--config", undisturbed.config, "--journal", tmp_path / "j", "--no-page", "--until-finished"]
    options += ["--set", f"receiver.address=tcp://127.0.0.1:{free_port()}", "--set", "capture.speed=8"]
    with subprocess.Popen([*AVALOC, "field", *map(str, options)], stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        shown = b""
        with os.fdopen(ours, "rb", buffering=0) as terminal, pytest.raises(OSError):  # at the child's end
            while chunk := terminal.read(4096):
                shown += chunk
    assert process.returncode == 0
    redrawn = {line for line in shown.decode().split("\r\x1b[K") if " | victims" in line}
    assert len(redrawn) > 3
    assert not any("\n" in line for line in redrawn)
    assert any("victims 2" in line for line in redrawn)


def test_wrong_settings_end_the_unit_with_one_message(tmp_path):
    def error(*assignments, code):
        options = [word for assignment in assignments for word in ("--set", assignment)]
        lines = avaloc("field", "--no-page", "--journal", tmp_path / "j", *options, code=code).stderr
        [line] = [line for line in lines.splitlines() if line.startswith("avaloc:")]
        return line

    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"receiver.address=tcp://127.0.0.1:{taken.getsockname()[1]}"
        assert "in use" in error(address, code=1)
    assert "absent.wav" in error(
        address, "receiver.source=capture", f"capture.path={tmp_path}/absent.wav", code=2
    )
