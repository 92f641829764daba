"""What a journal holds, and what an operator can ask for. docs/service.md describes every key."""

from typing import Annotated, Any, NamedTuple

from msgspec import Meta, field

from avaloc.errors import InputError
from avaloc.records import Metres, Name, Pose, Pulse, PulseId, Record, Seconds, Text

from ..output.language import Phrasebook, note

MAX_POINT_PULSES = 200

PointName = Annotated[str, Meta(min_length=1, max_length=40)]
TapeNumber = Annotated[int, Meta(ge=1, le=1_000_000)]
# Pulses that a victim sent. They say whom an entry means: names depend on every line before it.
Witnesses = Annotated[list[PulseId], Meta(max_length=MAX_POINT_PULSES)]


class Refused(InputError):
    """An action that does not suit the present state."""

    def __init__(self, code: str, /, **values: Any) -> None:
        self.note = note(f"refused_{code}", **values)
        super().__init__(Phrasebook()(self.note))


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
    tape: TapeNumber = 1  # each has coordinates of its own
    height: Metres | None = None  # of the antenna above the snow; else search.antenna_height_m


class Move(Stamped, kw_only=True, tag="move"):
    """Corrects the coordinates of a point."""

    name: PointName
    pose: Pose
    height: Metres | None = None  # else it stays as it was


class Remove(Stamped, kw_only=True, tag="remove"):
    name: PointName


class Mark(Stamped, kw_only=True, tag="mark"):
    beacon: Name
    marked: bool = True
    receiver: Name | None = None  # whose searcher found the victim; by default the nearest
    pulses: Witnesses = field(default_factory=list)


class Unmark(Mark, kw_only=True, tag="unmark"):
    """Repeats a Mark that takes a mark back, since losing that line would hide a victim."""


class Choose(Stamped, kw_only=True, tag="choose"):
    """Which victim to go to."""

    beacon: Name | None = None  # None leaves it to the guidance
    receiver: Name | None = None  # whose choice it is; None for all
    pulses: Witnesses = field(default_factory=list)


class Keep(Stamped, kw_only=True, tag="keep"):
    """The operator confirms that a resumed search is still the current one."""


class Measure(Stamped, kw_only=True, tag="measure"):
    """Asks for a Point."""

    pose: Pose
    name: PointName | None = None  # by default the next of P1, P2, ...
    receiver: Name | None = None  # needed only among several
    tape: TapeNumber | None = None  # by default the last one, or after a mark a new one
    height: Metres | None = None


class NewSearch(Stamped, kw_only=True, tag="new_search"):
    """Asks to put the journal aside and to forget every victim."""


class SelfTest(Stamped, kw_only=True, tag="self_test"):
    """Asks to prove a receiver's channels and sensors."""

    receiver: Name | None = None


class Damage(NamedTuple):
    """Stands for a line of the journal that could not be read."""

    is_cut: bool  # it merely ends early, as after a power cut


Entry = Header | Pulse | Gap | Point | Move | Remove | Mark | Unmark | Choose | Keep
Action = Measure | Move | Remove | Mark | Choose | Keep | NewSearch | SelfTest
