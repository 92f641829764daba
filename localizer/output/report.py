"""A search on one HTML page that needs no script and no other file."""

import html
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from avaloc import __version__
from avaloc.records import Beacon, Fix

from ..service.entries import Choose, Entry, Gap, Header, Keep, Mark, Move, Point, Remove, Unmark
from ..service.session import Session
from . import svg_map, wording

_STYLE = """
body { max-width: 60rem; margin: 2rem auto; padding: 0 1rem; font: 16px/1.4 system-ui, sans-serif; }
svg { display: block; border: 1px solid; } figure { margin: 0 0 1rem; break-inside: avoid; }
.close { display: grid; grid-template-columns: repeat(auto-fill, minmax(18rem, 1fr)); gap: 0 1rem; }
td:not(:last-child) { white-space: nowrap; }
table { font-size: 14px; border-collapse: collapse; }
th, td { padding: 0.3rem 1rem 0.3rem 0; text-align: left; }
strong { display: block; padding: 0.6rem; font-size: 1.3rem; color: #fff; background: #7a00a3; }
td { border-top: 1px solid #999; vertical-align: top; }
"""


@dataclass
class Times:
    """Unix times, by victim."""

    heard: dict[str, float] = field(default_factory=dict)
    located: dict[str, float] = field(default_factory=dict)


def event(entry: Entry) -> str:
    """An entry as a line of the report's log, or nothing if it does not belong there."""
    match entry:
        case Header():
            return f"localizer started (avaloc {entry.avaloc})"
        case Gap():
            restart = ", restarted" if entry.restarted else ""
            return f"receiver {entry.receiver} back after {entry.duration:.1f} s{restart}"
        case Mark() if not isinstance(entry, Unmark):
            return f"victim {entry.beacon} {'marked' if entry.marked else 'unmarked'}"
        case Choose():
            return f"victim {entry.beacon} chosen" if entry.beacon else "choice of victim taken back"
        case Keep():
            return "resumed search confirmed"
        case Point() | Move():
            verb, pose = "measured at" if isinstance(entry, Point) else "moved to", entry.pose
            return f"point {entry.name} {verb} x {pose.x:g} y {pose.y:g} z {pose.z:g} m"
        case Remove():
            return f"point {entry.name} removed"
    return ""


def render(
    session: Session, name: str, log: Sequence[tuple[float, str]], warnings: Sequence[str], times: Times
) -> str:
    findings = session.findings()
    beacons = {beacon.beacon: beacon for beacon in findings.beacons}
    tracks = session.tracks.copy()
    began = f"Begun {_utc(findings.began)} UTC. " if findings.began else ""
    staged = wording.staging(findings.staged)
    events = [
        *log,
        *((at, f"victim {name} first heard") for name, at in times.heard.items()),
        *((at, f"victim {name} located") for name, at in times.located.items()),
    ]
    close_ups = [
        _figure(
            svg_map.draw(
                svg_map.Sketch(findings, tracks, {}, fix.beacon, session.error_map(fix.beacon)),
                400,
                360,
                close=True,
            ),
            f"Victim {fix.beacon}, with its 95 % ellipse. Darker purple fits the data better.",
        )
        for fix in findings.fixes
        if fix.x is not None
    ]
    points = [
        (
            p.name,
            p.tape,
            f"{p.pose.x:g}, {p.pose.y:g}, {p.pose.z:g}",
            p.pulses,
            p.state.replace("_", " "),
            p.reason,
        )
        for p in findings.points
    ]
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        _tag("title", f"{staged} Search report: {name}".strip()),
        f"<style>{_STYLE}</style><h1>Search report</h1>",
        _tag("strong", f"{staged}: these signals came from no live antenna") if staged else "",
        _tag("p", f"{name}. {began}Pulses: {findings.pulses}. Victims: {len(findings.fixes)}."),
        *(_tag("p", f"Warning: {warning}") for warning in warnings),
        _table(
            "Victims",
            (
                "Victim",
                "Status",
                "x, y (m)",
                "95 % radius",
                "Depth",
                "Latitude, longitude",
                "Signal",
                "Notes",
            ),
            [_victim(fix, beacons.get(fix.beacon)) for fix in findings.fixes],
        ),
        _table(
            "Times (UTC)",
            ("Victim", "First signal", "First located", "Time to the fix"),
            [_times(fix.beacon, times) for fix in findings.fixes],
        ),
        "<h2>Map</h2>",
        _figure(svg_map.draw(svg_map.Sketch(findings, tracks), 900, 560), "The whole search, in metres."),
        f'<div class="close">{"".join(close_ups)}</div>',
        _table("Points", ("Point", "Tape", "x, y, z (m)", "Pulses", "Verdict", "Reason"), points),
        _table(
            "Log",
            ("Time (UTC)", "Event"),
            [(_utc(at), text) for at, text in sorted(events, key=lambda item: item[0])],
        ),
        _tag("p", f"Made by avaloc {__version__}, which is uncertified research equipment."),
        "</html>\n",
    ]
    return "\n".join(parts)


def _victim(fix: Fix, beacon: Beacon | None) -> Sequence[str]:
    return (
        fix.beacon,
        ("no position" if fix.status == "none" else fix.status) + ", marked" * fix.marked,
        "" if fix.x is None else f"{fix.x:.2f}, {fix.y:.2f}" + (f" on tape {fix.tape}" if fix.tape else ""),
        "" if fix.x is None else wording.radius(fix),
        "" if fix.x is None else wording.depth(fix),
        "" if fix.lat is None else f"{fix.lat:.7f}, {fix.lon:.7f}",
        f"{beacon.freq_hz:.0f} Hz, {beacon.duration * 1000:.0f} ms" if beacon else "",
        "; ".join(filter(None, [fix.reason, *fix.warnings])),
    )


def _times(name: str, times: Times) -> Sequence[str]:
    heard, located = times.heard.get(name), times.located.get(name)
    span = "" if heard is None or located is None else f"{located - heard:.0f} s"
    return name, "" if heard is None else _utc(heard), "never" if located is None else _utc(located), span


def _utc(unix: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(unix))


def _tag(name: str, text: object) -> str:
    return f"<{name}>{html.escape(str(text))}</{name}>"


def _figure(svg: str, caption: str) -> str:
    return f"<figure>{svg}{_tag('figcaption', caption)}</figure>"


def _table(title: str, columns: Iterable[str], rows: Sequence[Iterable[object]]) -> str:
    if not rows:
        return ""
    cells = [
        [_tag("th", column) for column in columns],
        *([_tag("td", cell) for cell in row] for row in rows),
    ]
    lines = "\n".join(f"<tr>{''.join(row)}</tr>" for row in cells)
    return f"{_tag('h2', title)}<table>{lines}</table>"
