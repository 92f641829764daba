"""What a journal holds, and what an operator can ask for. docs/service.md describes every key."""

from typing import Annotated, Any

from msgspec import Meta, field

from avaloc.errors import InputError
from avaloc.records import Name, Pose, Pulse, Record, Seconds, Text

MAX_POINT_PULSES = 200

PointName = Annotated[str, Meta(min_length=1, max_length=40)]


class Refused(InputError):
    """An action that does not suit the present state."""


class Stamped(Record, kw_only=True):
    at: Seconds = 0.0  # Unix time


class Header(Stamped, kw_only=True, tag="journal"):
    """Opens a journal, and is repeated whenever a person starts the localizer on it again."""

    avaloc: Name = ""
    settings: dict[str, Any] = field(default_factory=dict)  # the tables that the fixes depend on
    follows: Text = ""  # the journal that was put aside for this one


class Gap(Stamped, kw_only=True, tag="gap"):
    """A receiver was not heard for a while; `at` is when it returned."""

    receiver: Name
    duration: Seconds
    restarted: bool = False


class Point(Stamped, kw_only=True, tag="point"):
    """A tape-measured point with what was heard there. It replaces any point of the same name."""

    name: PointName
    pose: Pose
    pulses: Annotated[list[Pulse], Meta(max_length=MAX_POINT_PULSES)]


class Move(Stamped, kw_only=True, tag="move"):
    """Corrects the coordinates of a point."""

    name: PointName
    pose: Pose


class Remove(Stamped, kw_only=True, tag="remove"):
    name: PointName


class Mark(Stamped, kw_only=True, tag="mark"):
    beacon: Name
    marked: bool = True


class Keep(Stamped, kw_only=True, tag="keep"):
    """The operator confirms that a resumed search is still the current one."""


class Measure(Stamped, kw_only=True, tag="measure"):
    """Asks for a Point."""

    pose: Pose
    name: PointName | None = None  # by default the next of P1, P2, ...
    receiver: Name | None = None  # needed only among several


class NewSearch(Stamped, kw_only=True, tag="new_search"):
    """Asks to put the journal aside and to forget every victim."""


Entry = Header | Pulse | Gap | Point | Move | Remove | Mark | Keep
Action = Measure | Move | Remove | Mark | Keep | NewSearch
