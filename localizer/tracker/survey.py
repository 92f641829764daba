"""Beacons in whole captures: one alone, or one for each point of a survey."""

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from avaloc.arrays import Floats
from avaloc.localizer.tracker import compare, twins
from avaloc.localizer.tracker.sightings import Sighting, find_sightings
from avaloc.localizer.tracker.signature import Estimate, Rhythm, average
from avaloc.localizer.tracker.summary import BeaconFlag, describe
from avaloc.records import Beacon, Pose, Pulse
from avaloc.standard import MAX_PERIOD_S

_WANDER_HZ = 0.7  # of a carrier from one capture to the next
_MAX_DRIFT_HZ = 25.0  # over a survey
_WANDER_S = 0.001  # of a period
_NEW_BEACON_COST = 9.0
_CLEAR_MARGIN = 2.5  # in log-likelihood


def group(pulses: Iterable[Pulse], duration_s: float | None = None) -> list[tuple[Beacon, list[Pulse]]]:
    """The beacons in one capture, each with its pulses.

    A capture too short to hold three pulses of every beacon is judged on fewer. Its length is taken from the
    pulses if it is not given.
    """
    pulses = list(pulses)
    if duration_s is None:
        duration_s = max((pulse.t + pulse.duration for pulse in pulses), default=0.0)
    sightings = find_sightings(pulses)
    found = [
        sighting
        for sighting in sightings
        if sighting.confirmed or _enough(sighting, duration_s, [s for s in sightings if s is not sighting])
    ]
    found.sort(key=lambda sighting: sighting.pulses[0].t)
    return [
        (describe(str(number), [s.whole], len(s.pulses), s.rhythm), s.pulses)
        for number, s in enumerate(found, 1)
    ]


def _enough(sighting: Sighting, duration_s: float, others: Sequence[Sighting]) -> bool:
    """Whether a capture this short could have shown no more of a beacon."""
    if len(sighting.whole) > 1:
        return duration_s < 4 * MAX_PERIOD_S
    pulse = sighting.whole[0]
    room = max(pulse.t, duration_s - pulse.t - pulse.duration)
    if not sighting.certain or duration_s > 3 * MAX_PERIOD_S:
        return False
    # With room for a second pulse, that one must have been lost under another beacon's.
    return room < MAX_PERIOD_S or (
        any(len(other.whole) > 1 for other in others)
        and not any(_blend(sighting.freq, sighting.width, other.freq) for other in others)
    )


def _blend(freq: Estimate, width: Estimate, other: Estimate) -> bool:
    return compare.unresolvable(freq.value - other.value, width.value)


class _Cluster:
    """One transmitter's sightings, by capture. Never changed once made."""

    def __init__(self, seen: dict[int, Sighting]) -> None:
        self.seen = seen

    @cached_property
    def freq(self) -> Estimate:
        return _pooled([s.freq for s in self.seen.values()], _WANDER_HZ)

    @cached_property
    def width(self) -> Estimate:
        return _pooled([s.width for s in self.seen.values()], compare.EDGE_FLOOR_S)

    @cached_property
    def period(self) -> Estimate | None:
        rhythms = [s.rhythm for s in self.seen.values() if s.rhythm]
        return _pooled([Estimate(r.period, r.sigma, 0.0) for r in rhythms], _WANDER_S) if rhythms else None

    def costs(self, other: "_Cluster") -> tuple[float, float, float]:
        """How unlikely the differences in carrier, width and period are for one transmitter."""
        return (
            _cost(self.freq, other.freq),
            _cost(self.width, other.width),
            _cost(self.period, other.period) if self.period and other.period else 0.0,
        )


def _pooled(estimates: Sequence[Estimate], wander: float) -> Estimate:
    return average([e.value for e in estimates], [math.hypot(e.sigma, wander) for e in estimates])


def _cost(a: Estimate, b: Estimate) -> float:
    return compare.surprise((a.value - b.value) / math.hypot(a.sigma, a.scatter, b.sigma, b.scatter))


def group_survey(
    captures: Sequence[Sequence[Pulse]], poses: Sequence[Pose] | None = None
) -> list[tuple[Beacon, dict[int, list[Pulse]]]]:
    """The beacons in captures whose clocks are unrelated, each with its pulses by the capture's index.

    With the antenna's `poses`, beacons alike in carrier, width and period are told apart by their fields.
    Pulses that remain in doubt are left out, and their beacons flagged `ambiguous`.
    """
    sightings = [[_Cluster({index: s}) for s in find_sightings(c)] for index, c in enumerate(captures)]
    clusters = _join_drifted(_gather(sightings))
    heard = sum(map(bool, sightings))
    clusters = [cluster for cluster in clusters if _is_beacon(cluster, clusters, heard)]
    doubts = [doubt for here in sightings for doubt in _doubts(here, clusters)]
    seen = [dict(cluster.seen) for cluster in clusters]
    ambiguous: set[int] = set()
    for family in _families(doubts):
        if poses is None or not _sort_by_field([seen[k] for k in family], poses):
            ambiguous |= family
            _drop_doubtful(seen, [doubt for doubt in doubts if doubt[1] in family])
    order = sorted(range(len(seen)), key=lambda k: min((i, s.pulses[0].t) for i, s in seen[k].items()))
    return [_result(str(number), seen[k], k in ambiguous) for number, k in enumerate(order, 1)]


