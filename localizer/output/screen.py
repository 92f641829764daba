"""What the Guide shows: `decide` is the one function from state to screen. It gives codes, and no words."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from avaloc.records import Fix, Guidance, Note

from ..guidance.advice import Advice
from ..guidance.field_line import BEHIND_DEG, way_of
from ..guidance.fine import FINE_M
from ..search import SILENT_S
from ..service.views import Findings, Kind
from . import plain
from .language import note

_UNDER_M = 0.1
_ON_THE_SPOT_M = 0.3
_BY_THE_TAPE_M = 8.0  # of rough distance; further off, a searcher first needs the way back
_AT_LEAST = 1.1  # of the least distance
_SIDES = ("ahead", "ahead_right", "right", "back_right", "back", "back_left", "left", "ahead_left")
_SIGNALS: dict[str, str] = {
    Advice.FAINT: "faint",
    Advice.ROUGH: "unclear",
    Advice.OVERLAP: "unclear",
    Advice.DOUBTFUL: "doubtful",
}
_ASIDE: dict[str, str] = {Advice.SIDE_STEP: "step_aside", Advice.CIRCLE: "circle"}  # away from the victim
# The screen's own title, figure or arrow says these.
ROUTINE = frozenset({Advice.NO_SIGNAL, Advice.ALL_MARKED, Advice.FIELD_LINE, Advice.TO_FIX, Advice.DIG})


@dataclass(frozen=True)
class Situation:
    """Everything that the Guide of one receiver depends on."""

    findings: Findings
    receiver: str = ""
    state: str = "ok"  # as in a Status; or silent; or, if none was ever heard, absent
    silent_s: float = 0.0  # since its last message
    has_heartbeat: bool = True
    localizer: str = "ok"  # or behind, failed
    guidance: Guidance | None = None
    ages: Mapping[str, float] = field(
        default_factory=dict
    )  # of each beacon's last pulse; infinite if unknown
    pulsing: bool = False  # this receiver has sent a pulse of late
    sensing: bool = False  # its sensors say where the antenna is now
    is_deaf: bool = False  # samples arrive, but nothing from the antenna
    is_skipping: bool = False  # it has just skipped signal to catch up

    def age(self, beacon: str) -> float:
        return self.ages.get(beacon, math.inf)

    def is_heard(self, beacon: str) -> bool:
        return self.age(beacon) <= SILENT_S


@dataclass(frozen=True)
class Screen:
    kind: Kind  # the colour
    code: str  # the title
    lines: tuple[Note, ...] = ()
    figure: Note | None = None
    turn: float | None = None
    distance: float | None = None
    beacon: str | None = None
    offers: tuple[str, ...] = ()


def decide(now: Situation) -> Screen:
    return outage(now) or _lag(now) or _lead(now) or _deafness(now) or _idle(now)


def outage(now: Situation) -> Screen | None:
    """Why the receiver cannot hear a beacon, if it cannot."""
    carry_on = note("carry_on")
    match now.state:
        case "ok":
            return None
        case "starting" | "finished":
            return Screen("wait", now.state, (note(f"is_{now.state}"), carry_on))
        case "behind":
            return _too_slow(now)
        case "silent":
            cause = () if now.has_heartbeat else (note("no_heartbeat"),)
            return Screen("dead", "silent", (carry_on, *cause), plain.seconds(now.silent_s))
        case "absent" | "no_samples":
            return Screen("dead", now.state, (carry_on, note("check_cables")))
    return Screen("dead", "stopped" if now.state == "stopped" else "failed", (carry_on,))


def _too_slow(now: Situation) -> Screen:
    heard = (note("heard_late"),) if any(map(now.is_heard, now.findings.sought)) else ()
    return Screen("wait", "behind", (*heard, note("is_behind"), note("carry_on")))


def _lag(now: Situation) -> Screen | None:
    if now.localizer == "failed":
        return Screen("dead", "fault", (note("carry_on"),))
    return Screen("wait", "behind", (note("carry_on"),)) if now.localizer == "behind" else None


def _lead(now: Situation) -> Screen | None:
    """The way to a victim."""
    findings, sought = now.findings, now.findings.sought
    guidance = now.guidance if now.guidance and _holds(now.guidance, now) else None
    led = guidance.beacon if guidance else None
    heard = [name for name in sought if now.is_heard(name) and now.pulsing]
    taped = findings.taped
    chosen = findings.choice(now.receiver)
    candidates = [
        chosen if chosen in taped or chosen == led else None,
        led if led in taped and led in heard else None,
        *(name for name in taped if name in heard),
        led,
        *heard,
        *taped,
    ]
    if (name := next(filter(None, candidates), None)) is None:
        return None
    fix, own = sought[name], guidance if name == led else None
    if name in taped:
        return _by_tape(fix, own, now)
    if own and own.mode in ("to_fix", "side_step", "dig"):
        return _to_fix(own, fix, now)
    if own is None or own.mode == "listen":
        return Screen(
            "signal", _SIGNALS.get(own.advice if own else "", "signal"), advice(own, now), beacon=name
        )
    return _along_field_line(own, fix, now)


def _holds(guidance: Guidance, now: Situation) -> bool:
    """Guidance goes on from the last pulse, however long ago that was."""
    if guidance.beacon not in now.findings.sought:
        return False
    if guidance.mode in ("field_line", "listen"):
        return now.pulsing and now.is_heard(guidance.beacon or "")
    return now.pulsing or now.sensing


def _deafness(now: Situation) -> Screen | None:
    """Why silence means nothing. What is heard all the same comes first."""
    if now.is_deaf:
        return Screen("dead", "deaf", (note("check_cables"), note("carry_on")))
    return _too_slow(now) if now.is_skipping else None


def _idle(now: Situation) -> Screen:
    findings = now.findings
    if now.pulsing and now.guidance and now.guidance.advice == Advice.OVERLAP:
        return Screen("signal", "unclear", advice(now.guidance, now))
    if sought := sorted(findings.sought, key=now.age):
        lines = [
            note("victim_silent", name=name, silence=plain.silence(now.age(name))) for name in sought[:3]
        ]
        return Screen("listening", "lost", tuple(lines))
    if any(map(findings.is_marked, findings.fixes)) and not findings.earlier:
        return Screen("done", "all_marked", (note("listening_on"),))
    return Screen("listening", "listening", (note("heard_one" if now.pulsing else "none_heard"),))


def advice(guidance: Guidance | None, now: Situation) -> tuple[Note, ...]:
    """What the guidance says beyond routine."""
    if guidance is None or not guidance.advice or guidance.advice in ROUTINE:
        return ()
    if guidance.advice == Advice.FADING:
        return (note(f"advice_fading_{way_of(guidance.turn or 0.0)}"),)
    if guidance.advice == Advice.DOUBTFUL:
        doubts = {beacon.beacon: beacon.doubt for beacon in now.findings.beacons}
        return (note(f"doubt_{doubts.get(guidance.beacon or '') or 'irregular'}"),)
    return (note(f"advice_{guidance.advice}"),)


def _arrow(guidance: Guidance, kind: Kind, code: str, lines: tuple[Note, ...], *offers: str) -> Screen:
    distance, is_exact = guidance.distance, kind == "located" and guidance.mode != "field_line"
    figure = None if distance is None else plain.metres(distance) if is_exact else plain.about(distance)
    return Screen(kind, code, lines, figure, guidance.turn, distance, guidance.beacon, offers)


def _along_field_line(guidance: Guidance, fix: Fix, now: Situation) -> Screen:
    lines = advice(guidance, now)
    if fix.tape == now.findings.tape and (guidance.distance or 0.0) <= _BY_THE_TAPE_M:
        lines = (*plain.reasons(fix, now.findings), *lines[: guidance.advice != Advice.FINE])
        return _arrow(guidance, "uncertain", "measure_on", lines, "tape", "mark")
    if guidance.closest is not None and guidance.distance is not None:
        lines = (note("least", distance=plain.metres(guidance.closest)), *lines)
        is_over = guidance.distance <= max(FINE_M, _AT_LEAST * guidance.closest)
        turn, figure = None if is_over else guidance.turn, plain.about(guidance.distance)
        return Screen("signal", "fine", lines, figure, turn, guidance.distance, fix.beacon, ("tape", "mark"))
    code = _SIGNALS.get(guidance.advice, "turn_round" if abs(guidance.turn or 0.0) > BEHIND_DEG else "signal")
    needs_tape = not now.sensing and (guidance.distance or 0.0) <= _BY_THE_TAPE_M
    return _arrow(guidance, "signal", code, lines or (note("follow"),), *["tape"] * needs_tape)


def _to_fix(guidance: Guidance, fix: Fix, now: Situation) -> Screen:
    verdict, aside = guidance.relative or fix, _ASIDE.get(guidance.advice)
    silence = () if now.is_heard(fix.beacon) else (plain.silence(now.age(fix.beacon)),)
    told, radius = (*silence, *advice(guidance, now)), plain.radius(verdict.radius95)
    away, turn = guidance.distance or 0.0, guidance.turn or 0.0
    offers = ("mark",) if away < _ON_THE_SPOT_M and not aside else ()
    if verdict.status != "located":
        lines = (note("could_be_off", radius=radius), *(told or [note("keep_walking")]))
        return _arrow(guidance, "uncertain", aside or "unsure", lines, *offers)
    if guidance.mode != "dig":
        lines = (note("depth_within", depth=plain.depth(fix), radius=radius), *told)
        return _arrow(guidance, "located", aside or "located", lines, *offers)
    # "Here" is a circle wider than the fix's, so say where in it.
    side = note(f"side_{_SIDES[round(turn / 45) % 8]}")
    spot = (
        note("probe_beside", centimetres=round(100 * away), side=side)
        if away > _UNDER_M
        else note("probe_under")
    )
    lines = (*silence, spot, note("good_to", radius=radius))
    kind: Kind = "located" if silence else "dig"
    return Screen(
        kind, "probe" if silence else "dig", lines, plain.depth(fix), turn, away, fix.beacon, ("mark",)
    )


def _by_tape(fix: Fix, guidance: Guidance | None, now: Situation) -> Screen:
    """Without a position sensor an arrow would be a guess, so give what a tape can find."""
    spot = complex(fix.x or 0.0, fix.y or 0.0)
    lines = (
        plain.on_tape(fix),
        note("depth_within", depth=plain.depth(fix), radius=plain.radius(fix.radius95)),
    )
    if guidance and guidance.mode == "field_line" and (guidance.distance or 0.0) > _BY_THE_TAPE_M:
        return _arrow(guidance, "located", "located", lines, "mark")
    used = [point for point in now.findings.points if point.name in fix.used]
    nearest = sorted((abs(complex(p.pose.x, p.pose.y) - spot), p.name) for p in used)[:2]
    told = (*lines, *(note("from_point", metres=length, name=name) for length, name in nearest))
    figure = note("x_y", x=spot.real, y=spot.imag)
    if now.is_heard(fix.beacon):
        return Screen("dig_at", "dig_at", told, figure, beacon=fix.beacon, offers=("mark",))
    told = (plain.silence(now.age(fix.beacon)), *lines)
    return Screen("located", "probe_at", told, figure, beacon=fix.beacon, offers=("mark",))
