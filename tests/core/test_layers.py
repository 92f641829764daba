"""The import rules in docs/reference.md, which let the localizer run without GNU Radio."""

import ast

import pytest

from tests.support import ROOT

GNU_RADIO = ("gnuradio", "pmt")
FORBIDDEN = {
    "src/avaloc/*.py": (*GNU_RADIO, "avaloc.hardware", "avaloc.blocks", "avaloc.localizer"),
    "hardware/**/*.py": (*GNU_RADIO, "avaloc.blocks", "avaloc.localizer", "avaloc.cli"),
    "localizer/**/*.py": (*GNU_RADIO, "avaloc.blocks", "avaloc.hardware", "avaloc.cli"),
    "python_blocks/**/*.py": ("avaloc.localizer", "avaloc.cli"),
    "python_blocks/dsp/*.py": GNU_RADIO,
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("pattern", FORBIDDEN)
def test_a_layer_imports_only_what_it_may(pattern):
    paths = list(ROOT.glob(pattern))
    found = [(p.name, name) for p in paths for name in imports(p) if name.startswith(FORBIDDEN[pattern])]
    assert paths and not found
