"""One unbroken train of pulses: what it held lately, and what should come next."""

import bisect
import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from avaloc.records import Beacon, Flag, Pulse

from . import compare
from .compare import GATE, TOUCH_S
from .deinterleaving import OTHER_FIELD, PulseSeries
from .doubt import Doubt, differ_in_width, doubt, is_kin, is_offbeat
from .evidence import HANDOVER_S
from .signature import FIRST_PULSES, LOOSE_S, SHORTEST_PERIOD_S, Carrier, PriEstimate, TrainTrace, width_of
from .summary import describe

MEMORY = 16  # pulses

_OFFBEATS = 3  # in nine periods. A twin with the same field would keep that beat by chance only once or twice
_HISTORY = 32
_MAX_COAST_SIGMA_S = 0.02  # beyond it the rhythm is lost, and the beacon must be confirmed again
_WEAK_SILENCE_S = 2 * HANDOVER_S  # a weak beacon's pulses are often missed
_SILENT_PERIODS = 3.5  # the least, for a beacon that is far too slow
_DROPOUT_PERIODS = 2.5
_STEADY_S = 0.002  # with more jitter, the beat could not show that it is the same after a dropout
_COVERING_DB = 10.0  # a pulse this much stronger may hide ours, whatever its carrier
_JUMP_DB = 30.0  # from one pulse to the next: more than a switch of the beacon's antenna gives
_LOOSE_JUMP_DB = 6.0  # the same for a loose rhythm: what the dipole's pattern gives


class PredictedArrival(NamedTuple):
    """The time nearest to a pulse at which a beacon was due."""

    late: float  # the pulse's middle after the slot's
    sigma: float
    neighbour: Pulse  # the beacon's nearest known pulse


