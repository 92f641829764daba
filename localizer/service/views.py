"""What the page and the terminal show. `State` is the body of GET /api/state."""

from typing import Literal

from msgspec import Struct, field

from avaloc.records import Beacon, Fix, Guidance, Note, Pose, PulseId, Record, Status
from avaloc.tones import Sound

from ..search import LastHeard
from .entries import Gap

Kind = Literal["dead", "wait", "listening", "signal", "uncertain", "located", "dig", "dig_at", "done"]
Verdict = Literal["pass", "fail", "pending", "unknown"]


class PointView(Struct, kw_only=True):
    name: str
    pose: Pose
    pulses: int
    state: Literal["accepted", "withdrawn", "set_aside"]
    reason: str = ""
    cause: str = ""  # the code of `reason`
    tape: int = 1
    height: float = 0.0  # of the antenna above the snow


class Finding(Struct):
    """One line of a check."""

    subject: str
    verdict: Verdict
    note: Note


class Check(Struct):
    """Of a beacon in the group check, or of a receiver in its self-test."""

    name: str
    verdict: Verdict
    lines: list[Finding]
    seconds_left: float = 0.0


class Findings(Struct, kw_only=True):
    """What follows from the journal alone."""

    fixes: list[Fix] = field(default_factory=list)
    beacons: list[Beacon] = field(default_factory=list)
    points: list[PointView] = field(default_factory=list)
    tape: int = 1  # which the next point goes on
    suggestion: tuple[float, float, float] | None = None  # where on it to measure next
    gaps: list[Gap] = field(default_factory=list)  # the latest
    pulses: int = 0
    hearings: dict[str, list[LastHeard]] = field(default_factory=dict)  # by beacon
    chosen: dict[str, str] = field(default_factory=dict)  # the victim by receiver, and under "" for all
    checks: list[Check] = field(default_factory=list)  # the group check
    staged: str = ""  # as in a Pulse, if any was
    began: float | None = None  # Unix time
    follows: str = ""  # the journal that was put aside for this one
    resumed: bool = False  # taken up from an earlier start, and nobody has confirmed it yet
    # Until somebody does: the victims that were not heard since, the marks from before, and the tapes.
    earlier: list[str] = field(default_factory=list)
    earlier_marks: list[str] = field(default_factory=list)
    earlier_tapes: list[int] = field(default_factory=list)
    fault: str = ""
    # By victim, pulses of each signal that is listed under that name. The nearest signal comes first.
    witnesses: dict[str, list[list[PulseId]]] = field(default_factory=dict)
    damaged: int = 0  # lines of the journal, beyond those that a power cut left incomplete
    dropped_marks: list[str] = field(default_factory=list)  # the names of stored marks that fit no victim

    def witnesses_of(self, name: str | None, receiver: str | None) -> list[PulseId]:
        """Of the signal that this receiver's searcher means."""
        signals = self.witnesses.get(name or "", [])
        own = [pulses for pulses in signals if any(pulse.receiver == receiver for pulse in pulses)]
        return next(iter(own or signals), [])

    def is_marked(self, fix: Fix) -> bool:
        return fix.marked and fix.beacon not in self.earlier_marks

    @property
    def sought(self) -> dict[str, Fix]:
        """The victims that guidance may lead to."""
        return {f.beacon: f for f in self.fixes if f.beacon not in self.earlier and not self.is_marked(f)}

    @property
    def taped(self) -> list[str]:
        """Those of them that a tape of this search has located."""
        return [
            name
            for name, fix in self.sought.items()
            if fix.tape and fix.tape not in self.earlier_tapes and fix.status == "located"
        ]

    def choice(self, receiver: str) -> str | None:
        return self.chosen.get(receiver, self.chosen.get(""))


class Headline(Struct, kw_only=True):
    """The one thing that a searcher needs to know now."""

    kind: Kind
    title: str
    figure: str = ""  # in the largest type
    detail: str = ""
    turn: float | None = None  # of the arrow, clockwise from the antenna's forward axis
    distance: float | None = None  # in that direction
    beacon: str | None = None
    code: str = ""  # which screen it is, whatever the language
    offers: list[str] = field(default_factory=list)  # buttons: mark, tape
    sound: Sound | None = None


class VictimView(Struct, kw_only=True):
    beacon: str
    look: Literal["current", "silent", "uncertain", "none", "marked", "earlier"]
    title: str
    detail: str
    marked: bool
    silent_s: float | None  # since its last pulse; None if that was before the localizer started


class ReceiverView(Struct, kw_only=True):
    name: str
    state: str  # as in Status, or "silent"
    silent_s: float
    pulse_age_s: float | None
    lost: int  # pulses that it sent and that never arrived
    status: Status | None
    guidance: Guidance | None
    headline: Headline
    alerts: list[str]
    self_test: Check | None = None


class Measuring(Struct):
    name: str
    done: float  # 0 to 1
    pulses: int


class State(Record, kw_only=True, tag="state"):
    now: float  # Unix time
    headline: Headline  # of the first receiver, or of having none
    receivers: list[ReceiverView]
    findings: Findings
    measuring: Measuring | None
    alerts: list[str]
    malformed: int
    last_malformed: str
    backlog: int  # entries that the solver has yet to take
    journal: str | None
    staged: str = ""  # the warning that the signals are not real
    victims: list[VictimView] = field(default_factory=list)
    unstored: int = 0  # actions that a crash would lose
    antenna_height_m: float = 0.0  # as set
    details: list[str] = field(default_factory=list)  # of faults, in English, for a technician
