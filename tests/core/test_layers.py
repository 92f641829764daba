"""The rules of docs/architecture.md: who may import whom, and how."""

import ast
import importlib.util
from collections import Counter

import pytest

from tests.support import ROOT

FOLDERS = {
    "hardware": "avaloc.hardware",
    "localizer": "avaloc.localizer",
    "python_blocks": "avaloc.blocks",
    "src/avaloc": "avaloc",
}
GNU_RADIO = ("gnuradio", "pmt")
ON_TOP = ("avaloc.cli", "avaloc.field", "avaloc.demo", "avaloc.scenarios")
FORBIDDEN = {
    "src/avaloc/[!_]*.py": (*GNU_RADIO, *ON_TOP, "avaloc.hardware", "avaloc.blocks", "avaloc.localizer"),
    "hardware/**/*.py": (*GNU_RADIO, *ON_TOP, "avaloc.blocks", "avaloc.localizer"),
    "localizer/**/*.py": (*GNU_RADIO, *ON_TOP, "avaloc.blocks", "avaloc.hardware"),
    "localizer/estimation/**/*.py": tuple(
        f"avaloc.localizer.{n}" for n in ("tracker", "guidance", "output", "service")
    ),
    "python_blocks/**/*.py": (*ON_TOP, "avaloc.localizer"),
    "python_blocks/dsp/**/*.py": GNU_RADIO,
    "src/avaloc/field/*.py": ("avaloc.cli",),
    "src/avaloc/demo/*.py": ("avaloc.cli",),
    "src/avaloc/scenarios/*.py": ("avaloc.cli", "tests", "benchmarks"),
    "tests/**/*.py": ("benchmarks",),
}
# Each imports only earlier ones.
DSP_FOLDERS = ("frontend", "model", "interference", "fit", "pursuit", "report", "faint")
SOURCES = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")]


def package(path):
    place = path.parent.relative_to(ROOT).as_posix()
    folder = next((folder for folder in FOLDERS if place.startswith(folder)), "")
    return (FOLDERS.get(folder, "") + place.removeprefix(folder)).replace("/", ".")


def imports(path):
    """Each name in full, and whether it was imported relatively."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package(path))
            yield from ((f"{module}.{alias.name}", node.level > 0) for alias in node.names)


def home(name):
    return next((top for top in FOLDERS.values() if f"{name}.".startswith(f"{top}.")), None)


@pytest.mark.parametrize("pattern", FORBIDDEN)
def test_a_layer_imports_only_what_it_may(pattern):
    paths = list(ROOT.glob(pattern))
    found = [(p.name, name) for p in paths for name, _ in imports(p) if name.startswith(FORBIDDEN[pattern])]
    assert paths and not found


@pytest.mark.parametrize("folder", DSP_FOLDERS)
def test_a_folder_of_the_detector_imports_only_earlier_ones(folder):
    names = [name for path in (ROOT / "python_blocks/dsp" / folder).glob("*.py") for name, _ in imports(path)]
    used = {name.split(".")[3] for name in names if name.startswith("avaloc.blocks.dsp.")}
    assert names and used <= set(DSP_FOLDERS[: DSP_FOLDERS.index(folder) + 1])


def test_imports_are_relative_within_a_folder_and_only_there():
    """An editor cannot see through the links in src/avaloc, so its renames would miss absolute ones."""
    wrong = [
        (path.name, name)
        for path in SOURCES
        for name, relative in imports(path)
        if relative is not None and relative != (home(name) == home(package(path)))
    ]
    assert wrong == []


def test_no_class_name_is_used_twice():
    trees = (ast.parse(path.read_text()) for path in SOURCES)
    names = Counter(
        node.name.lstrip("_") for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert len(names) > 100 and [name for name, count in names.items() if count > 1] == []
