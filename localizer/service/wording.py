"""What to tell the searcher. The page and the terminal both show these words."""

import math

from avaloc.localizer.service.contact import Contact
from avaloc.localizer.service.views import Findings, Headline, State
from avaloc.records import Fix, Guidance

QUIET_S = 4.0  # three periods without a pulse: an arrow along the field line is then out of date
GAP_SHOWN_S = 30.0
CARRY_ON = "Search with your transceiver."

POSE_ALERTS = {
    "missing": "No position from GNSS: new pulses cannot improve the fix.",
    "stale": "The GNSS position is out of date: new pulses cannot improve the fix.",
}


def metres(distance: float) -> str:
    return f"{distance:.1f} m" if distance < 9.95 else f"{distance:.0f} m"


def radius(fix: Fix) -> str:
    """Rounded up: a radius must never look better than it is."""
    if fix.radius95 is None:
        return ""
    centimetres = math.ceil(fix.radius95 * 100)
    return f"±{centimetres} cm" if centimetres < 100 else f"±{metres(math.ceil(centimetres / 10) / 10)}"


def depth(fix: Fix) -> str:
    return f"{fix.depth:.1f} m deep" if fix.depth is not None else f"z {fix.z:.2f} m"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "!", "?")) or not text else ".")


def summary(fix: Fix) -> str:
    """A fix on one line."""
    parts = [f"victim {fix.beacon}: {'no position' if fix.status == 'none' else fix.status}"]
    if fix.x is not None:
        parts += [f"x {fix.x:.2f} y {fix.y:.2f} m {radius(fix)}".rstrip(), depth(fix)]
    if fix.lat is not None:
        parts.append(f"{fix.lat:.7f}° {fix.lon:.7f}°")
    return ", ".join(filter(None, [*parts, "marked" * fix.marked, fix.reason, *fix.warnings]))


def no_receiver(addresses: list[str]) -> Headline:
    return Headline(
        kind="dead", title="No receiver", detail=f"Nothing from {', '.join(addresses)}. {CARRY_ON}"
    )


def outage(contact: Contact, now: float) -> Headline | None:
    """Why the receiver cannot hear a beacon, if it cannot."""
    state = contact.state(now)
    cause = sentence(contact.status.message) if contact.status else ""
    match state:
        case "ok":
            return None
        case "starting":
            return Headline(kind="wait", title="Receiver starting", detail="It is not listening yet.")
        case "finished":
            return Headline(kind="wait", title="Receiver finished", detail="Its input has ended.")
        case "silent":
            cause = "" if contact.status else "It sends no heartbeat, so it may be dead or out of range."
            title, figure = "Receiver silent", f"{now - contact.heard:.0f} s"
        case _:
            title, figure = "No samples" if state == "no_samples" else "Receiver failed", ""
    return Headline(kind="dead", title=title, figure=figure, detail=f"{cause} {CARRY_ON}".strip())


def direction(guidance: Guidance | None, findings: Findings, quiet: bool) -> Headline:
    """The headline of a working receiver. `quiet` says that it has heard no pulse lately."""
    fixes = {fix.beacon: fix for fix in findings.fixes}
    unmarked = [fix for fix in findings.fixes if not fix.marked]
    fix = fixes.get(guidance.beacon or "") if guidance else None
    taped = [fix for fix in unmarked if fix.x is not None and fix.used]
    if (
        guidance
        and fix
        and not fix.marked
        and fix not in taped
        and guidance.mode not in ("listen", "field_line")
    ):
        return _to_fix(guidance, fix)
    if taped:
        return _by_tape(min(taped, key=lambda fix: fix.status != "located"), findings)
    if guidance and guidance.mode == "field_line" and not quiet and not (fix and fix.marked):
        return Headline(
            kind="signal",
            title="Follow the signal",
            figure=f"≈ {metres(guidance.distance)}" if guidance.distance is not None else "",
            detail=sentence(guidance.message),
            turn=guidance.turn,
            beacon=guidance.beacon,
        )
    if unmarked:
        names = ", ".join(fix.beacon for fix in unmarked)
        told = guidance.message if guidance and guidance.mode == "listen" else ""
        detail = f"Not marked yet: {names}. {sentence(told)}".strip()
        return Headline(kind="listening", title="No signal to follow", detail=detail)
    if fixes:
        return Headline(kind="done", title="All marked", detail="Listening for other beacons.")
    detail = "No beacon heard. The receiver is working." if quiet else "Heard a pulse. Waiting for more."
    return Headline(kind="listening", title="Listening", detail=detail)


