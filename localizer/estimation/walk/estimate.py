"""One beacon's hypotheses over a window that holds a bounded number of observations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from avaloc.arrays import Array, Floats, dot

from ..data import trajectory
from ..data.observations import Observations, spread
from ..data.window import Window
from ..factors.field_model import Prediction
from ..integrity import diagnosis
from ..integrity.assessment import Assessment, assess
from ..integrity.depth import Cover, cover, is_upright
from ..record_array import joined
from ..solve import ranking
from ..starts import faults, places
from ..starts.error_map import MAP_OBSERVATIONS, ErrorMap, error_map
from ..states import Fault, Hypotheses

MAX_OBSERVATIONS = 28  # of one beacon: half a minute's, which is more than pass within 5 m of it
SETTLED = 6  # fewer observations cannot tell an outlier from a wrong solution
ONE_PLACE_M = 0.4  # an arm's sway

_UPRIGHT_ROWS = 3  # which show the snow's height before anyone kneels
_ALWAYS_KEPT = 3  # of the latest
_WHILE_MOVING, _WHILE_LOST = 10, 16  # the latest observations, which are all that count then
_STEPS, _TOLERANCE = 5, 0.5  # in χ²: the next pulse takes another step anyway
_COMPANION_ROWS, _COMPANION_LATEST = 12, 4
_COMPANION_RADIUS = 0.3  # of its range, beyond the track's own error
_USUAL_MISFIT = 0.12  # three times what a sound rig's pose errors give
_MAP_REACH_M = 100.0


class Companion(NamedTuple):
    """Another beacon that was heard along the same path, and that is well known."""

    number: int
    rows: Observations  # its `antenna` numbers are the host's
    position: Floats
    field: Floats  # its moment times the gain of the antenna in its last row


@dataclass(frozen=True, eq=False)
class Estimate:
    """Immutable, so that an update can be tried and thrown away."""

    window: Window
    hypotheses: Hypotheses  # best first
    companions: tuple[int, ...] = ()
    count: int = 0  # observations so far
    discarded: int = 0  # outliers that have left the window
    # When its hypotheses were last given rivals:
    searched: Floats = field(default_factory=lambda: np.empty((0, 3)))  # the latest places of a grid search
    audited: int = 0  # the `count` at which every fault was last tried
    rewired: int = 0  # and every wiring
    viterbi_due: int = 0  # the `count` at which that search is next run
    located: bool = False  # before the latest observation
    was_located: bool = False  # ever
    least_radius: float = math.inf  # since then
    last_cover: Cover | None = None

    @property
    def best(self) -> Hypotheses:
        return self.hypotheses[0]

    @property
    def position(self) -> Floats:
        return self.best.position[0]

    @property
    def solved(self) -> bool:
        return len(self.hypotheses) > 0

    @cached_property
    def assessment(self) -> Assessment:
        """What guides the searcher: relative to the antenna, if the whole path is solved for."""
        return assess(self.window, self.hypotheses, relative=self.window.navigated)

    @cached_property
    def on_map(self) -> Assessment:
        apart = self.window.navigated and self.window.is_placed
        return assess(self.window, self.hypotheses) if apart else self.assessment

    @property
    def order(self) -> Array:
        return self.window.order

    @property
    def antenna(self) -> int:
        """The latest observation's."""
        return int(self.window.rows.antenna[self.order[-1]])

    @property
    def strays(self) -> int:
        """How many of the latest observations the best hypothesis cannot explain."""
        return int(self.best.kept[self.order][::-1].argmax()) if self.solved else 0

    @property
    def unconfirmed(self) -> int:
        """The same, counting those that only a very recent switch of antenna explains."""
        return max(self.strays, self.since_switch if self.since_switch < diagnosis.CONFIRMING_PULSES else 0)

    @property
    def since_switch(self) -> int:
        """Observations; zero if there was none."""
        other = self.best.other[self.order]
        return int((other != other[-1])[::-1].argmax())

    @property
    def outliers(self) -> int:
        return self.discarded + (int((~self.best.kept[self.order]).sum()) if self.solved else 0)

    @property
    def from_one_place(self) -> bool:
        spread_m = np.ptp(self.window.rows.position[self.order], axis=0).max()
        return bool(spread_m < ONE_PLACE_M and not self.window.marginal)

    @cached_property
    def cover(self) -> Cover | None:
        """Once the beacon is located, the surest so far: standing there only adds doubt of the posture."""
        if not self.last_cover:
            return cover(self.window, self.best)
        if is_upright(self.window, self.best).sum() < _UPRIGHT_ROWS:
            return self.last_cover
        found = cover(self.window, self.best) or self.last_cover
        return found if found.variance < self.last_cover.variance else self.last_cover

    def tracked(self, new: Observations, companions: Sequence[Companion], labels: Array) -> Self:
        """With more observations, and each hypothesis brought up to date.

        `labels` gives each antenna's platform, and whether its wiring is verified.
        """
        stay = self.staying(MAX_OBSERVATIONS - len(new))
        new = new.copy()
        new.serial = self.count + np.arange(len(new))
        rows = joined(self.window.rows[stay], new, *(companion.rows for companion in companions))
        rows.beacon = np.repeat(
            range(1 + len(companions)), [len(stay) + len(new), *(len(c.rows) for c in companions)]
        )
        rows.platform, rows.verified = labels[rows.antenna].T
        order = np.lexsort((rows.time, rows.platform))
        window = replace(self.window, rows=rows[order])
        grown = replace(self.moved_on(window, stay, len(new)), companions=tuple(c.number for c in companions))
        return (
            grown.updated(self._carried_over(window, order >= len(stay), companions))
            if self.solved
            else grown
        )

    def moved_on(self, window: Window, stay: Array, count: int) -> Self:
        """To a window with `count` new observations, and as yet no hypotheses."""
        left = np.setdiff1d(self.order, stay, assume_unique=True)
        located = self.solved and not self.assessment.reasons
        return replace(
            self,
            window=window,
            hypotheses=places.blank(window, 0),
            count=self.count + count,
            located=located,
            least_radius=self._least_radius(located),
            last_cover=self.cover if located or (self.solved and self.last_cover) else None,
            was_located=located or (self.was_located and self.solved),
            discarded=self.discarded + (int((~self.best.kept[left]).sum()) if self.solved else 0),
        )

    def _least_radius(self, located: bool) -> float:
        if not self.solved:
            return math.inf
        return min(self.least_radius, self.assessment.radius95 if located else math.inf)

    def restarted(self, count: int) -> "Estimate":
        """With only the latest observations of a navigated window, and nothing solved."""
        window = self.window.part(np.sort(self.order[-count:]))
        return Estimate(window, places.blank(window, 0), count=self.count)

    def updated(self, h: Hypotheses) -> Self:
        return self.settled(h, _STEPS, sift_from=0)

    def is_redundant(self, row: Observations) -> bool:
        """Whether the beacon is located, and one more observation agrees and could add little."""
        alike = self.order[self.window.rows.antenna[self.order] == row.antenna]
        if self.count < MAX_OBSERVATIONS or self.assessment.reasons or self.strays or not alike.size:
            return False
        h = self.hypotheses[:1].reindexed(alike[-1:])
        h.jitter = 0
        prediction = Prediction(replace(self.window, rows=row), h)
        field, range_m = prediction.field.real[0, 0], prediction.range[0, 0]
        misfit = min(math.dist(field, sign * row.direction[0]) for sign in (1, -1))
        usual = _USUAL_MISFIT + 3 * math.sqrt(row.noise[0].trace()) + self.window.errors.distortion(range_m)
        return bool(misfit < usual and (range_m > 2 * self.best.range or self.count > 2 * MAX_OBSERVATIONS))

    def as_companion(self, number: int, antennas: Array, time: float) -> Companion | None:
        """Its latest and most telling rows, if it is sound. `antennas` has the host's numbers, or −1."""
        best, rows = self.best, self.window.rows
        known_to = _COMPANION_RADIUS * best.range + 3 * math.sqrt(rows.position_var[-1, 0])
        unsound = best.has(Fault.MOVING | Fault.SWITCH | Fault.COMPRESSION) or best.wiring.any()
        if unsound or self.window.navigated or self.strays or self.assessment.radius95 > known_to:
            return None
        index = self.order[(best.kept & (antennas[rows.antenna] >= 0))[self.order]]
        if len(index) < SETTLED or time - rows.time[index[-1]] > self.window.errors.drift_s:
            return None
        chosen = rows[index[_worthiest(best.information[index], _COMPANION_ROWS, _COMPANION_LATEST)]]
        field = best.moment[0] * np.exp(best.gain[chosen.antenna[-1]])
        chosen.antenna = antennas[chosen.antenna]
        return Companion(number, chosen, self.position, field)

    def settled(self, h: Hypotheses, steps: int, sift_from: int) -> Self:
        """With the hypotheses `h` solved, and ranked among its own."""
        if not len(h):
            return self
        sift_from = sift_from if len(self.order) >= SETTLED else steps
        h = ranking.settle(self.window, h, steps, _TOLERANCE, sift_from, self.hypotheses)
        window = trajectory.recentred(self.window, h) if self.window.navigated and len(h) else self.window
        return replace(self, window=window, hypotheses=h)

    def sample(self, count: int, corrected: bool = False) -> Observations:
        """Rows of the latest antenna that lie far apart for their strength, the strongest first.

        If `corrected`, they are those that the best hypothesis keeps, on the path that it finds.
        """
        rows = self.window.rows[self.order]
        if corrected:
            rows = trajectory.corrected(self.window, self.best)[self.order[self.best.kept[self.order]]]
        rows = rows[rows.antenna == rows.antenna[-1]]
        rows = rows[spread(rows.position, count, len(rows) - 1, np.sqrt(rows.strength))]
        return rows[np.argsort(-rows.strength * rows.level, kind="stable")]

    def error_map(self) -> ErrorMap:
        rows = self.sample(MAP_OBSERVATIONS, corrected=True)
        reach = min(max(1.5 * self.on_map.radius95, 2 * float(self.best.range)), _MAP_REACH_M)
        wiring = self.best.wiring[rows.antenna[0]]
        return error_map(rows, self.window.errors, wiring, self.position, 2 * reach, self.position[2])

    def staying(self, count: int, needed: Array | bool = False) -> Array:
        """The own observations that tell most, the latest, and those that are `needed`."""
        order = self.order
        if not self.solved:
            return order[len(order) - min(count, len(order)) :]
        if self.best.has(Fault.MOVING):
            return order[-_WHILE_MOVING:]
        if self.window.scatter(self.best) > diagnosis.MAX_SCATTER:
            return order[-_WHILE_LOST:]
        worth = np.where(needed, 1e6, 0) + self.hypotheses.information[:3].max(axis=0)
        worth[order[is_upright(self.window, self.best)[order]][-_UPRIGHT_ROWS:]] += 1e3
        worth = worth[order]
        return order[_worthiest(worth, count, max(_ALWAYS_KEPT, self.strays))]

    def init_gains(self, window: Window, h: Hypotheses) -> None:
        """Start the gain of each antenna that is new in the window."""
        for antenna in np.setdiff1d(window.rows.antenna, self.window.rows.antenna):
            predicted = Prediction(window, h).field.real[:, window.rows.antenna == antenna]
            h.gain[:, antenna, 0] -= np.median(np.log(dot(predicted, predicted)), axis=1) / 2

    def _carried_over(self, window: Window, fresh: Array, companions: Sequence[Companion]) -> Hypotheses:
        """The hypotheses for the next window. A `fresh` row starts as the old one that is nearest in time."""
        old, new = self.window.rows, window.rows
        apart = np.abs(new.time[:, None] - old.time) + 1e3 * (new.antenna[:, None] != old.antenna)
        same = (new.serial[:, None] == old.serial) & (new.beacon[:, None] == old.beacon)
        h = self.hypotheses.reindexed((apart - same).argmin(axis=1))
        h.kept[:, fresh], h.jitter[:, ~same.any(axis=1)] = True, 0
        h.other[:, fresh] = self.hypotheses.other[:, self.order[-1:]] & window.own[fresh]
        elapsed = new.time[window.own].max() - old.time[self.order].max()
        h.position[:, 0] += h.velocity[:, 0] * elapsed
        for slot, companion in enumerate(companions, 1):
            if self.companions[slot - 1 : slot] != (companion.number,):
                h.position[:, slot] = companion.position
                h.moment[:, slot] = companion.field * np.exp(-h.gain[:, companion.rows.antenna[-1]])
        self.init_gains(window, h)
        faults.align_headings(window, h, ~same.any(axis=1))
        return h


def _worthiest(worth: Floats, count: int, latest: int) -> Array:
    """The indices of `count` values in their order, the last `latest` among them."""
    worth = np.where(np.arange(len(worth)) < len(worth) - latest, worth, np.inf)
    return np.sort(np.argsort(-worth, kind="stable")[:count])
