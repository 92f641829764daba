"""The ./run script, on a miniature checkout. The venv and pip are real; apt and sudo are stand-ins."""

import json
import os
import shutil
import subprocess

import numpy
import pytest
import scipy

from tests.support import ROOT

PROBE = """
import json, os, sys
print(json.dumps({"args": sys.argv[1:], "cwd": os.getcwd(), "file": os.path.realpath(__file__),
                  "stdin": sys.stdin.read()}))
sys.exit(3)
"""
# What the script needs besides a package manager.
TOOLS = ["bash", "cat", "cksum", "dirname", "env", "flock", "grep", "ln", "readlink", "sh", "tee"]


class Machine:
    """A checkout, and a PATH that holds only what a test puts there."""

    def __init__(self, folder):
        self.checkout, self.bin, self.log = folder / "a checkout", folder / "bin", folder / "log"
        for name in ("src/avaloc/blocks", "cmake"):
            (self.checkout / name).mkdir(parents=True)
        for name in ("run", "cmake/requirements.py"):
            shutil.copy(ROOT / name, self.checkout / name)
        (self.checkout / "pyproject.toml").write_text('[project]\ndependencies = ["numpy"]\n')
        (self.checkout / "src/avaloc/__init__.py").touch()
        (self.checkout / "src/avaloc/blocks/__init__.py").touch()
        (self.checkout / "src/avaloc/__main__.py").write_text(PROBE)
        self.bin.mkdir()
        self.log.touch()
        for tool in TOOLS:
            (self.bin / tool).symlink_to(shutil.which(tool))

    def provide(self, name, script=""):
        (self.bin / name).write_text(f'#!/bin/sh\necho "{name} $*" >> "{self.log}"\n{script}\n')
        (self.bin / name).chmod(0o755)

    def be_debian(self, missing, user=1000, apt=""):
        installed = (
            f'shift 2; for p; do case " {missing} " in *" $p "*) ;; *) echo "installed $p";; esac; done'
        )
        self.provide("dpkg-query", installed)
        self.provide("apt-get", f"echo chatter; cat; {apt}")
        self.provide("dpkg")
        self.provide("x-terminal-emulator")
        self.provide("id", f"echo {user}")

    def start(self, *args, **variables):
        environment = {"PATH": str(self.bin), "PIP_NO_INDEX": "1", **variables}
        if "AVALOC_PYTHON" in os.environ:
            pytest.skip("these tests need GNU Radio in /usr/bin/python3")
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        return subprocess.Popen(
            [self.checkout / "run", *args], env=environment, cwd=self.bin, text=True, **pipes
        )

    def fail(self, *args, **variables):
        process = self.start(*args, **variables)
        out, err = process.communicate()
        assert (process.returncode, out) == (1, "")
        return err


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_set_up_happens_once_and_survives_interruption_races_and_a_move(machine):
    machine.be_debian(missing="gnuradio")
    machine.provide("sudo", 'echo "password?" >&2; exec "$@"')
    (machine.checkout / ".venv/bin").mkdir(parents=True)  # as an interrupted set-up leaves it
    (machine.checkout / ".venv/bin/python").symlink_to("/usr/bin/python3")

    processes = [machine.start("locate", "my points.csv") for _ in range(2)]
    results = [process.communicate("piped in") for process in processes]

    for process, (out, err) in zip(processes, results, strict=True):
        assert process.returncode == 3, err
        seen = json.loads(out)
        assert seen["args"] == ["locate", "my points.csv"]
        assert (seen["cwd"], seen["stdin"]) == (str(machine.bin), "piped in")
    report = "".join(err for _, err in results)
    assert report.count("making a virtual environment") == 1
    assert report.index("using sudo to install Debian packages: gnuradio\n") < report.index("password?")
    (install,) = [line for line in machine.log.read_text().splitlines() if line.startswith("apt-get -q -y")]
    assert "--no-install-recommends" in install and install.endswith("install gnuradio")
    pins = (machine.checkout / ".venv/requirements.txt").read_text().split()
    assert {f"numpy=={numpy.__version__}", f"scipy=={scipy.__version__}"} <= set(pins)

    machine.log.write_text("")
    machine.checkout = machine.checkout.rename(machine.checkout.with_name("moved"))
    out, err = machine.start().communicate()
    assert json.loads(out)["file"] == str(machine.checkout / "src/avaloc/__main__.py")
    assert err == machine.log.read_text() == ""

    (machine.checkout / "pyproject.toml").write_text('[project]\ndependencies = ["numpy>=99"]\n')
    assert "could not install the Python packages" in machine.fail()


def test_root_needs_no_sudo_and_a_failed_installation_stops_the_run(machine):
    machine.be_debian(missing="gnuradio xvfb", user=0, apt="exit 100")
    machine.provide("sudo")
    assert "could not install gnuradio;" in machine.fail("demo")
    assert "could not install gnuradio xvfb;" in machine.fail("test")
    assert "sudo" not in machine.log.read_text()


def test_without_sudo_it_gives_the_command_for_root(machine):
    machine.be_debian(missing="gnuradio python3-venv")
    assert "apt-get install --no-install-recommends gnuradio python3-venv" in machine.fail("demo")
    assert "apt-get" not in machine.log.read_text()


def test_elsewhere_it_says_what_to_install(machine):
    machine.provide("bare-python", 'exec /usr/bin/python3 -S "$@"')
    message = machine.fail("demo", AVALOC_PYTHON=str(machine.bin / "bare-python"))
    assert "No module named 'gnuradio'" in message and "dnf install gnuradio" in message
    assert "missing or older than 3.11" in machine.fail("demo", AVALOC_PYTHON="/no/such/python")
    assert not (machine.checkout / ".venv").exists()