def _to_fix(guidance: Guidance, fix: Fix) -> Headline:
    away = metres(guidance.distance) if guidance.distance is not None else ""
    if fix.status != "located":
        return Headline(
            kind="uncertain",
            title="Not sure yet",
            figure=f"≈ {away}" if away else "",
            detail=f"{sentence(guidance.message or fix.reason)} Could be off by {radius(fix)[1:]}.",
            turn=guidance.turn,
            beacon=fix.beacon,
        )
    if guidance.mode == "dig":
        detail = f"Within {radius(fix)[1:]}. Probe first."
        return Headline(kind="dig", title="Dig here", figure=depth(fix), detail=detail, beacon=fix.beacon)
    detail = f"{sentence(depth(fix))[:-1]}, {radius(fix)}"
    return Headline(
        kind="located", title="Located", figure=away, detail=detail, turn=guidance.turn, beacon=fix.beacon
    )


def _by_tape(fix: Fix, findings: Findings) -> Headline:
    """Without a position sensor an arrow would be a guess, so give what a tape can find."""
    place = f"x {fix.x:.2f}\ny {fix.y:.2f}"
    if fix.status != "located":
        detail = sentence(fix.reason)
        return Headline(
            kind="uncertain", title="Not sure yet", figure=place, detail=detail, beacon=fix.beacon
        )
    spot = complex(fix.x or 0.0, fix.y or 0.0)
    used = [point for point in findings.points if point.name in fix.used]
    tapes = sorted((abs(complex(point.pose.x, point.pose.y) - spot), point.name) for point in used)[:3]
    lengths = ", ".join(f"{length:.2f} m from {name}" for length, name in tapes)
    detail = f"{depth(fix)}, {radius(fix)}. {lengths}."
    return Headline(kind="dig", title="Dig at", figure=place, detail=detail, beacon=fix.beacon)


def alerts(name: str, contact: Contact, findings: Findings, now: float, clock: float) -> list[str]:
    """What limits a receiver. `now` is monotonic time and `clock` Unix time."""
    found = []
    gap = next((gap for gap in reversed(findings.gaps) if gap.receiver == name), None)
    if gap and 0 <= clock - gap.at < GAP_SHOWN_S:
        what = "restarted" if gap.restarted else "is back"
        found.append(f"The receiver {what} after a gap of {gap.duration:.1f} s.")
    if contact.doubled is not None and now - contact.doubled < QUIET_S:
        found.append(f"Two receivers are named {name}: give each its own receiver.name.")
    if (status := contact.status) and contact.state(now) == "ok":
        if status.clipping:
            found.append("The input is clipping: lift the antenna or lower the gain.")
        if status.pose_state in POSE_ALERTS:
            found.append(POSE_ALERTS[status.pose_state])
        found += map(sentence, [item.message for item in status.interference] + status.warnings)
    return found


def all_alerts(state: State) -> list[str]:
    resumed = ["This search was resumed: keep it, or begin a new search."] if state.findings.resumed else []
    return resumed + state.alerts + [text for receiver in state.receivers for text in receiver.alerts]


def status_line(state: State) -> str:
    """The state on one line, the most urgent first."""
    headlines = {f"{receiver.name}: ": receiver.headline for receiver in state.receivers}
    parts = [_spoken(label, headline) for label, headline in (headlines or {"": state.headline}).items()]
    fixes = state.findings.fixes
    counts = {
        "victims": len(fixes),
        "located": sum(fix.status == "located" for fix in fixes),
        "marked": sum(fix.marked for fix in fixes),
        "pulses": state.findings.pulses,
        "lost": sum(receiver.lost for receiver in state.receivers),
    }
    parts.append(", ".join(f"{name} {count}" for name, count in counts.items()))
    parts += [
        f"GNSS {r.status.pose_state}" for r in state.receivers if r.status and r.status.pose_state != "off"
    ]
    return " | ".join(parts)


def _spoken(label: str, headline: Headline) -> str:
    words = [headline.title.upper() if headline.kind in ("dead", "dig") else headline.title]
    words += headline.figure.split()
    if headline.turn is not None:
        side = "right" if headline.turn > 0 else "left"
        words.append("ahead" if abs(headline.turn) < 5 else f"{abs(headline.turn):.0f}° {side}")
    return label + " ".join(words)
