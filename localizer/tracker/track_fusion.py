"""The victims of a search: which transmitter each pulse belongs to, across receivers and their restarts."""

import itertools
from collections.abc import Iterable, Sequence

from avaloc.records import Flag, Pulse, PulseId
from avaloc.settings import Settings

from ..estimation import Estimator, RigSnapshot, Target
from ..numbering import Numbering
from . import links
from .evidence import HANDOVER_S, weigh_lapse
from .former_names import FormerNames
from .fused_track import WORLD, FusedTrack, Run
from .identity import Identity, decide, is_refuted
from .reception import KEPT_PULSES, Reception
from .site import Site

MAX_RUNS = 32
MAX_ENTRIES = 64
RESTART_S = 10.0  # a clock that steps back this far has restarted, even if `run` says nothing
AT_HAND_M = 5.0

_MAX_ALIASES = 1024


class TrackFusion:
    def __init__(self, settings: Settings) -> None:
        self.entries: dict[int, FusedTrack] = {}  # by serial
        self.lines: dict[str, list[FusedTrack]] = {}  # by name: the entries that are listed as one victim
        self.may_be: dict[str, list[str]] = {}  # by name: the other lines that may be the same victim
        self.runs: list[Run] = []  # the most recently heard comes last
        self.former_names = FormerNames()
        self._estimator = Estimator(settings)
        self._links = links.Links(self._estimator.errors)
        self._aliases: dict[str, FusedTrack] = {}  # every name that was given
        self._serials = Numbering()
        self._names = Numbering(1)
        self._unresolved_names = Numbering(1)
        self._now = 0.0

    def find(self, name: str) -> list[FusedTrack]:
        """The line of that name, or the one that it was merged into. Who is nearest comes first."""
        line = self.lines.get(name) or self.lines.get(self.name_of(self._aliases.get(name)) or "", [])
        return self.nearest_first(line)

    def nearest_first(self, entries: Sequence[FusedTrack]) -> list[FusedTrack]:
        if len(entries) < 2:
            return list(entries)
        return sorted(entries, key=lambda entry: (entry.heard_at < self._now - HANDOVER_S, entry.distance))

    def at_hand(self, entries: Iterable[FusedTrack]) -> list[FusedTrack]:
        """Those that a searcher stood by when they were last heard, the nearest first."""
        return self.nearest_first([entry for entry in entries if entry.distance < AT_HAND_M])

    def sender(self, pulses: Iterable[PulseId]) -> FusedTrack | None:
        """Of the first of `pulses` that is known."""
        entries = self.entries.values()
        return next((entry for pulse in pulses for entry in entries if entry.has_sent(pulse)), None)

    def name_of(self, entry: FusedTrack | None) -> str | None:
        """As it is listed now; None if it was forgotten."""
        while entry and entry.heir:
            entry = entry.heir
        return entry.name if entry and entry.serial in self.entries else None

    def mark(self, entry: FusedTrack) -> None:
        """It keeps the name that it was marked under. Others that shared its line get one of their own."""
        head = next(member for member in self.lines[entry.name] if member.own_name == entry.name)
        head.own_name, entry.own_name = entry.own_name, head.own_name
        self._aliases |= {one.own_name: one for one in (head, entry) if one.own_name}
        entry.marked = True
        self._relist()

    def unmark(self, entry: FusedTrack) -> None:
        for member in self.lines[entry.name]:
            member.marked = False
        self._relist()

    def add(self, pulse: Pulse) -> None:
        run = self._run(pulse)
        run.rig.hear(pulse)
        if given := run.tracker.add(pulse):
            try:
                self._reconsider(self._give(run, given[0][0], [member for _, member in given]))
            finally:  # a fault of the solver must not keep a victim off the list
                self._relist()
        elif Flag.UNRESOLVED in pulse.flags:
            run.blends.append(pulse.t)

    def _give(self, run: Run, name: str, pulses: Sequence[Pulse]) -> FusedTrack:
        """To whoever has the Tracker's train of that name."""
        train = run.tracker.train(name)
        for entry in self.entries.values():
            if (reception := entry.receptions.get(run)) and reception.follows(train):
                reception.name = name
                if reception.is_lapsing(pulses[-1].t):
                    reception.note_lapse(entry.site())
                self._hear(entry, run, reception, pulses)
                return self._judge_lapse(entry)
        return self._begin(run, Reception(name, train), pulses)

    def _run(self, pulse: Pulse) -> Run:
        key = (pulse.receiver, pulse.run)
        run = next((run for run in reversed(self.runs) if (run.receiver, run.last.run) == key), None)
        if run is None or pulse.t < run.last.t - RESTART_S:
            run = Run(pulse.receiver, self._now - pulse.t, pulse, self._estimator.rig())
        self.runs = [*(other for other in self.runs if other is not run), run]
        if len(self.runs) > MAX_RUNS:
            stalest = self.runs.pop(0)
            for entry in self.entries.values():
                entry.receptions.pop(stalest, None)
        if Flag.FAINT not in pulse.flags or pulse.t > run.last.t:  # faint pulses come late
            run.last = pulse
        self._now = max(self._now, pulse.t + run.offset)
        return run

    def _begin(self, run: Run, reception: Reception, pulses: Sequence[Pulse]) -> FusedTrack:
        """Every new train is a new victim until it is shown to be a known one."""
        if len(self.entries) == MAX_ENTRIES:
            self._remove(min(self.entries.values(), key=lambda entry: (entry.marked, entry.pulses)))
        entry = FusedTrack(
            self._serials.take(), {WORLD: self._estimator.target()}, run, reception, pulses[-1]
        )
        self.entries[entry.serial] = entry
        self._hear(entry, run, reception, pulses)
        return entry

    def _hear(self, entry: FusedTrack, run: Run, reception: Reception, pulses: Iterable[Pulse]) -> None:
        for pulse in pulses:
            entry.hear(run, reception, pulse)
            self._locate(entry, run, pulse)

    def _locate(self, entry: FusedTrack, run: Run, pulse: Pulse) -> None:
        target = self._target(entry, run)
        others = (other.target_of(run) for other in self.entries.values())
        target.add(pulse, pulse.middle + run.offset, run.rig, others)
        now = RigSnapshot(run.rig.number, pulse.middle, run.rig.steps, pulse.pose)
        entry.antenna = target.antenna_pose(run.receiver, now)

    def _target(self, entry: FusedTrack, run: Run) -> Target:
        targets = entry.targets
        if run.rig.is_placed and (local := targets.pop(run.receiver, None)):
            if not targets[WORLD].estimate.solved:
                targets[WORLD] = local
        elif run.frame not in targets:
            targets[run.frame] = self._estimator.target()
        return targets[run.frame]

    def _judge_lapse(self, entry: FusedTrack) -> FusedTrack:
        """Whose the train is. It must prove itself once it is clear again, and may be refuted before."""
        run, reception = entry.run, entry.reception
        lapse, after = reception.lapse, reception.since_lapse()
        if lapse is None or after is None:
            return entry
        evidence = self._links.with_sites(
            weigh_lapse(lapse.trace, after, lapse.is_dropout), lapse.site, Site(None, after.latest)
        )
        if decide(evidence, passes_mark=entry.marked, is_doubtful=bool(entry.doubt())) is Identity.ONE:
            if reception.is_clear:
                reception.lapse = None
            return entry
        if not (reception.is_clear or is_refuted(evidence)):
            return entry
        reception.end(lapse)
        entry.disown(run, lapse.trace.last.t)
        reception.train.begin_at(after.first[0].t)
        return self._begin(run, Reception(reception.name, reception.train), after.latest)

    def _reconsider(self, entry: FusedTrack) -> None:
        self._links.update(entry, self.entries.values())
        while pair := next((p for p, v in self._links.verdicts() if v is Identity.ONE and entry in p), None):
            entry = self._merge(*pair)
            self._links.update(entry, self.entries.values())

    def _merge(self, older: FusedTrack, younger: FusedTrack) -> FusedTrack:
        keep, drop = sorted((older, younger), key=lambda entry: entry.is_unresolved)
        if drop.is_unresolved == keep.is_unresolved:
            keep.own_name = keep.own_name or drop.own_name
        # A short train's pulses are solved again with the others. Of two long ones, the better fix stays.
        again = [
            (run, pulse)
            for run, reception in younger.receptions.items()
            if younger.pulses <= KEPT_PULSES and run.frame in older.targets
            for pulse in reception.recent
        ]
        targets = younger.targets | older.targets
        for frame in () if again else older.targets.keys() & younger.targets.keys():
            # Suspicion of motion outweighs precision: merging must not clear a rescuer's beacon.
            both = (older.targets[frame], younger.targets[frame])
            targets[frame] = min(both, key=lambda one: (not one.motion.recently_moved, one.radius))
        keep.absorb(drop)
        keep.targets = targets
        self._remove(drop)
        self._links.forget(keep)
        for run, pulse in again:
            self._locate(keep, run, pulse)
        return keep

    def _remove(self, entry: FusedTrack) -> None:
        del self.entries[entry.serial]
        self._links.forget(entry)
        self.former_names.note_end(entry)
        for other in self.entries.values():
            if entry.serial in other.rivals:
                other.rivals.remove(entry.serial)
                other.rivals |= {entry.heir.serial} - {other.serial} if entry.heir else set()
        heirs = ((name, entry.heir if named is entry else named) for name, named in self._aliases.items())
        self._aliases = dict([(name, heir) for name, heir in heirs if heir][-_MAX_ALIASES:])

    def _relist(self) -> None:
        verdicts = list(self._links.verdicts())
        likely = (pair for pair, verdict in verdicts if verdict >= Identity.LIKELY_ONE)
        newborn = [entry for entry in self.entries.values() if not entry.name]
        self.lines = {}
        for line in links.lines(self.entries.values(), likely):
            name = next((entry.own_name for entry in line if entry.own_name), "")
            if not name or (name.startswith("U") and not line[0].is_unresolved):
                name = self._christen(line[0])
            self.lines[name] = line
            for entry in line:
                entry.name = name
        for entry in newborn:
            self.former_names.note_birth(entry, self.entries.values())
        self.may_be = {name: [] for name in self.lines}
        for pair, verdict in verdicts:
            for own, other in itertools.permutations(entry.name for entry in pair):
                if verdict is not Identity.TWO and own != other and other not in self.may_be[own]:
                    self.may_be[own].append(other)

    def _christen(self, entry: FusedTrack) -> str:
        name = f"U{self._unresolved_names.take()}" if entry.is_unresolved else str(self._names.take())
        entry.own_name = name
        self._aliases[name] = entry
        return name
