"""`avaloc locate` on a points file."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from avaloc.localizer import reasons, survey
from avaloc.localizer.estimation import Points, map_of_points, solve_all
from avaloc.localizer.output.fixes import report
from avaloc.localizer.points_file import PointsFile, read_points

from ..errors import InputError
from ..records import Fix, Pulse, Status
from ..settings import Settings
from ..terminal import note, progress
from .listening import StatusNotes
from .options import given_settings


class Solved(NamedTuple):
    fix: Fix
    rows: list[int]  # of the file
    points: Points | None  # None if no beacon was heard


def run(path: Path, settings: Settings, as_json: bool, plot: Path | None) -> int:
    file = read_points(path, settings.pose.columns)
    for warning in file.warnings():
        note(f"warning: {warning}")
    unread = list(file.table.unread_angles())
    solved: list[Solved] = []

    def fixes(advance: Callable[[float], None]) -> Iterator[Fix]:
        for one in (_from_captures if file.captures else _from_vectors)(file, settings, advance):
            reasons.doubt_attitude(one.fix, unread)
            if plot:
                solved.append(one)
            yield one.fix

    with progress("Locating") as advance:
        code = report(fixes(advance), as_json)
    if plot:
        _draw(plot, file, solved)
    return code


def _from_vectors(file: PointsFile, settings: Settings, advance: Callable[[float], None]) -> Iterator[Solved]:
    if unused := [name for name in given_settings() if name.startswith(("capture.", "detector.", "filter."))]:
        raise InputError(
            f"an option sets {unused[0]}, which is for captures, but {file.table.path} has vectors"
        )
    beacons = file.vectors()
    fixes = solve_all(beacons, settings.solver)
    for done, (fix, rows) in enumerate(zip(fixes, file.beacons.values(), strict=True), 1):
        advance(done / len(beacons))
        yield Solved(fix, rows, beacons[fix.beacon])


def _from_captures(
    file: PointsFile, settings: Settings, advance: Callable[[float], None]
) -> Iterator[Solved]:
    pulses = _detect(file, settings, advance)
    for name, rows in file.beacons.items():
        points = [survey.SurveyPoint(file.names[i], file.pose(i), pulses[file.captures[i]]) for i in rows]
        beacons = survey.sort_out(points)
        for heard in beacons:
            fix = survey.locate_heard(heard, settings.solver)
            if name:
                fix.beacon = name if len(beacons) == 1 else f"{name}/{fix.beacon}"
            yield Solved(fix, rows, heard.points)
        if not beacons:
            fix = Fix(beacon=name or "1", status="none", method=settings.solver.method)
            reasons.give(fix, [reasons.Reason.NOT_HEARD()], [])
            reasons.reject(fix, map(survey.withdrawal, points))
            yield Solved(fix, rows, None)


def _detect(
    file: PointsFile, settings: Settings, advance: Callable[[float], None]
) -> dict[Path, list[Pulse]]:
    """The pulses of each capture, through the flowgraph. Every capture is checked before the first is run."""
    from avaloc.hardware.captures import capture_source

    sources = {path: capture_source(replace(settings.capture, path=str(path))) for path in file.captures}
    for path, source in sources.items():
        try:
            with source:
                if source.info.channels < 3:
                    raise InputError(
                        f"{path}: has {source.info.channels} of the three channels that locating needs"
                    )
        except InputError as error:
            raise file.table.error(file.captures.index(path), str(error)) from None

    from avaloc.blocks.receiver import detect

    pulses: dict[Path, list[Pulse]] = {}
    notes = StatusNotes()
    standing = replace(settings, pose=Settings().pose)  # the file says where the antenna was

    def on_status(status: Status) -> None:
        notes(status)
        advance((len(pulses) + status.t * source.info.rate / (source.info.length or math.inf)) / len(sources))

    for path, source in sources.items():
        pulses[path] = detect(source, standing, on_status)
    return pulses


def _draw(path: Path, file: PointsFile, solved: list[Solved]) -> None:
    from avaloc.localizer.output.plot import MAX_PANELS, Panel, save_plot

    if len(solved) > MAX_PANELS:
        note(f"the plot shows the first {MAX_PANELS} of {len(solved)} beacons")
    panels = [
        Panel(
            fix,
            file.poses[rows],
            [file.names[i] for i in rows],
            map_of_points(points, fix) if points else None,
        )
        for fix, rows, points in solved[:MAX_PANELS]
    ]
    save_plot(path, panels)
