"""The rules of docs/architecture.md: who may import whom, and how."""

import ast
import importlib.util
from collections import Counter

import pytest

from avaloc.localizer import estimation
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
ORDERED = {
    "python_blocks/dsp": "frontend model interference fit pursuit report faint",
    "localizer/estimation": "record_array states errors linalg inertial data factors solve starts integrity "
    "survey walk",
}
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


@pytest.mark.parametrize("top", ORDERED)
def test_a_folder_imports_only_earlier_ones(top):
    order = ORDERED[top].split()
    prefix = package(ROOT / top / "any.py") + "."
    for rank, part in enumerate(order):
        paths = [*(ROOT / top).glob(f"{part}.py"), *(ROOT / top / part).glob("*.py")]
        names = [
            name.removeprefix(prefix) for p in paths for name, _ in imports(p) if name.startswith(prefix)
        ]
        assert paths and {name.split(".")[0] for name in names} <= set(order[: rank + 1]), part


def test_the_product_uses_only_what_the_estimator_exports():
    outside = [path for path in SOURCES if not {"estimation", "scenarios"} & set(path.parts)]
    prefix = "avaloc.localizer.estimation."
    used = {name.removeprefix(prefix) for p in outside for name, _ in imports(p) if name.startswith(prefix)}
    assert used and used <= set(estimation.__all__)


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