def _assign(costs: Floats) -> tuple[dict[int, int], float]:
    """The cheapest one-to-one choice of a column for each row that is worth one, and its cost."""
    from scipy.optimize import linear_sum_assignment

    padded = np.hstack([costs, np.full((len(costs), len(costs)), _NEW_BEACON_COST)])
    rows, columns = linear_sum_assignment(padded)
    chosen = {int(r): int(c) for r, c in zip(rows, columns, strict=True) if c < costs.shape[1]}
    return chosen, float(padded[rows, columns].sum())


def _cost_matrix(here: Sequence[_Cluster], clusters: Sequence[_Cluster]) -> Floats:
    return np.array([[sum(s.costs(c)) for c in clusters] for s in here]).reshape(len(here), len(clusters))


def _gather(sightings: Sequence[Sequence[_Cluster]]) -> list[_Cluster]:
    """Match each capture to the beacons so far, starting with the captures that tell most."""
    clusters: list[_Cluster] = []
    for here in sorted(sightings, key=lambda here: -sum(2 if s.period else 1 for s in here)):
        chosen, _ = _assign(_cost_matrix(here, clusters))
        for row, sighting in enumerate(here):
            if row in chosen:
                clusters[chosen[row]] = _Cluster(clusters[chosen[row]].seen | sighting.seen)
            else:
                clusters.append(sighting)
    return clusters


def _join_drifted(clusters: list[_Cluster]) -> list[_Cluster]:
    """Join clusters that were never heard together and differ only as one drifting or unsteady unit may."""
    while True:
        options = [
            (sum(costs), i, j)
            for (i, a), (j, b) in itertools.combinations(enumerate(clusters), 2)
            if a.seen.keys().isdisjoint(b.seen) and abs(a.freq.value - b.freq.value) < _MAX_DRIFT_HZ
            if sorted(costs := a.costs(b))[1] < _NEW_BEACON_COST / 2 and costs[1] < _NEW_BEACON_COST
        ]
        if not options:
            return clusters
        _, i, j = min(options)
        clusters[i] = _Cluster(clusters[i].seen | clusters.pop(j).seen)


def _is_beacon(cluster: _Cluster, clusters: Sequence[_Cluster], captures: int) -> bool:
    sightings = cluster.seen.values()
    if any(s.confirmed for s in sightings):
        return True
    # A blend of two beacons stands in for at least one of them in its capture.
    if any(
        len(other.seen) > 2 * len(cluster.seen)
        and other.seen.keys().isdisjoint(cluster.seen)
        and _blend(cluster.freq, other.width, other.freq)
        for other in clusters
    ):
        return False
    pulses = sum(len(s.whole) for s in sightings)
    return pulses > 2 or (any(s.certain for s in sightings) and (pulses > 1 or captures == 1))


_Doubt = tuple[int, int, int]  # a capture, the cluster given one of its sightings, and a rival for that


def _doubts(here: Sequence[_Cluster], clusters: Sequence[_Cluster]) -> Iterable[_Doubt]:
    """The choices in one capture that could be made otherwise at little cost."""
    if len(clusters) < 2 or not here:
        return
    costs = _cost_matrix(here, clusters)
    _, best = _assign(costs)
    for row, single in enumerate(here):
        ((capture, sighting),) = single.seen.items()
        for own in (k for k, cluster in enumerate(clusters) if cluster.seen.get(capture) is sighting):
            barred = costs.copy()
            barred[row, own] = math.inf
            chosen, cost = _assign(barred)
            if row in chosen and cost - best < _CLEAR_MARGIN:
                yield capture, own, chosen[row]


def _families(doubts: Iterable[_Doubt]) -> list[set[int]]:
    """Sets of clusters that can be mistaken for each other."""
    families: list[set[int]] = []
    for _, *pair in doubts:
        linked = [family for family in families if not family.isdisjoint(pair)]
        families = [family for family in families if family not in linked] + [set(pair).union(*linked)]
    return families


def _sort_by_field(family: Sequence[dict[int, Sighting]], poses: Sequence[Pose]) -> bool:
    """Deal the family's sightings out anew, one dipole to a member. False if the fields do not tell."""
    usable = [
        (capture, sighting, max(good, key=lambda p: p.snr_db))
        for capture in sorted(set().union(*family))
        for member in family
        if (sighting := member.get(capture)) and (good := [p for p in sighting.pulses if p.locatable])
    ]
    misfit = twins.misfits([(c, pulse) for c, _, pulse in usable], poses, len(family)) if usable else None
    if misfit is None:
        return False
    for member in family:
        member.clear()
    for capture, rows in itertools.groupby(range(len(usable)), key=lambda row: usable[row][0]):
        here = list(rows)
        chosen, _ = _assign(_NEW_BEACON_COST * (misfit[here] / (2 * twins.MISFIT_LIMIT)) ** 2)
        for row, column in chosen.items():
            family[column][capture] = usable[here[row]][1]
    return True


def _drop_doubtful(seen: Sequence[dict[int, Sighting]], doubts: Sequence[_Doubt]) -> None:
    """Keep at least one sighting of each beacon, so that none goes unreported."""
    for capture, own, _ in reversed(doubts):
        if len(seen[own]) > 1:
            seen[own].pop(capture, None)


def _result(name: str, seen: dict[int, Sighting], ambiguous: bool) -> tuple[Beacon, dict[int, list[Pulse]]]:
    period = _Cluster(seen).period
    rhythm = Rhythm(period.value, period.sigma, period.scatter) if period else None
    count = sum(len(s.pulses) for s in seen.values())
    beacon = describe(name, [s.whole for s in seen.values()], count, rhythm)
    if ambiguous:
        beacon.flags.append(BeaconFlag.AMBIGUOUS.value)
    return beacon, {capture: seen[capture].pulses for capture in sorted(seen)}
