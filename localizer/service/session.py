"""One search, as a pure function of its journal entries."""

from collections import Counter, deque
from dataclasses import dataclass, field
from typing import NamedTuple

from msgspec.structs import replace

from avaloc.records import Beacon, Fix, Guidance, Motion, Pose, Pulse, PulseId
from avaloc.settings import Settings

from .. import reasons
from ..guidance.advice import Advice
from ..search import Search
from ..tracker import same_beacon
from ..tracker.fused_track import FusedTrack
from .entries import Choose, Damage, Entry, Gap, Header, Keep, Mark, Move, Point, Remove
from .group_check import check_beacon
from .sequence import SequenceTracker
from .tape import ErrorMap, Tape, Taped
from .views import Findings

MAX_TRACK_POSES = 2000
MAX_GAPS = 20

_TAPE_WITNESSES = 40  # pulses, of several points
_NAMING_PULSES = 8

Victim = FusedTrack | Taped  # the latter if only the points of a tape have heard it


@dataclass
class Tracks:
    """Where each run of each receiver has been. A long search keeps fewer poses per metre."""

    legs: dict[tuple[str, str], list[Pose]] = field(default_factory=dict)
    spacing_m: float = 0.2

    def add(self, leg: tuple[str, str], pose: Pose) -> None:
        poses = self.legs.setdefault(leg, [])
        if poses and abs(complex(pose.x - poses[-1].x, pose.y - poses[-1].y)) < self.spacing_m:
            return
        poses.append(pose)
        if len(poses) > 2 and sum(map(len, self.legs.values())) > MAX_TRACK_POSES:
            self.legs = {name: poses[::2] for name, poses in self.legs.items()}
            self.spacing_m *= 2

    def copy(self) -> list[list[Pose]]:
        return [poses.copy() for poses in self.legs.values()]


class Latest(NamedTuple):
    """What a receiver last said of itself."""

    run: str
    t: float
    pose: Pose | None = None
    motion: Motion | None = None


@dataclass
class _Earlier:
    """What a search held when a person started the localizer on it again."""

    pulses: dict[str, int] = field(default_factory=dict)  # by beacon
    marks: set[str] = field(default_factory=set)
    tapes: set[int] = field(default_factory=set)


