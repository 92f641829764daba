"""The transmitters in one capture, however short."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from msgspec.structs import replace

from avaloc.records import Beacon, Flag, Pulse

from . import compare
from .doubt import Doubt
from .evidence import weigh
from .identity import Identity, decide
from .online import Tracker, Train
from .signature import LONGEST_PERIOD_S, LOOSE_S, SHORTEST_PERIOD_S, Measured, PriEstimate, average, width_of
from .summary import BeaconFlag, doubted

_TANGLED_DB = 25.0
_MAX_LOOSE_PULSES = 200  # the strongest are kept; more than this are interference


@dataclass
class Tracklet:
    """The pulses of one transmitter in one capture, in order of time."""

    pulses: list[Pulse]
    rhythm: PriEstimate | None = None
    confirmed: bool = False  # by a train of three or more
    doubt: Doubt | None = None
    listed: Beacon | None = None  # as `track` has it

    @cached_property
    def whole(self) -> list[Pulse]:
        return list(filter(compare.whole, self.pulses))

    @cached_property
    def freq(self) -> Measured:
        return average([p.freq_hz for p in self.whole], [compare.carrier_sigma(p) for p in self.whole])

    @cached_property
    def width(self) -> Measured:
        return width_of(self.whole)

    @property
    def certain(self) -> bool:
        """Whether this is more than noise. It may still be a blend of two beacons, or a burst."""
        return len(self.whole) > 1 or self.whole[0].snr_db >= compare.CERTAIN_DB

    def may_have_sent(self, pulse: Pulse) -> bool:
        """Whether a stray pulse may be one of ours, mismeasured or blended with another."""
        nearest = min(self.whole, key=lambda p: abs(p.middle - pulse.middle))
        gap, widths = abs(nearest.middle - pulse.middle), (pulse.duration, nearest.duration)
        if gap < (self.rhythm.period / 2 if self.rhythm else SHORTEST_PERIOD_S):
            return False
        if compare.similar(pulse, nearest):
            return True
        if self.rhythm is None or abs(math.remainder(gap, self.rhythm.period)) > sum(widths) / 2:
            return False
        if Flag.OVERLAP in pulse.flags:  # no blend, but an edge may be misplaced
            return compare.same_carrier(pulse, nearest)
        return compare.unresolvable(pulse.freq_hz - nearest.freq_hz, min(widths))


def track(pulses: Iterable[Pulse]) -> list[tuple[Beacon, list[Pulse]]]:
    """The beacons that a Tracker makes of a whole capture, each with its pulses in order of time."""
    tracker = Tracker()
    trains: dict[Train, tuple[str, list[Pulse]]] = {}
    for pulse in sorted(pulses, key=lambda p: p.t):
        for name, member in tracker.add(pulse):
            trains.setdefault(tracker.train(name), (name, []))[1].append(member)
    found = []
    for beacon in tracker.beacons():
        alike = [train for train, (name, _) in trains.items() if tracker.current(name) == beacon.beacon]
        doubt = tracker.doubt(beacon.beacon)
        units = _units(alike, doubt)
        names = [f"{beacon.beacon}.{number}" for number in range(len(units))]
        for name, unit in zip(names, units, strict=True):
            members = sorted((pulse for train in unit for pulse in trains[train][1]), key=lambda p: p.t)
            others = [other for other in names if other != name]
            described = replace(unit[-1].describe(name), pulses=len(members), may_be=others)
            found.append((doubted(described, doubt), members))
    return found


def _units(alike: Sequence[Train], doubt: Doubt | None) -> list[list[Train]]:
    """Trains that sound alike, in order of time, sorted by the transmitters that they are shown to be."""
    units: list[list[Train]] = []
    for train in alike:
        known = (unit for unit in reversed(units) if doubt or any(_is_shown(old, train) for old in unit))
        if unit := next(known, None):
            unit.append(train)
        else:
            units.append([train])
    return units


def _is_shown(old: Train, new: Train) -> bool:
    return decide(weigh(old.trace, new.trace, is_same_run=True)) >= Identity.LIKELY_ONE


def find_tracklets(
    pulses: Sequence[Pulse], tracked: list[tuple[Beacon, list[Pulse]]] | None = None
) -> list[Tracklet]:
    """Confirmed trains first, then the pairs and single pulses that they leave unexplained.

    `tracked` is what `track` makes of the pulses. Beacons that are unresolved have no signature to give.
    """
    ordered = sorted(filter(compare.plausible, pulses), key=lambda p: p.t)
    tracked = track(ordered) if tracked is None else tracked
    trains = [_train(*found) for found in tracked if BeaconFlag.UNRESOLVED not in found[0].flags]
    taken = {id(pulse) for _, members in tracked for pulse in members}
    loose = [
        pulse
        for index, pulse in enumerate(ordered)
        if id(pulse) not in taken and compare.whole(pulse) and not _is_echo(ordered, index)
    ]
    loose = sorted(loose, key=lambda p: -p.snr_db)[:_MAX_LOOSE_PULSES]
    loose = [pulse for pulse in loose if not any(train.may_have_sent(pulse) for train in trains)]
    pairs = _pairs(sorted(loose, key=lambda p: p.t), ordered)
    return trains + [tracklet for tracklet in pairs if not _is_tangled(tracklet, ordered)]


def _train(beacon: Beacon, pulses: list[Pulse]) -> Tracklet:
    jitter = 2 * LOOSE_S if BeaconFlag.UNSTEADY_PERIOD in beacon.flags else 0.0
    rhythm = PriEstimate(beacon.period or 0.0, 0.0, jitter).refit(list(filter(compare.whole, pulses)))
    doubt = Doubt(beacon.doubt) if beacon.doubt else None
    return Tracklet(pulses, rhythm, confirmed=True, doubt=doubt, listed=beacon)


def _is_echo(pulses: Sequence[Pulse], index: int) -> bool:
    pulse = pulses[index]
    stronger_later = (p for p in pulses[index + 1 : index + 12] if compare.outweighs(p, pulse))
    return any(compare.is_echo(pulse, of=p) for p in (*pulses[max(index - 12, 0) : index], *stronger_later))


def _is_tangled(tracklet: Tracklet, heard: Sequence[Pulse]) -> bool:
    """Whether a lone pulse was fitted together with a doubtful one of some weight, and may be as wrong."""
    pulse = tracklet.pulses[0]
    if len(tracklet.pulses) > 1 or any(_may_follow(p, pulse) or _may_follow(pulse, p) for p in heard):
        return False
    return any(
        Flag.UNRESOLVED in other.flags
        and compare.level_db(other, pulse) > -_TANGLED_DB
        and abs(other.middle - pulse.middle) < (other.duration + pulse.duration) / 2
        for other in heard
    )


def _may_follow(first: Pulse, second: Pulse) -> bool:
    gap = second.middle - first.middle
    return SHORTEST_PERIOD_S <= gap <= 2 * LONGEST_PERIOD_S and compare.similar(first, second)


def _pairs(pulses: Sequence[Pulse], heard: Sequence[Pulse]) -> list[Tracklet]:
    """Join pulses that are a period apart, the most alike first. The antenna was held still, or nearly."""
    links = []
    for a, b in itertools.combinations(pulses, 2):
        if _may_follow(a, b) and (compare.same_field(a, b) or not _crowded(a, b, heard)):
            sigma = math.hypot(compare.carrier_sigma(a), compare.carrier_sigma(b))
            cost = compare.surprise((a.freq_hz - b.freq_hz) / sigma) + 10 * compare.field_change(a, b)
            links.append((b.t - a.t > LONGEST_PERIOD_S, cost, a, b))
    groups = {id(pulse): [pulse] for pulse in pulses}
    for *_, a, b in sorted(links, key=lambda link: link[:2]):
        first, second = groups[id(a)], groups[id(b)]
        if first[-1] is a and second[0] is b:
            first += second
            groups.update((id(pulse), first) for pulse in second)
    return [Tracklet(group, _spacing(group)) for p in pulses if (group := groups[id(p)])[0] is p]


def _crowded(a: Pulse, b: Pulse, pulses: Sequence[Pulse]) -> bool:
    """Whether a second transmitter that could be taken for this one is present."""
    return any(
        min(abs(p.t - a.t), abs(p.t - b.t)) < SHORTEST_PERIOD_S
        and (compare.similar(p, a) or Flag.UNRESOLVED in p.flags)
        for p in pulses
        if p is not a and p is not b
    )


def _spacing(pulses: Sequence[Pulse]) -> PriEstimate | None:
    gap = min((b.middle - a.middle for a, b in itertools.pairwise(pulses)), default=math.inf)
    return PriEstimate(gap, 0.0, 0.0).refit(pulses) if gap <= LONGEST_PERIOD_S else None
