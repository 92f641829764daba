"""Matching tracklets across captures whose clocks are unrelated, by carrier, width and period."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from avaloc.arrays import Floats

from . import compare
from .signature import SHORTEST_PERIOD_S, Measured, average
from .tracklets import Tracklet

NO_MATCH = 9.0  # the cost, in log-likelihood, beyond which a tracklet is another beacon's

_WANDER_HZ = 0.7  # of a carrier from one capture to the next
_WANDER_S = 0.001  # of a period
_MAX_DRIFT_HZ = 25.0  # over a survey


class Cluster:
    """One transmitter's tracklets, by the capture's index. Never changed once made."""

    def __init__(self, seen: dict[int, Tracklet]) -> None:
        self.seen = seen

    @cached_property
    def freq(self) -> Measured:
        return _pooled([s.freq for s in self.seen.values()], _WANDER_HZ)

    @cached_property
    def width(self) -> Measured:
        return _pooled([s.width for s in self.seen.values()], compare.EDGE_FLOOR_S)

    @cached_property
    def period(self) -> Measured | None:
        rhythms = [s.rhythm for s in self.seen.values() if s.rhythm]
        return _pooled([Measured(r.period, r.sigma, 0.0) for r in rhythms], _WANDER_S) if rhythms else None

    def costs(self, other: "Cluster") -> tuple[float, float, float]:
        """How unlikely the differences in carrier, width and period are for one transmitter."""
        return (
            _cost(self.freq, other.freq),
            _cost(self.width, other.width),
            _cost(self.period, other.period) if self.period and other.period else 0.0,
        )


def _pooled(estimates: Sequence[Measured], wander: float) -> Measured:
    return average([e.value for e in estimates], [math.hypot(e.sigma, wander) for e in estimates])


def _cost(a: Measured, b: Measured) -> float:
    return compare.surprise((a.value - b.value) / math.hypot(a.sigma, a.scatter, b.sigma, b.scatter))


def cost_matrix(capture: int, here: Sequence[Tracklet], clusters: Sequence[Cluster]) -> Floats:
    singles = [Cluster({capture: tracklet}) for tracklet in here]
    return np.array([[sum(s.costs(c)) for c in clusters] for s in singles]).reshape(len(here), len(clusters))


def assign(costs: Floats) -> tuple[dict[int, int], float]:
    """The cheapest one-to-one choice of a column for each row that is worth one, and its cost."""
    from scipy.optimize import linear_sum_assignment

    padded = np.hstack([costs, np.full((len(costs), len(costs)), NO_MATCH)])
    rows, columns = linear_sum_assignment(padded)
    chosen = {int(r): int(c) for r, c in zip(rows, columns, strict=True) if c < costs.shape[1]}
    return chosen, float(padded[rows, columns].sum())


def find_clusters(tracklets: Sequence[Sequence[Tracklet]]) -> list[Cluster]:
    """One cluster for each beacon that the tracklets, listed by capture, prove."""
    captures = sum(map(bool, tracklets))
    proven: list[Cluster] = []
    candidates = _join_drifted(_gather(tracklets))
    for cluster in sorted(candidates, key=lambda c: -sum(len(s.whole) for s in c.seen.values())):
        if any(s.confirmed for s in cluster.seen.values()) or (
            _is_substantial(cluster, captures)
            and not _is_blend(cluster, proven)
            and _is_extra(cluster, proven)
        ):
            proven.append(cluster)
    return proven


def _gather(tracklets: Sequence[Sequence[Tracklet]]) -> list[Cluster]:
    """Match each capture to the beacons so far, starting with the captures that tell most."""
    clusters: list[Cluster] = []
    for capture, here in sorted(enumerate(tracklets), key=lambda x: -sum(3 if s.rhythm else 1 for s in x[1])):
        chosen, _ = assign(cost_matrix(capture, here, clusters))
        for row, tracklet in enumerate(here):
            if row in chosen:
                clusters[chosen[row]] = Cluster(clusters[chosen[row]].seen | {capture: tracklet})
            else:
                clusters.append(Cluster({capture: tracklet}))
    return clusters


def _join_drifted(clusters: list[Cluster]) -> list[Cluster]:
    """Join clusters that were never heard together and differ only in carrier, or only in period."""
    while True:
        options = [
            (sum(costs), i, j)
            for (i, a), (j, b) in itertools.combinations(enumerate(clusters), 2)
            if a.seen.keys().isdisjoint(b.seen) and abs(a.freq.value - b.freq.value) < _MAX_DRIFT_HZ
            if sorted(costs := a.costs(b))[1] < NO_MATCH / 2 and costs[1] < NO_MATCH
        ]
        if not options:
            return clusters
        _, i, j = min(options)
        clusters[i] = Cluster(clusters[i].seen | clusters.pop(j).seen)


def _is_substantial(cluster: Cluster, captures: int) -> bool:
    tracklets = cluster.seen.values()
    pulses = sum(len(s.whole) for s in tracklets)
    return pulses > 2 or (any(s.certain for s in tracklets) and (pulses > 1 or captures == 1))


def _is_blend(cluster: Cluster, proven: Sequence[Cluster]) -> bool:
    """Whether it is rare, and heard only where a beacon on much the same carrier lacks pulses."""
    return len(cluster.seen) < 3 and any(
        len(other.seen) > 2 * len(cluster.seen)
        and compare.unresolvable(cluster.freq.value - other.freq.value, other.width.value)
        and all(capture not in other.seen or not other.seen[capture].rhythm for capture in cluster.seen)
        for other in proven
    )


def _is_extra(cluster: Cluster, proven: Sequence[Cluster]) -> bool:
    """Whether the proven beacons of this carrier and width cannot have sent its pulses between them."""
    alike = [other for other in proven if sum(cluster.costs(other)[:2]) < NO_MATCH]
    timed = sum(s.rhythm is not None for s in cluster.seen.values())
    if not alike or (timed > 1 and all(cluster.costs(other)[2] > NO_MATCH / 2 for other in alike)):
        return True
    for capture in cluster.seen:
        starts = sorted(p.t for c in (cluster, *alike) if capture in c.seen for p in c.seen[capture].whole)
        if any(b - a < SHORTEST_PERIOD_S for a, b in zip(starts, starts[len(alike) :], strict=False)):
            return True
    return False
