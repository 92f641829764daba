"""The list of victims."""

import math

from avaloc.records import Fix, Note

from ..service.views import Findings, VictimView
from . import plain
from .language import Phrasebook, note
from .screen import Situation


def listed(now: Situation, words: Phrasebook) -> list[VictimView]:
    return [_victim(fix, now, words) for fix in now.findings.fixes]


def _victim(fix: Fix, now: Situation, words: Phrasebook) -> VictimView:
    findings, age = now.findings, now.age(fix.beacon)
    view = VictimView(
        beacon=fix.beacon,
        look="none",
        title="",
        detail="",
        marked=findings.is_marked(fix),
        silent_s=age if math.isfinite(age) else None,
    )
    lines: list[Note] = [] if now.is_heard(fix.beacon) else [plain.silence(age)]
    if fix.beacon in findings.earlier:
        view.look, lines = "marked" if view.marked else "earlier", []
    elif fix.tape not in findings.earlier_tapes:
        is_located = fix.status == "located" or bool(fix.relative and fix.relative.status == "located")
        if is_located:
            view.look = "current" if now.is_heard(fix.beacon) else "silent"
        elif fix.x is not None:
            view.look = "uncertain"
        lines += _distance(fix, findings) + _place(fix, is_located)
        lines += [] if is_located or view.marked else plain.reasons(fix, findings)
        lines += plain.cautions(fix)
    lines += plain.may_be(fix, findings)
    view.look = "marked" if view.marked else view.look
    view.title = words("victim_is", name=fix.beacon, verdict=note(f"look_{view.look}"))
    view.detail = "\n".join(dict.fromkeys(map(words, lines)))
    return view


def _distance(fix: Fix, findings: Findings) -> list[Note]:
    """From whoever heard it last."""
    rough = [heard.distance for heard in findings.hearings.get(fix.beacon, [])[-1:]]
    known = [math.hypot(fix.relative.right, fix.relative.forward)] if fix.relative else rough
    return [note("last_away", distance=plain.about(metres)) for metres in known]


def _place(fix: Fix, is_located: bool) -> list[Note]:
    seen, lines = fix.relative, []
    if is_located:
        radius = plain.radius(seen.radius95 if seen and fix.status != "located" else fix.radius95)
        lines.append(note("depth_within", depth=plain.depth(fix), radius=radius))
    if fix.status == "located" and fix.tape:
        lines.append(plain.on_tape(fix))
    elif fix.status == "located" and fix.lat is not None:
        lines.append(note("as_sent", text=f"{fix.lat:.7f}, {fix.lon:.7f}"))
    return lines