class Session:
    def __init__(self, settings: Settings) -> None:
        self.search = Search(settings)
        self.tapes: dict[int, Tape] = {}
        self.tracks = Tracks()
        self.sequences = SequenceTracker()  # for a localizer that takes this session from a checkpoint
        self._settings = settings
        self._senders: dict[PulseId, FusedTrack] = {}  # of the points' pulses
        self._tape_marks: set[PulseId] = set()  # pulses of marked beacons that only the points have heard
        self._dropped_marks: list[str] = []
        self._damaged = 0  # lines
        self._last_tape = 1
        self._marked_since: set[str] = set()  # the last point; the next victim then needs a tape of its own
        self._chosen: dict[str, Victim] = {}
        self._runs: dict[str, str] = {}  # of each receiver's last pulse
        self._gaps: deque[Gap] = deque(maxlen=MAX_GAPS)
        self._pulses = 0
        self._header: Header | None = None
        self._earlier: _Earlier | None = None
        self._staged = self._fault = ""

    def apply(self, entry: Entry | Damage) -> None:
        try:
            self._apply(entry)
        except Exception as error:  # it is in the journal, so raising would end every restart too
            self._fault = f"An entry could not be used ({type(error).__name__}: {error})."

    def _apply(self, entry: Entry | Damage) -> None:
        match entry:
            case Pulse():
                self._pulses, self._staged = self._pulses + 1, self._staged or entry.staged
                self._runs[entry.receiver] = entry.run
                self.sequences.admit(entry)
                self.search.add(entry)
                if pose := self.search.place_of(entry):
                    self.tracks.add((entry.receiver, entry.run), pose)
            case Point() | Move() | Remove():
                self._measure(entry)
            case Mark():
                self._mark(entry)
            case Choose():
                self._choose(entry)
            case Damage():
                self._damaged += 0 if entry.is_cut else 1
                self.search.victims.former_names.is_counting = False
            case Gap():
                self._gaps.append(entry)
            case Header():
                self._start(entry)
            case Keep():
                self._earlier = None

    def _start(self, header: Header) -> None:
        fixes, beacons, _ = self._merged()
        if fixes or self.tapes:
            marks = {fix.beacon for fix in fixes if fix.marked}
            self._earlier = _Earlier({b.beacon: b.pulses for b in beacons}, marks, set(self.tapes))
        else:
            self._header, self._earlier = header, None
        self._chosen = {}
        if not self._damaged:  # the localizer that wrote on lacked the cut lines too, and counted as we do
            self.search.victims.former_names.is_counting = True

    def _measure(self, entry: Point | Move | Remove) -> None:
        if isinstance(entry, Point):
            self.tapes.setdefault(entry.tape, Tape(self._settings, entry.tape))
            self._last_tape, self._marked_since = entry.tape, set()
            for pulse in entry.pulses:
                heard = pulse.id._replace(run=pulse.run or self._runs.get(pulse.receiver, ""))
                if sender := self.search.victims.sender([heard]):
                    self._senders[pulse.id] = sender
        tapes = (tape.after(entry) for tape in self.tapes.values())
        self.tapes = {tape.number: tape for tape in tapes if tape.points}

    def _mark(self, mark: Mark) -> None:
        victims, meant = self.search.victims, self._meant(mark)
        if not mark.marked:
            self._dropped_marks = [name for name in self._dropped_marks if name != mark.beacon]
            # Where it is in doubt whose mark was taken back, none of them may keep one.
            meant = meant or [*victims.entries.values(), *self._taped()]
        elif len(meant) > 1:
            meant = [*victims.at_hand(victim for victim in meant if isinstance(victim, FusedTrack))[:1]]
        if mark.marked and not meant and mark.beacon not in self._dropped_marks:
            self._dropped_marks.append(mark.beacon)
        for victim in meant:
            if isinstance(victim, FusedTrack):
                (victims.mark if mark.marked else victims.unmark)(victim)
            else:
                (self._tape_marks.update if mark.marked else self._tape_marks.difference_update)(
                    victim.pulses
                )
            name = self._name_of(victim) or ""
            (self._marked_since.add if mark.marked else self._marked_since.discard)(name)
            self._chosen = {key: other for key, other in self._chosen.items() if self._name_of(other) != name}
            if self._earlier:
                self._earlier.marks.discard(name)

    def _choose(self, choice: Choose) -> None:
        self._chosen = {
            key: other for key, other in self._chosen.items() if choice.receiver not in (None, key)
        }
        if choice.beacon and len(meant := self._meant(choice)) == 1:
            self._chosen[choice.receiver or ""] = meant[0]

    def _meant(self, entry: Mark | Choose) -> list[Victim]:
        """Whom it may mean: the sender of its pulses, or else whoever may have borne its name."""
        victims = self.search.victims
        if entry.pulses:
            taped = (one for one in self._taped() if not set(entry.pulses).isdisjoint(one.pulses))
            victim = victims.sender(entry.pulses) or next(taped, None)
            return [victim] if victim else []
        if bearers := victims.former_names.bearers(entry.beacon or ""):
            return [*bearers]
        if not victims.former_names.is_counting:
            return []
        return [*victims.find(entry.beacon or "")] or [
            one for one in self._taped() if one.name == entry.beacon
        ]

    def _taped(self) -> list[Taped]:
        return [one for tape in self.tapes.values() for one in tape.found()]

    def _name_of(self, victim: Victim) -> str | None:
        """A tape's beacon is the victim of the walk that sent most of its latest pulses."""
        victims = self.search.victims
        if isinstance(victim, FusedTrack):
            return victims.name_of(victim)
        names = (victims.name_of(self._senders.get(pulse)) for pulse in victim.pulses[:_NAMING_PULSES])
        return next((name for name, _ in Counter(filter(None, names)).most_common(1)), victim.name)

    def _witnesses(self, name: str, taped: dict[str, Taped]) -> list[list[PulseId]]:
        walked = [entry.witnesses for entry in self.search.victims.find(name)]
        return walked or [taped[name].pulses[:_TAPE_WITNESSES]]

    def findings(self) -> Findings:
        fixes, beacons, taped = self._merged()
        earlier, peaks = self._earlier or _Earlier(), self.search.peaks()
        is_over = self._last_tape in self.tapes and (self._marked_since or self._last_tape in earlier.tapes)
        findings = Findings(
            fixes=fixes,
            beacons=beacons,
            points=[view for tape in self.tapes.values() for view in tape.views()],
            tape=max(self.tapes) + 1 if is_over else self._last_tape,
            gaps=list(self._gaps),
            pulses=self._pulses,
            hearings=self.search.hearings(),
            chosen={key: name for key, victim in self._chosen.items() if (name := self._name_of(victim))},
            checks=[
                check_beacon(beacon, peaks[beacon.beacon]) for beacon in beacons if beacon.beacon in peaks
            ],
            staged=self._staged,
            began=self._header.at if self._header else None,
            follows=self._header.follows if self._header else "",
            resumed=self._earlier is not None,
            earlier=[b.beacon for b in beacons if earlier.pulses.get(b.beacon) == b.pulses],
            earlier_marks=sorted(earlier.marks),
            earlier_tapes=sorted(earlier.tapes),
            fault=self._fault,
            witnesses={fix.beacon: self._witnesses(fix.beacon, taped) for fix in fixes},
            damaged=self._damaged,
            dropped_marks=list(self._dropped_marks),
        )
        if tape := self.tapes.get(findings.tape):
            sought = findings.sought.items()
            findings.suggestion = tape.suggestion(
                [taped[name].fix.beacon for name, f in sought if f.tape == tape.number]
            )
        return findings

    def guidance(self, receiver: str, latest: Latest, findings: Findings) -> Guidance:
        pose, motion = latest.pose, self._motion(receiver, latest)
        guidance = self.search.guidance(
            receiver, pose, latest.t, motion, among=findings.sought, chosen=findings.choice(receiver)
        )
        if guidance.advice == Advice.FINE and guidance.beacon in findings.taped:  # that search is over
            Advice.FIELD_LINE.give(guidance)
        return guidance

    def antenna(self, receiver: str, latest: Latest) -> Pose | None:
        motion = self._motion(receiver, latest)
        return self.search.antenna(receiver, latest.pose, latest.t, motion) if latest.pose or motion else None

    def _motion(self, receiver: str, latest: Latest) -> Motion | None:
        """A restarted receiver's steps do not carry on from the last run's."""
        return latest.motion if self._runs.get(receiver, latest.run) == latest.run else None

    def error_map(self, name: str) -> ErrorMap | None:
        fixes, _, taped = self._merged()
        fix = next((fix for fix in fixes if fix.beacon == name), None)
        if fix and fix.tape:
            return self.tapes[fix.tape].error_map(taped[name].fix.beacon)
        return self.search.error_map(name) if fix else None

    def _merged(self) -> tuple[list[Fix], list[Beacon], dict[str, Taped]]:
        """Each beacon's best fix, from the walk or from a tape, and what that tape has of the beacon."""
        fixes = {fix.beacon: fix for fix in self.search.fixes()}
        beacons = {beacon.beacon: beacon for beacon in self.search.beacons()}
        live, taped, earlier = list(beacons.values()), {}, self._earlier or _Earlier()
        unheard = {b.beacon for b in live if earlier.pulses.get(b.beacon) == b.pulses}

        def rank(name: str, fix: Fix) -> tuple[bool, bool, int, float]:
            """Hearing a beacon again does not show that it still lies by an earlier tape."""
            return fix.x is None, fix.tape in earlier.tapes and name not in unheard, *_doubt(fix)

        for tape in self.tapes.values():
            taken = set()
            for one in tape.found():
                name = self._name_of(one) or one.name
                name = one.name if name in taken else name  # two on one tape are two
                taken.add(name)
                rival = fixes.get(name)
                if rival is None or rank(name, one.fix) <= rank(name, rival):
                    marked = rival.marked if rival else not self._tape_marks.isdisjoint(one.pulses)
                    may_be = rival.may_be if rival else [b.beacon for b in live if same_beacon(b, one.beacon)]
                    fix = replace(one.fix, beacon=name, marked=marked)
                    fixes[name] = reasons.may_be(fix, may_be)
                    beacons.setdefault(name, replace(one.beacon, beacon=name, may_be=may_be))
                    taped[name] = one
        return list(fixes.values()), list(beacons.values()), taped


def _doubt(fix: Fix) -> tuple[int, float]:
    return ("located", "uncertain", "none").index(fix.status), fix.radius95 or 0.0
