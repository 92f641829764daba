"""The evidence between each two transmitters that sound alike, and the lines of the list that follow."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator

from ..estimation import ErrorModel
from . import identity
from .evidence import HANDOVER_S, are_heard_together, weigh
from .fused_track import FusedTrack, Run
from .identity import NO_MATCH, Evidence, Identity, Relation
from .reception import KEPT_PULSES, Reception
from .site import Site, same_site

_RUNS = 3  # the latest of each transmitter, which are compared
_SETTLED_PULSES = 2 * KEPT_PULSES  # a longer train says no more about one that has ended

Pair = tuple[FusedTrack, FusedTrack]  # the older comes first


class Links:
    def __init__(self, errors: ErrorModel) -> None:
        self._errors = errors
        self._by_trains: dict[Pair, Evidence] = {}
        self._evidence: dict[Pair, Evidence] = {}  # with what the places say

    def update(self, entry: FusedTrack, others: Iterable[FusedTrack]) -> None:
        """After a pulse of `entry`."""
        for other in others:
            pair = _pair(entry, other)
            if other is entry or (other.serial in entry.rivals and not _is_young(entry)):
                continue
            has_ended = other.heard_at < entry.heard_at - HANDOVER_S
            if not (has_ended and entry.pulses > _SETTLED_PULSES and pair in self._by_trains):
                self._by_trains[pair] = _weigh_trains(*pair)
            if (evidence := self._by_trains[pair]).sounds_alike:
                self._evidence[pair] = self.with_sites(evidence, entry.site(), other.site())
            else:
                self._evidence.pop(pair, None)

    def with_sites(self, evidence: Evidence, a: Site, b: Site) -> Evidence:
        if evidence.relation is Relation.HANDOVER:  # it may have been turned or picked up just then
            return evidence
        by_place = same_site(a, b, self._errors)
        # Both rest on the same pulses, and so only one counts. Doubt comes first.
        worse, better = sorted((by_place, evidence.field))
        return evidence._replace(field=worse if worse < 1 else better)

    def forget(self, entry: FusedTrack) -> None:
        self._by_trains = {pair: value for pair, value in self._by_trains.items() if entry not in pair}
        self._evidence = {pair: value for pair, value in self._evidence.items() if entry not in pair}

    def verdicts(self) -> Iterator[tuple[Pair, Identity]]:
        """The likeliest first."""
        claims: dict[FusedTrack, dict[int, Evidence]] = defaultdict(dict)  # on each, by the other's serial
        for (a, b), evidence in self._evidence.items():
            claims[a][b.serial] = claims[b][a.serial] = evidence
        is_doubtful = functools.cache(FusedTrack.doubt)
        for (a, b), evidence in sorted(self._evidence.items(), key=lambda item: -item[1].odds):
            rivals = (
                claims[own][serial]
                for own, other in ((a, b), (b, a))
                for serial in other.rivals & claims[own].keys()
            )
            verdict = identity.decide(
                identity.contested(evidence, max(rivals, key=lambda claim: claim.proof, default=NO_MATCH)),
                passes_mark=a.marked != b.marked,
                is_one_line=bool(a.name) and a.name == b.name,
                is_doubtful=a.run is b.run and bool(is_doubtful(a) and is_doubtful(b)),
            )
            yield (a, b), verdict


def lines(entries: Iterable[FusedTrack], likely: Iterable[Pair]) -> list[list[FusedTrack]]:
    """The entries in groups that are listed as one. Both are in order of age."""
    groups = {entry: [entry] for entry in entries}
    for a, b in likely:
        ours, theirs = groups[a], groups[b]
        if ours is not theirs and not any(y.serial in x.rivals for x, y in itertools.product(ours, theirs)):
            joined = sorted(ours + theirs, key=lambda entry: (entry.is_unresolved, entry.serial))
            groups.update(dict.fromkeys(joined, joined))
    return [group for entry, group in groups.items() if group[0] is entry]


def _pair(a: FusedTrack, b: FusedTrack) -> Pair:
    return (a, b) if a.serial < b.serial else (b, a)


def _is_young(entry: FusedTrack) -> bool:
    """Whether `entry` may yet prove to be a piece of its rival's pulses."""
    return entry.reception.train.count <= KEPT_PULSES


def _weigh_trains(a: FusedTrack, b: FusedTrack) -> Evidence:
    """The best that any two of their trains give. Notes if they are rivals."""
    ours, theirs = (list(entry.receptions.items())[-_RUNS:] for entry in (a, b))
    shared = [
        (reception, b.receptions[run]) for run, reception in a.receptions.items() if run in b.receptions
    ]
    if any(are_heard_together(x.trace, y.trace) for x, y in shared):
        a.rivals.add(b.serial)
        b.rivals.add(a.serial)
    found = (_weigh_receptions(x, y, b.serial in a.rivals) for x, y in itertools.product(ours, theirs))
    return max(itertools.chain.from_iterable(found), key=lambda evidence: evidence.odds, default=NO_MATCH)


def _weigh_receptions(
    a: tuple[Run, Reception], b: tuple[Run, Reception], are_rivals: bool
) -> Iterator[Evidence]:
    """A train that has faded is known better by how it was before."""
    (old_run, old), (new_run, new) = sorted((a, b), key=lambda one: one[0].offset + one[1].trace.first[0].t)
    for trace in (old.trace, old.lapse.trace) if old.lapse else (old.trace,):
        yield weigh(trace, new.trace, old_run is new_run, are_rivals)
