"""The wheel and the CMake installation hold the whole package, and work away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import magpylib
import numpy as np
import pytest

from tests.support import ROOT, avaloc

WHERE = "import avaloc.blocks.detector as module; print(module.__file__)"


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=240, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def contents(package):
    """The files in a package, without what Python and GRC generate."""
    found = {
        Path(folder, name).relative_to(package)
        for folder, _, names in os.walk(package, followlinks=True)
        for name in names
    }
    return {path for path in found if path.suffix != ".pyc" and not path.match("grc/*.py")}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder with the wheel unpacked in it. The build works on a copy, which it litters."""
    folder = tmp_path_factory.mktemp("wheel")
    ignore = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "docs", "tests")
    shutil.copytree(ROOT, folder / "source", symlinks=True, ignore=ignore)
    build = "import sys, setuptools.build_meta as backend; backend.build_wheel(sys.argv[1])"
    run(sys.executable, "-c", build, folder, cwd=folder / "source")
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    shutil.rmtree(folder / "source")
    return folder / "site"


def test_the_wheel_holds_every_file(site):
    assert contents(site / "avaloc") == contents(ROOT / "src/avaloc")
    assert run(sys.executable, "-c", WHERE, env=os.environ | {"PYTHONPATH": str(site)}).startswith(str(site))


def test_without_gnu_radio_locate_works_and_detect_says_what_is_missing(site, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\nsys.modules.update(gnuradio=None, pmt=None, SoapySDR=None, PyQt5=None)"
    )
    options = {"env": os.environ | {"PYTHONPATH": f"{site}:{tmp_path}"}, "cwd": tmp_path}
    points = np.array([[0, 0, 0], [3, 0.5, 0], [2.5, 3, 0.2], [-0.5, 2.5, 0], [1, -1.5, 0.1], [4, 2, 0]])
    field = magpylib.misc.Dipole(moment=(0.006, 0.002, 0.005), position=(1.2, 0.8, -1.5)).getB(points)
    np.savetxt(tmp_path / "p.csv", np.c_[points, field], delimiter=",", header="x,y,z,bx,by,bz", comments="")

    fix = json.loads(avaloc("locate", "p.csv", "--json", **options).stdout)
    assert [fix["x"], fix["y"], fix["z"]] == pytest.approx([1.2, 0.8, -1.5], abs=0.01)
    avaloc("serve", "--help", **options)
    for command in ("receive", "grc", "spectrum"):
        assert "needs GNU Radio" in avaloc(command, code=1, **options).stderr


def test_cmake_installs_and_uninstalls_the_module(tmp_path):
    build, prefix = tmp_path / "build", tmp_path / "a prefix"
    options = {"CMAKE_INSTALL_PREFIX": prefix, "PYTHON_EXECUTABLE": sys.executable, "BUNDLE_DEPENDENCIES": 0}
    run("cmake", "-S", ROOT, "-B", build, *(f"-D{name}={value}" for name, value in options.items()))
    run("cmake", "--install", build)

    (package,) = prefix.glob("lib/python3*/*-packages/avaloc")
    assert contents(package) == contents(ROOT / "src/avaloc")
    assert not any(path.is_symlink() for path in prefix.rglob("*"))
    definitions = {path.name for path in (prefix / "share/gnuradio/grc/blocks").iterdir()}
    assert definitions == {path.name for path in (ROOT / "grc").glob("*.yml")}
    assert "avaloc, version" in run(prefix / "bin/avaloc", "--version", cwd=tmp_path)
    assert (package / "cli/__pycache__").is_dir() or os.environ.get("PYTHONDONTWRITEBYTECODE")
    listed = json.loads(run("ctest", "--test-dir", build, "--show-only=json-v1"))["tests"]
    files = {str(path.relative_to(ROOT / "tests")) for path in (ROOT / "tests").rglob("test_*.py")}
    assert {test["name"] for test in listed} == files | {"set-up"}

    run("cmake", "--build", build, "--target", "uninstall")
    assert not package.exists() and not contents(prefix)
