"""Quantities, reasons and warnings as a rescuer is told them. Several technical codes share one sentence."""

import math

from avaloc.records import Fix, Note

from ..reasons import Caution, Reason
from ..service.views import Findings
from .language import note

# What the rescuer can do about it: "more" is to walk on or to measure another point.
_REASONS = {
    "more": "TOO_FEW NOT_HEARD STRAYS FEW_AGREE RIVAL UNSETTLED HUDDLED ONE_SIDED FAR COASTING PARALLEL",
    "aside": "MIRROR IN_LINE",
    "closer": "FAINT DISTANT",
    "no_sensor": "NO_POSE",
    "antenna": "CHANNELS FLAGGED WIRING ANTENNA SILENT_CHANNEL",
    "too_strong": "COMPRESSION",
    "moving": "MOVING MOVED MAYBE_MOVING ABOVE",
    "misfit": "NO_FIT MISFIT SPAN NO_TRIAL DISAGREES UNREAD_ANGLE",
    "imu": "IMU IMU_AXES IMU_DELAY",
    "rough": "ROUGH_POSITIONS",
    "": "LOCAL_MAP UNLISTED",
}
_CAUTIONS = {
    "moving": "MOVING_NOW MOVED_EARLIER",
    "compass": "COMPASS_BIAS COMPASS_WANDER",
    "odd_strength": "WEAK_MOMENT STRONG_MOMENT",
    "twins": "AMBIGUOUS",
    "doubtful": "DOUBTFUL",
    "": "SWITCHED OUTLIERS TRACK DELAY MOUNTING RESPONSE INVERTED THINNED",  # the fit has allowed for these
}
REASONS: dict[str, str] = {Reason[name]: plain for plain, names in _REASONS.items() for name in names.split()}
CAUTIONS: dict[str, str] = {
    Caution[name]: plain for plain, names in _CAUTIONS.items() for name in names.split()
} | {Caution.MAY_BE_SAME: ""}  # see `may_be`


def metres(distance: float) -> Note:
    return note("metres" if distance < 9.95 else "whole_metres", value=float(distance))


def about(distance: float) -> Note:
    return note("about", value=metres(distance))


def radius(radius95: float | None) -> Note:
    """Rounded up: a radius must never look better than it is."""
    if radius95 is None:
        return note("unknown")
    centimetres = math.ceil(radius95 * 100)
    if centimetres < 100:
        return note("centimetres", value=centimetres)
    return note("metres", value=math.ceil(centimetres / 10) / 10)


def depth(fix: Fix) -> Note:
    return note("no_depth") if fix.depth is None else note("deep", value=float(fix.depth))


def seconds(span: float) -> Note:
    return note("seconds", value=round(span)) if span < 100 else note("minutes", value=round(span / 60))


def silence(age: float) -> Note:
    return note("silent_for", span=seconds(age)) if math.isfinite(age) else note("silent_since_start")


def on_tape(fix: Fix) -> Note:
    x, y = fix.x or 0.0, fix.y or 0.0
    across = note("to_right" if x >= 0 else "to_left", value=abs(x))
    return note("on_tape" if y >= 0 else "before_tape", along=abs(y), across=across, tape=fix.tape)


def reasons(fix: Fix, findings: Findings) -> list[Note]:
    """Why it is not located."""
    by = "tape" if fix.tape else "walk"
    codes = [REASONS[reason.code] for reason in (fix.relative or fix).reason_codes]
    told = [
        note(f"why_{code}_{by}" if code in ("more", "aside", "misfit") else f"why_{code}")
        for code in codes
        if code
    ]
    if fix.tape == findings.tape and (place := findings.suggestion):
        return [*told[:1], note("measure_next", x=place[0], y=place[1])]
    return told[:1]


def may_be(fix: Fix, findings: Findings) -> list[Note]:
    """Which others may be this victim, listed twice. A marked one matters most."""
    others = [other for other in findings.fixes if other.beacon in fix.may_be]
    if marked := [other.beacon for other in others if findings.is_marked(other)]:
        return [note("may_be_marked", name=marked[0])]
    return [note("may_be", names=", ".join(other.beacon for other in others))] if others else []


def cautions(fix: Fix) -> list[Note]:
    codes = dict.fromkeys(CAUTIONS[caution.code] for caution in fix.warning_codes)
    return [note(f"why_{code}") for code in codes if code]
