"""One transmitter, as every receiver has heard it."""

import math
from collections import deque
from dataclasses import dataclass, field

from msgspec.structs import replace

from avaloc.records import Beacon, Fix, Flag, Pulse, PulseId

from ..estimation import AntennaPose, Rig, Target, rough_range, to_records
from .doubt import Doubt
from .online import Tracker
from .reception import Reception
from .site import Site
from .summary import doubted

WORLD = ""  # the frame of every receiver that has a position

_KNOWN_PULSES = 128  # by which a stored action finds its victim, however far the solver lagged
_FIRST_WITNESSES = 3
_LAST_WITNESSES = 10  # more lines than a damaged block of 4 KiB takes


@dataclass(eq=False)
class Run:
    """One receiver between two restarts."""

    receiver: str
    offset: float  # from its clock to the search's
    last: Pulse
    rig: Rig
    # When the latest mixtures of pulses came that went to no beacon.
    blends: deque[float] = field(default_factory=lambda: deque(maxlen=4))
    tracker: Tracker = field(default_factory=Tracker)

    @property
    def frame(self) -> str:
        return WORLD if self.rig.is_placed or not self.rig.steps else self.receiver

    def is_blended(self, since: float, times: int = 1) -> bool:
        return sum(t > since for t in self.blends) >= times


@dataclass(eq=False)
class FusedTrack:
    serial: int
    targets: dict[str, Target]  # by frame
    run: Run  # which heard it last
    reception: Reception  # that run's
    latest: Pulse
    name: str = ""  # in the list, which it may share with others that are likely the same
    own_name: str = ""  # none until it first needs one
    receptions: dict[Run, Reception] = field(default_factory=dict)  # the latest comes last
    rivals: set[int] = field(default_factory=set)  # heard beside it, and so surely other transmitters
    heir: "FusedTrack | None" = None  # into which it was merged
    pulses: int = 0
    peak_t: float = 0.0  # the strongest field, if any pulse came in tesla
    staged: str = ""
    marked: bool = False
    antenna: AntennaPose | None = None  # at the `latest` pulse
    first_ids: list[PulseId] = field(default_factory=list)
    latest_ids: deque[PulseId] = field(default_factory=lambda: deque(maxlen=_KNOWN_PULSES))
    _fix: Fix | None = None  # kept from when it was last asked for, until the next pulse

    @property
    def target(self) -> Target:
        """The one that gives the fix."""
        return min(self.targets.values(), key=rank)

    def target_of(self, run: Run | None) -> Target:
        return self.targets.get(run.frame if run else WORLD, self.targets[WORLD])

    @property
    def is_unresolved(self) -> bool:
        return all(reception.trace.is_rough for reception in self.receptions.values() or [self.reception])

    @property
    def heard_at(self) -> float:
        """On the search's clock."""
        return self.latest.t + self.run.offset

    @property
    def distance(self) -> float:
        """From whoever heard it last: level, if its place is known."""
        seen = self.fix().relative
        return math.hypot(seen.right, seen.forward) if seen else rough_range(self.latest)

    @property
    def witnesses(self) -> list[PulseId]:
        """Pulses by which it is known again, the latest first."""
        ids = [*self.first_ids, *list(self.latest_ids)[-_LAST_WITNESSES:]]
        return list(dict.fromkeys(reversed(ids)))

    def has_sent(self, pulse: PulseId) -> bool:
        return pulse in self.latest_ids or pulse in self.first_ids

    def hear(self, run: Run, reception: Reception, pulse: Pulse) -> None:
        self.receptions.pop(run, None)
        self.receptions[run] = reception
        reception.add(pulse)
        self.run = run
        self.reception = reception
        self.latest = pulse
        self.pulses += 1
        self.staged = self.staged or pulse.staged
        self.latest_ids.append(pulse.id)
        if len(self.first_ids) < _FIRST_WITNESSES:
            self.first_ids.append(pulse.id)
        if pulse.unit == "T" and Flag.UNRESOLVED not in pulse.flags:
            self.peak_t = max(self.peak_t, math.hypot(*pulse.b))
        self._fix = None

    def disown(self, run: Run, since: float) -> None:
        """Give up that run's pulses after a time."""
        last = run.last
        kept = [i for i in self.latest_ids if i[:2] != (last.receiver, last.run) or i.t <= since]
        self.pulses -= len(self.latest_ids) - len(kept)
        self.latest_ids = deque(kept, _KNOWN_PULSES)
        self.latest = self.receptions[run].recent[-1]
        self._fix = None

    def absorb(self, other: "FusedTrack") -> None:
        """All but its targets."""
        earlier, later = sorted((self, other), key=lambda entry: entry.heard_at)
        for run, reception in later.receptions.items():
            if run in earlier.receptions:
                reception.inherit(earlier.receptions[run], earlier.site())
        kept = {
            run: reception for run, reception in earlier.receptions.items() if run not in later.receptions
        }
        self.receptions = kept | later.receptions
        self.run = later.run
        self.reception = later.reception
        self.latest = later.latest
        self.latest_ids = deque([*earlier.latest_ids, *later.latest_ids], _KNOWN_PULSES)
        self.rivals = (self.rivals | other.rivals) - {self.serial, other.serial}
        self.pulses += other.pulses
        self.peak_t = max(self.peak_t, other.peak_t)
        self.staged = self.staged or other.staged
        self.marked = self.marked or other.marked
        self.antenna = None
        self._fix = None
        other.heir = self

    def fix(self) -> Fix:
        """With no name, mark or doubt."""
        if self._fix is None:
            self._fix = to_records.fix(self.target, "", self.latest)
            if self.antenna and self.antenna.t == self.latest.middle:
                self._fix.relative = to_records.relative(
                    self.target_of(self.run), self.run.receiver, self.antenna
                )
        return self._fix

    def site(self) -> Site:
        target = self.target
        if target.motion.recently_moved:
            return Site(None, [])
        is_mapped = target.estimate.solved and target.estimate.window.is_placed
        return Site(self.fix() if is_mapped else None, list(self.reception.recent))

    def doubt(self) -> Doubt | None:
        return self.run.tracker.doubt(self.reception.name)

    def describe(self) -> Beacon:
        beacon = doubted(self.reception.describe(self.name), self.doubt())
        flags = [*beacon.flags, "moving"] if self.target.motion.moving else beacon.flags
        return replace(beacon, pulses=self.pulses, flags=flags)


def rank(target: Target) -> tuple[bool, bool, float]:
    """The best comes first, and the world's before a local map's."""
    return not target.estimate.solved, not target.estimate.window.is_placed, target.radius