class Track:
    def __init__(self, train: PulseSeries) -> None:
        whole = list(filter(compare.whole, train.pulses))
        self.recent = (whole if len(whole) > 1 else train.pulses)[-MEMORY:]  # sound pulses, in order of time
        self.first = self.recent[:FIRST_PULSES]
        self.count = len(train.pulses)
        self.is_uneven = train.jitter > LOOSE_S  # when it was confirmed
        self.history = deque(train.pulses, maxlen=_HISTORY)  # of any kind, and from before a silence too
        self.kin: deque[Pulse] = deque(maxlen=2 * _HISTORY)  # stray pulses that seem to be its own
        self._offbeat: deque[float] = deque(maxlen=_OFFBEATS)  # the times of the latest such pulses
        self.present = self.last.t  # when it was last heard, or masked
        self.has_dropped_out = False  # before its latest pulse, with nothing to cover it
        self._crowded_until = -math.inf  # a like pulse that was not its own came shortly before
        self.rivals: set[Track] = set()  # heard at the same time, so certainly other transmitters
        self.rhythm = PriEstimate(train.period, train.jitter, train.jitter)
        self._refit()

    @property
    def last(self) -> Pulse:
        return self.recent[-1]

    def add(self, pulse: Pulse) -> None:
        self.count += 1
        self.history.append(pulse)
        is_steady = self.rhythm.jitter < _STEADY_S
        self.has_dropped_out = is_steady and pulse.t - self.present > _DROPOUT_PERIODS * self.rhythm.spacing
        self.present = max(self.present, pulse.t)
        if compare.whole(pulse) or self._vouches_for(pulse):
            bisect.insort(self.recent, pulse, key=lambda p: p.middle)
            del self.recent[:-MEMORY]
            self.first = sorted([*self.first, pulse], key=lambda p: p.middle)[:FIRST_PULSES]
            self._refit()

    def _vouches_for(self, pulse: Pulse) -> bool:
        """Whether an `unresolved` pulse is needed to keep the rhythm, and fits as closely as a lone one."""
        is_needed = abs(pulse.middle - self._nearest(pulse).middle) > 1.5 * self.rhythm.period
        if not (is_needed and compare.is_jointly_fitted(pulse)) or self.rhythm.is_loose:
            return False
        return self.cost(compare.as_if_alone(pulse)) < math.inf

    def begin_at(self, t: float) -> None:
        """Forget its pulses before then, which may have been another transmitter's."""
        self.recent = [pulse for pulse in self.recent if pulse.t >= t]
        self.first = self.recent[:FIRST_PULSES]
        self.count = len(self.recent)
        self._refit()

    def _refit(self) -> None:
        self.carrier = Carrier.of(self.recent)
        self.width = width_of(self.recent)
        self.rhythm = self.rhythm.refit(self.recent)

    @property
    def trace(self) -> TrainTrace:
        rhythm = self.rhythm.sharpened(self.first[0], self.last)
        return TrainTrace(self.first, tuple(self.recent), self.carrier, self.width, rhythm, self.present)

    def describe(self, name: str) -> Beacon:
        return describe(name, [self.recent], self.count, self.rhythm)

    def _nearest(self, pulse: Pulse) -> Pulse:
        if pulse.t > self.last.t:
            return self.last
        return min(self.recent, key=lambda known: abs(known.middle - pulse.middle))

    def free_slot(self, pulse: Pulse) -> PredictedArrival | None:
        """None if the beacon has already been heard in that period, or its rhythm is lost.

        A silence ends the train. Whether the next one is the same beacon's is for `identity` to say.
        """
        silence_s = HANDOVER_S if compare.is_clear(self.last) else _WEAK_SILENCE_S
        if pulse.t - self.present > max(silence_s, _SILENT_PERIODS * self.rhythm.spacing):
            return None
        rhythm, neighbour = self.rhythm, self._nearest(pulse)
        gap = pulse.middle - neighbour.middle
        steps = rhythm.steps(gap)
        coast = rhythm.coast_sigma(steps)
        if steps == 0 or (abs(steps) > 3 and coast > _MAX_COAST_SIGMA_S):
            return None
        sigma = math.hypot(coast, compare.time_sigma(neighbour), compare.time_sigma(pulse))
        return PredictedArrival(gap - steps * rhythm.period, sigma, neighbour)

    def cost(self, pulse: Pulse) -> float:
        """The negative log-likelihood that this beacon sent `pulse`; infinite outside the gates."""
        carrier_sigma = math.hypot(self.carrier.sigma_at(pulse.middle), compare.carrier_sigma(pulse))
        carrier_error = pulse.freq_hz - self.carrier.at(pulse.middle)
        if abs(carrier_error) > GATE * carrier_sigma or (slot := self.free_slot(pulse)) is None:
            return math.inf
        late, wider = slot.late, pulse.duration - self.width.value
        if Flag.CUT_OFF in pulse.flags and wider < 0:  # need only lie within the slot
            late, wider = max(abs(late) + wider / 2, 0.0), 0.0
        width_sigma = math.hypot(self.width.sigma, self.width.scatter, compare.width_sigma(pulse))
        errors = (carrier_error, carrier_sigma), (late, slot.sigma), (wider, width_sigma)
        if math.hypot(*(error / sigma for error, sigma in errors)) > GATE:
            return math.inf
        if (compare.whole(pulse) or self.rhythm.is_loose) and not self._could_lead_to(pulse, slot.neighbour):
            return math.inf
        # The field's direction may change by any amount, as the searcher turns: it only settles close calls.
        field = 4 * min(compare.field_change(pulse, slot.neighbour), 1.0)
        return field + sum(compare.surprise(error / sigma) + math.log(sigma) for error, sigma in errors)

    def _could_lead_to(self, pulse: Pulse, neighbour: Pulse) -> bool:
        """Whether the field allows it. Where the rhythm cannot vouch for a pulse, the field must."""
        gap, is_loose = abs(pulse.middle - neighbour.middle), self.rhythm.is_loose
        has_jumped = abs(compare.level_db(pulse, neighbour)) > (_LOOSE_JUMP_DB if is_loose else _JUMP_DB)
        if has_jumped and not compare.is_walkable(pulse, neighbour, gap):
            return False
        is_in_doubt = is_loose and (gap < SHORTEST_PERIOD_S or pulse.t < self._crowded_until)
        return not is_in_doubt or compare.field_change(pulse, neighbour) < OTHER_FIELD

    def _slot_under(self, pulse: Pulse) -> bool:
        slot = None if self.rhythm.is_loose else self.free_slot(pulse)
        return slot is not None and abs(slot.late) <= (pulse.duration + self.width.value) / 2 + TOUCH_S

    def _blends_with(self, pulse: Pulse) -> bool:
        return compare.unresolvable(pulse.freq_hz - self.last.freq_hz, min(pulse.duration, self.width.value))

    def may_be_in(self, pulse: Pulse) -> bool:
        """Whether `pulse` covers a missing pulse of this beacon, on a carrier that would blend with it."""
        return self._blends_with(pulse) and self._slot_under(pulse)

    def note_stray(self, pulse: Pulse) -> None:
        """One that went to no beacon. Its own pulses, spoilt or mismeasured, do not count."""
        own = self._nearest(pulse)
        if is_kin(pulse, own) and (not self.trace.was_due_in(pulse) or differ_in_width(pulse, own)):
            self.kin.append(pulse)

    def note_other(self, pulse: Pulse) -> None:
        """Any pulse that is not its own. A beacon that is covered without a break has not fallen silent."""
        if is_offbeat(pulse, self.recent, self.rhythm.period):
            self._offbeat.append(pulse.t)
        if self.rhythm.is_loose and compare.similar(pulse, self.last):
            self._crowded_until = pulse.t + HANDOVER_S
        if 0 < pulse.t - self.present < HANDOVER_S and self._slot_under(pulse):
            level_db = compare.level_db(pulse, self.last)
            if level_db > (-_COVERING_DB if self._blends_with(pulse) else _COVERING_DB):
                self.present = pulse.t

    def doubt(self) -> Doubt | None:
        if sum(t > self.last.t - 3 * _OFFBEATS * self.rhythm.period for t in self._offbeat) == _OFFBEATS:
            return Doubt.IRREGULAR
        return doubt(sorted(self.history, key=lambda pulse: pulse.t), self.kin, self.rhythm)

    def excludes(self, other: "Track", pulse: Pulse) -> bool:
        """Whether `other` sent `pulse` too close to one of ours for a single transmitter."""
        return abs(self._nearest(pulse).middle - pulse.middle) < self.rhythm.least_gap(other.rhythm)

    def subdivide(self, train: PulseSeries) -> bool:
        """Take a fraction of the period if `train` lies on it with our field: one unit, sending too fast."""
        pairs = [(pulse, self._nearest(pulse)) for pulse in train.pulses]
        if not all(abs(a.t - b.t) < HANDOVER_S for a, b in pairs) or self.rhythm.is_loose:
            return False
        if not all(compare.similar(*pair) and compare.same_field(*pair) for pair in pairs):
            return False
        for period in (self.rhythm.period / parts for parts in (2, 3, 4)):
            if period > self.width.value and all(
                abs(a.middle - b.middle) > period / 2
                and abs(math.remainder(a.middle - b.middle, period)) < 3 * compare.edge_sigma(a)
                for a, b in pairs
            ):
                self.rhythm = replace(self.rhythm, period=period)
                return True
        return False

    def inherit(self, old: "Track") -> None:
        self.count += old.count
        self.history = deque([*old.history, *self.history], maxlen=_HISTORY)
        self.kin = deque([*old.kin, *self.kin], maxlen=2 * _HISTORY)
        self.rivals = (self.rivals | old.rivals) - {self, old}
        self.rhythm = replace(self.rhythm, jitter=max(self.rhythm.jitter, old.rhythm.jitter))
