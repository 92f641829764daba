"""A live search's fixes on stdout."""

import math

from avaloc.errors import EXIT_NO_POSITION
from avaloc.records import Fix
from avaloc.terminal import note, say, say_json

from .. import reasons
from ..service.views import Findings
from . import wording

MOVED_M = 0.1  # a person is told of a located fix again once it has moved this far


class FixPrinter:
    """JSON has every change of a fix; text has those that a person would act on."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._printed: dict[str, Fix] = {}

    def update(self, findings: Findings) -> None:
        for name in self._printed.keys() - {fix.beacon for fix in findings.fixes}:
            self._show(reasons.give(Fix(beacon=name, status="none"), [reasons.Reason.UNLISTED()], []))
            del self._printed[name]
        for fix in findings.fixes:
            last = self._printed.get(fix.beacon)
            if last is None or (fix != last if self._as_json else _news(last, fix)):
                self._show(fix)

    def finish(self, fixes: list[Fix]) -> int:
        """Print the final fixes and give the exit code."""
        for fix in fixes:
            self._show(fix)
        if not fixes:
            note("no beacon was heard")
        return 0 if any(fix.status != "none" for fix in fixes) else EXIT_NO_POSITION

    def _show(self, fix: Fix) -> None:
        self._printed[fix.beacon] = fix
        if self._as_json:
            say_json(fix)
        else:
            say(wording.summary(fix))


def _news(old: Fix, new: Fix) -> bool:
    before, after = ((fix.status, fix.marked, fix.may_be, wording.is_pinpointed(fix)) for fix in (old, new))
    if before != after or len(new.warnings) > len(old.warnings):
        return True
    moved = math.dist((old.x or 0.0, old.y or 0.0), (new.x or 0.0, new.y or 0.0))
    return moved > max(MOVED_M, old.radius95 or 0.0)
