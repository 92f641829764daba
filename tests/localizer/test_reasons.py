"""Every code has its words and its line in the manual, and a fix carries both."""

import inspect
import re
import string

import numpy as np
import pytest

from avaloc.localizer import reasons
from avaloc.localizer.estimation import Points, fit
from avaloc.localizer.reasons import Cause, Caution, Reason
from avaloc.scenarios.burials import measure, ring
from tests.support import ROOT

CODES = [*Reason, *Caution, *Cause]
VALUES = {"flags": ["clipped"], "axes": [2, 1, 3], "doubt": "irregular", "columns": ["yaw"], "names": ["2"]}


def values_of(code):
    names = set()
    for template in filter(None, (reasons._WORDS[code], reasons._WALKING_WORDS.get(code))):
        if callable(template):
            names |= set(inspect.signature(template).parameters)
        else:
            names |= {name for _, name, _, _ in string.Formatter().parse(template) if name}
    return names


def test_no_code_means_two_things():
    assert len(set(map(str, CODES))) == len(CODES)


@pytest.mark.parametrize("code", CODES)
def test_a_code_is_worded_and_documented_with_its_values(code):
    note = code(**{name: VALUES.get(name, 2) for name in values_of(code)})
    assert all(len(reasons.words(note, walking)) > 5 for walking in (False, True))
    manual = (ROOT / "docs/reference.md").read_text().partition("#### Codes")[2].partition("\n### ")[0]
    (line,) = (line for line in manual.splitlines() if re.match(rf"\|[^|]*`{code}`", line))
    assert all(f"`{name}`" in line for name in values_of(code))


def test_a_fix_has_a_code_for_each_text():
    rng = np.random.default_rng(0)
    burial = measure(rng, ring(rng, 7), (0, 0, -2), 0.01)
    burial.b[2], burial.b[4] = 0, burial.b[4] * (3, -1, 2)
    fix = fit(Points.of(burial.positions, 30 * burial.b))
    assert [note.code for note in fix.rejection_codes] == ["no_field", "outlier"]
    assert [rejection.point for rejection in fix.rejected] == ["3", "5"]
    assert fix.warning_codes[0].values["moment"] == pytest.approx(0.3, rel=0.05)
    assert fix.warnings == [reasons.words(note) for note in fix.warning_codes]
