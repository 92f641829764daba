"""`avaloc operate`: what the page does, from a terminal."""

import contextlib
import functools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import click
import msgspec

from avaloc.localizer.output import wording
from avaloc.localizer.output.language import Phrasebook
from avaloc.localizer.service import access, entries
from avaloc.localizer.service.client import request
from avaloc.localizer.service.views import Check, PointView, State

from ..errors import AvalocError
from ..records import Pose
from ..settings import Settings
from ..terminal import note, say, say_json
from .field import with_default_journal
from .options import json_option, stacked, with_settings


@dataclass
class _Remote:
    url: str
    as_json: bool

    def show(self, action: entries.Action | None = None) -> None:
        state = request(self.url, action)
        if self.as_json:
            say_json(state)
            return
        findings = state.findings
        say(wording.status_line(state))
        for point in findings.points:
            say(_point_line(point))
        for fix in findings.fixes:
            say(wording.summary(fix))
        if findings.points and findings.suggestion:
            say("measure next at x {:.1f} y {:.1f} z {:.1f} m".format(*findings.suggestion))
        for text in wording.all_alerts(state):
            note(f"warning: {text}")

    def judge(self, checks: list[Check], code: str) -> int:
        """Print them, and give the exit code."""
        words = Phrasebook()
        for check in checks:
            if self.as_json:
                say_json(check)
                continue
            say(words(code, name=check.name, verdict=words(f"verdict_{check.verdict}")))
            for line in check.lines:
                say(f"  {line.subject.replace('_', ' ')}: {line.verdict}, {words(line.note)}")
        return 0 if checks and all(check.verdict == "pass" for check in checks) else AvalocError.exit_code


def _point_line(point: PointView) -> str:
    pose, verdict = point.pose, point.state.replace("_", " ")
    detail = point.reason or f"{point.pulses} pulses"
    place = f"x {pose.x:g} y {pose.y:g} z {pose.z:g} m on tape {point.tape}"
    return f"point {point.name}: {verdict}, {place}, {detail}"


def _number(text: str) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(value := float(text.replace(",", ".").replace("−", "-"))):
            return value
    raise ValueError(f"'{text}' is not a number")


_place = stacked(
    *(click.argument(axis, type=_number) for axis in "xyz"),
    click.option(
        "--heading", type=_number, metavar="DEG", help="Of the antenna, clockwise from the y axis [0]."
    ),
    click.option("--height", type=_number, metavar="M", help="Above the snow [search.antenna_height_m]."),
    click.option("--pitch", type=_number, metavar="DEG", help="Nose up [0]."),
    click.option("--roll", type=_number, metavar="DEG", help="Right side down [0]."),
)
_NEGATIVE_NUMBERS = {"ignore_unknown_options": True}  # or -1.5 would be taken for an option


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _with_remote(function: Callable[..., int | None]) -> Callable[..., int | None]:
    """Add the options that find the localizer, and pass it as `remote`. Put it next to the function."""

    @click.option("--url", envvar="AVALOC_URL", metavar="LINK",
                  help="The link that it printed, or $AVALOC_URL [from the settings].")  # fmt: skip
    @json_option
    @with_settings
    @functools.wraps(function)
    def wrapper(settings: Settings, url: str | None, as_json: bool, **arguments: Any) -> int | None:
        serve = with_default_journal(settings).serve
        host = "localhost" if access.is_wildcard(serve.host) else serve.host
        return function(
            _Remote(url or access.link(host, serve.port, access.known_token(serve)), as_json), **arguments
        )

    return wrapper


@click.group()
def command() -> None:
    """Measure points and mark victims in a running localizer. Each command prints the state after it."""


@command.command()
@_with_remote
def status(remote: _Remote) -> None:
    """Show guidance, points, victims and warnings."""
    remote.show()


@command.command(context_settings=_NEGATIVE_NUMBERS)
@_place
@click.option("--name", help="Of the point [P1, P2, ...]. A name in use is measured again.")
@click.option("--receiver", help="Which one measures, among several.")
@click.option("--tape", type=click.IntRange(1, 99), help="Its number [the last, or after a mark a new one].")
@_with_remote
def measure(
    remote: _Remote,
    name: str | None,
    receiver: str | None,
    tape: int | None,
    height: float | None,
    **place: Any,
) -> None:
    """Listen at a point, X Y Z in metres. Hold the antenna still."""
    remote.show(
        entries.Measure(pose=Pose(**_given(place)), name=name, receiver=receiver, tape=tape, height=height)
    )


@command.command(context_settings=_NEGATIVE_NUMBERS)
@click.argument("name")
@_place
@_with_remote
def move(remote: _Remote, name: str, height: float | None, **place: Any) -> None:
    """Correct a point's coordinates, keeping what was heard there."""
    poses = {point.name: point.pose for point in request(remote.url).findings.points}
    pose = msgspec.structs.replace(poses.get(name, Pose(x=0, y=0, z=0)), **_given(place))
    remote.show(entries.Move(name=name, pose=pose, height=height))


@command.command()
@click.argument("name")
@_with_remote
def remove(remote: _Remote, name: str) -> None:
    """Remove a point."""
    remote.show(entries.Remove(name=name))


@command.command()
@click.argument("victim")
@click.option("--receiver", help="Whose searcher found the victim [the nearest].")
@_with_remote
def mark(remote: _Remote, victim: str, receiver: str | None) -> None:
    """Mark a victim as found, so that guidance goes to the next."""
    remote.show(entries.Mark(beacon=victim, receiver=receiver))


@command.command()
@click.argument("victim")
@_with_remote
def unmark(remote: _Remote, victim: str) -> None:
    """Take a mark back."""
    remote.show(entries.Mark(beacon=victim, marked=False))


@command.command()
@click.argument("victim", required=False)
@click.option("--receiver", help="Whose choice it is [everyone's].")
@_with_remote
def choose(remote: _Remote, victim: str | None, receiver: str | None) -> None:
    """Go to this victim. With none named, go to the nearest."""
    remote.show(entries.Choose(beacon=victim, receiver=receiver))


@command.command()
@_with_remote
def group_check(remote: _Remote) -> int:
    """Judge each beacon that has been within 1 m. Exits with 1 unless all pass."""
    state = request(remote.url)
    for text in filter(None, [state.staged, "" if state.findings.checks else "no beacon was heard"]):
        note(f"warning: {text}")
    return remote.judge(
        [c for c in state.findings.checks if c.name not in state.findings.earlier], "beacon_is"
    )


@command.command()
@click.option("--receiver", help="Which one, among several.")
@_with_remote
def self_test(remote: _Remote, receiver: str | None) -> int:
    """Prove the channels and sensors: turn the antenna near a beacon. Exits with 1 unless it passes."""

    def result(state: State) -> list[Check]:
        return [
            view.self_test for view in state.receivers if view.self_test and receiver in (None, view.name)
        ]

    checks = result(request(remote.url, entries.SelfTest(receiver=receiver)))
    note(Phrasebook()("self_test_help"))
    while any(check.seconds_left for check in checks):
        time.sleep(0.5)
        checks = result(request(remote.url))
    return remote.judge(checks, "self_test_is")


@command.command()
@_with_remote
def keep(remote: _Remote) -> None:
    """Confirm that a resumed search is still the current one."""
    remote.show(entries.Keep())


@command.command()
@click.confirmation_option(prompt="Forget every victim and point, and put the journal aside?")
@_with_remote
def new_search(remote: _Remote) -> None:
    """Begin a new search."""
    remote.show(entries.NewSearch())
