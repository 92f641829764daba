"""What two pulse trains say about being one transmitter's. `identity` decides on it.

Each function gives a likelihood ratio. One transmitter may behave in several ways, each with its share of
the cases and its error. A second unit of the same model falls anywhere in a span.
"""

import itertools
import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from avaloc.records import Pulse
from avaloc.standard import CARRIER_HZ

from . import compare
from .compare import GATE, TOUCH_S
from .identity import NO_MATCH, Evidence, Relation
from .signature import PERIOD_WANDER, SHORTEST_PERIOD_S, Carrier, TrainTrace
from .summary import is_faint

HANDOVER_S = 6.0  # a pause up to this long is no silence
WHOLE_DB = 25.0  # from here on the detector hears all of any pulse

# The signature
_TWIN_HZ = 10.0  # the span of the second unit's carrier
_STEADY_HZ, _STEADY_HZ_S = 0.2, 0.003  # what a sound crystal does at once, and as time passes
_DRIFT_HZ_S, _MAX_DRIFT_HZ = 0.05, 10.0  # the most that a carrier does unheard
_CLOCK_SHARE = 1.5e-4  # between two receivers' sample clocks
_WIDTH_SHARE = 0.08  # between two receivers' filters
_SILENT_PERIOD_SHARE = 0.002  # the most that a period changes unheard
_UNKNOWN_PAUSE_S = 60.0  # assumed where nothing ties two clocks
_CHANGE = 0.05  # of the handovers change carrier or period: a unit switches its antenna, or dodges another

# The timing
_STEADY_PERIOD = 1e-5  # a crystal's change of rate over minutes
_LEAST_SIGMA_S = 5e-5  # however many pulses are averaged
_TIMED_PULSES = 8
_PATTERN_INTERVALS = 4

# The succession: how long a search goes on until a second unit starts just as the first ends, ...
_TAKES_OVER_S = 3600.0  # ... at the same strong level
_COMES_IN_S = 600.0  # ... while their pulses are weak or unclear
_LEAST_UNBROKEN = 10.0  # however long that lasts: the two ranges must just meet
_AFTER_DROPOUT = 30.0  # so often are a few seconds lost, for each time that one unit stops as another starts
_SAME_LEVEL_DB = 10.0

# The field
_EDGE_DB = 15.0  # here every beacon is as strong as any other
_STRENGTH_SPAN = 3.0  # nepers: the second unit lies up to 2.7 times nearer or further
_AT_REST, _IN_HAND = 0.05, 0.2  # the field's change at an antenna that stands, and at one that is held
_HURRIED = 0.03  # of the searchers cover more ground than a walker while they hear nothing

# Pieces and blends
_SWEEP_HZ = 60.0
_PIECE_PERIOD_S = 0.015  # a part of a pulse is timed no better, and two units are seldom closer and in step
_PIECE_REACH_S = 0.2  # between the two ends of a pulse of 0.4 s, each heard for 0.1
_PIECE_PULSES = 4
_PARALLEL = 0.9
_BLEND_PERIOD_SHARE = 0.03  # beacons further apart do not stay blended
_REMNANT = 20.0  # a second unit would share the time of its pulses, and their field, once in so many cases
_UNFLAGGED_BLEND = 4.0  # and merely touch them. The detector flags nearly every real blend


class Behaviour(NamedTuple):
    share: float
    sigma: float


# Between two runs' times of day: on one clock, by NTP, and behind a converter's buffer. The rest of the
# cases are units with no network, which may have any time of day.
_CLOCK_ERRORS = (Behaviour(0.3, 0.0), Behaviour(0.25, 0.003), Behaviour(0.35, 0.015))


class _Lateness(NamedTuple):
    """How one train's pulses lie against another's rhythm."""

    late: float
    sigma: float  # by the measurements
    coasted_s: float


def weigh(old: TrainTrace, new: TrainTrace, is_same_run: bool, are_rivals: bool = False) -> Evidence:
    """`new` began after `old` did. They `are_rivals` if one receiver heard both within a period."""
    evidence = NO_MATCH if are_rivals else _weigh(old, new, is_same_run)
    if not is_same_run:
        return evidence
    is_blend = not are_rivals and _is_blend(old, new)
    if _is_piece(old, new, are_rivals) or (is_blend and old.is_rough):
        timing = max(evidence.timing, _REMNANT)
        return Evidence(Relation.HANDOVER, max(evidence.signature, 1.0), timing, _field_continuity(old, new))
    if is_blend and evidence.odds < _UNFLAGGED_BLEND:
        return Evidence(Relation.SILENCE, 1.0, _UNFLAGGED_BLEND, _field_continuity(old, new))
    return evidence


def weigh_lapse(before: TrainTrace, after: TrainTrace, is_dropout: bool) -> Evidence:
    """Of one train, before and after a time in which a second unit could have taken it over."""
    evidence = _weigh(before, after, True)
    if is_dropout:
        return evidence._replace(relation=Relation.DROPOUT, succession=_AFTER_DROPOUT)
    pause = max(after.first[0].middle - before.last.middle, HANDOVER_S)
    return evidence._replace(relation=Relation.LAPSE, succession=max(_COMES_IN_S / pause, _LEAST_UNBROKEN))


def are_heard_together(a: TrainTrace, b: TrainTrace) -> bool:
    """Whether two trains of one run hold pulses that are too close for a single transmitter."""
    if a.first[0].t > b.last.t + SHORTEST_PERIOD_S or b.first[0].t > a.last.t + SHORTEST_PERIOD_S:
        return False
    least = a.rhythm.least_gap(b.rhythm)
    return any(0 < abs(p.middle - q.middle) < least for p, q in itertools.product(a.pulses, b.pulses))


def ratio(error: float, spans: Sequence[float], *cases: Behaviour) -> float:
    """For an `error` in as many dimensions as there are `spans`.

    In the share that `cases` leave over, one transmitter is no better foretold than a second.
    """
    total = 1 - sum(case.share for case in cases)
    for share, sigma in cases:
        peak = math.prod(max(span / (math.sqrt(2 * math.pi) * sigma), 1.0) for span in spans)
        bell = math.exp(-(min(abs(error) / sigma, 30.0) ** 2) / 2)
        total += share * (peak * bell if peak > 1 else 1.0)
    return total


def _weigh(old: TrainTrace, new: TrainTrace, is_same_run: bool) -> Evidence:
    shift = 0.0 if is_same_run else _clock_shift(old, new)
    pause = None if shift is None else new.first[0].middle + shift - old.last.middle
    if not (signature := _signature(old, new, pause, is_same_run)):
        return NO_MATCH
    timing = 1.0 if shift is None else _beat_ratio(old, new, shift, is_same_run)
    if not is_same_run and (pattern := _pattern(old, new)) > 1:
        timing = max(timing, pattern)
    if not _is_same_receiver(old, new, is_same_run):
        return Evidence(Relation.SILENCE if (pause or 0.0) > 0 else Relation.TOGETHER, signature, timing)
    field = _field_continuity(old, new)
    if is_same_run and _takes_over(old, new) and not _was_covered(old, new.first[0]):
        succession = _TAKES_OVER_S / max(pause or 0.0, old.rhythm.period)
        return Evidence(Relation.HANDOVER, signature, timing, field, succession)
    if pause is not None and not compare.is_walkable(old.last, new.first[0], pause):
        field = _HURRIED
    return Evidence(Relation.SILENCE, signature, timing, field)


def _is_same_receiver(old: TrainTrace, new: TrainTrace, is_same_run: bool) -> bool:
    return is_same_run or old.last.receiver == new.last.receiver


def _clock_shift(old: TrainTrace, new: TrainTrace) -> float | None:
    """From the times of `new` to those of `old`, if both runs know the time of day."""
    if old.last.epoch is None or new.last.epoch is None:
        return None
    return new.last.epoch - old.last.epoch


def _is_at_once(old: TrainTrace, new: TrainTrace) -> bool:
    return new.first[0].t - old.present < HANDOVER_S


def _takes_over(old: TrainTrace, new: TrainTrace) -> bool:
    """A weak beacon's silence proves nothing: its pulses are often missed."""
    before = old.nearest(new.first[0].middle)
    is_as_loud = abs(compare.level_db(new.first[0], before)) < _SAME_LEVEL_DB
    return _is_at_once(old, new) and before.snr_db >= compare.CERTAIN_DB and is_as_loud


def _was_covered(old: TrainTrace, pulse: Pulse) -> bool:
    """Whether it lies just where the old pulses would have hidden a second unit's. A dodge leads away."""
    return not old.rhythm.is_loose and old.was_due_in(pulse) and not old.has_slot_for(pulse)


def _signature(old: TrainTrace, new: TrainTrace, pause: float | None, is_same_run: bool) -> float:
    if not _same_width(old, new, is_same_run):
        return 0.0
    carrier = _carrier(old, new, pause, _is_same_receiver(old, new, is_same_run))
    if carrier and _same_period(old, new, may_have_changed=is_same_run or pause is None or pause > 0):
        return carrier
    if carrier and is_same_run and _takes_over(old, new):
        return carrier * _CHANGE
    if is_same_run and _is_at_once(old, new) and all(old.has_slot_for(pulse) for pulse in new.first):
        return _CHANGE
    return 0.0


def _carrier(old: TrainTrace, new: TrainTrace, pause: float | None, is_same_receiver: bool) -> float:
    """Zero if they differ."""
    silence = _UNKNOWN_PAUSE_S if pause is None else max(pause, 0.0)
    # The new carrier should lie on the way that the old one's drift may have taken.
    then = _carrier_at(old.carrier, old.last.middle)
    onward = _carrier_at(old.carrier, old.last.middle + (pause or 0.0))
    now = _carrier_at(new.carrier, new.first[0].middle)
    error = max(min(then, onward) - now, now - max(then, onward), 0.0)
    sigma = math.hypot(old.carrier.hz.sigma, new.carrier.hz.sigma, (onward - then) / 4)
    steady = math.hypot(sigma, _STEADY_HZ if silence else 0.0, _STEADY_HZ_S * silence)
    reach = GATE * math.hypot(old.carrier.sigma_at(old.last.middle), new.carrier.sigma_at(new.carrier.t))
    reach += min(_DRIFT_HZ_S * silence, _MAX_DRIFT_HZ) + abs(onward - then) / 4
    reach += abs(new.carrier.drift) * min(silence, 10.0)
    if not is_same_receiver:  # their clocks may agree, but a difference says nothing
        is_possible = error < reach + _CLOCK_SHARE * CARRIER_HZ
        return max(ratio(error, [_TWIN_HZ], Behaviour(0.5, steady)), 1.0) if is_possible else 0.0
    return (
        ratio(error, [_TWIN_HZ], Behaviour(0.7, steady), Behaviour(0.25, reach / 2)) if error < reach else 0.0
    )


def _carrier_at(carrier: Carrier, t: float) -> float:
    return carrier.at(t) if abs(carrier.drift) > 3 * carrier.drift_sigma else carrier.hz.value


def _same_width(old: TrainTrace, new: TrainTrace, is_same_run: bool) -> bool:
    sigma = math.hypot(new.width.sigma, old.width.sigma, old.width.scatter, compare.EDGE_FLOOR_S)
    slack = 0.0 if is_same_run else _WIDTH_SHARE * old.width.value
    return abs(new.width.value - old.width.value) <= GATE * sigma + slack


def _same_period(old: TrainTrace, new: TrainTrace, may_have_changed: bool) -> bool:
    a, b = new.rhythm, old.rhythm
    margin = GATE * math.hypot(a.sigma, b.sigma, max(a.jitter, b.jitter) / 2)
    margin += (_SILENT_PERIOD_SHARE if may_have_changed else _CLOCK_SHARE) * a.period
    # A train with missing pulses may have been given the wrong fraction of its spacing.
    return any(
        abs(math.remainder(x.period * x.stride, y.period)) <= margin * x.stride for x, y in ((a, b), (b, a))
    )


def _beat_ratio(old: TrainTrace, new: TrainTrace, shift: float, is_same_run: bool) -> float:
    late, sigma, coasted_s = min(_beat(old, new, shift), _beat(new, old, -shift), key=lambda one: one.sigma)
    steady = math.hypot(sigma, _STEADY_PERIOD * coasted_s)
    wandering = math.hypot(sigma, PERIOD_WANDER * coasted_s)
    if is_same_run:
        return ratio(late, [old.rhythm.period], Behaviour(0.6, steady), Behaviour(0.3, wandering))
    cases = (Behaviour(share, math.hypot(wandering, error)) for share, error in _CLOCK_ERRORS)
    return ratio(late, [old.rhythm.period], *cases)


def _beat(known: TrainTrace, other: TrainTrace, shift: float) -> _Lateness:
    """By the few pulses of `other` that are nearest in time to those that are `known`."""
    rhythm = known.rhythm
    pairs = [(known.nearest(pulse.middle + shift), pulse) for pulse in other.pulses]
    pairs.sort(key=lambda pair: abs(pair[1].middle + shift - pair[0].middle))
    pairs = pairs[:_TIMED_PULSES]
    gaps = [pulse.middle + shift - own.middle for own, pulse in pairs]
    shared = [gap for gap in gaps if abs(gap) < SHORTEST_PERIOD_S / 2]
    noise = statistics.median(math.hypot(*map(compare.time_sigma, pair)) for pair in pairs)
    if len(shared) >= _TIMED_PULSES // 2:  # both heard these very pulses, and so their scatter is the error
        scatter = min(statistics.stdev(shared), noise) if len(shared) == _TIMED_PULSES else noise
        late = max(abs(statistics.fmean(shared)), statistics.stdev(shared) - 2 * noise)
        return _Lateness(late, max(scatter / math.sqrt(len(shared)), _LEAST_SIGMA_S), 0.0)
    lates = [math.remainder(gap, rhythm.period) for gap in gaps]
    coasted_s = statistics.median(map(abs, gaps))
    steps = coasted_s / rhythm.period
    sigma = math.hypot(rhythm.jitter * math.sqrt(steps), rhythm.sigma * steps, noise / math.sqrt(2))
    return _Lateness(statistics.median(map(abs, lates)), sigma, coasted_s)


def _pattern(old: TrainTrace, new: TrainTrace) -> float:
    """An uneven rhythm is a fingerprint, and needs no common clock."""
    spread = math.sqrt(2 * math.pi) * min(old.rhythm.jitter, new.rhythm.jitter)
    ours, theirs = _intervals(old.latest), _intervals(new.latest)
    if spread < 10 * compare.EDGE_FLOOR_S or min(len(ours), len(theirs)) < _PATTERN_INTERVALS:
        return 1.0
    alignments = [
        math.prod(
            ratio(a - b, [spread], Behaviour(0.9, math.hypot(a_sigma, b_sigma)))
            for (a, a_sigma), (b, b_sigma) in zip(ours[max(lag, 0) :], theirs[max(-lag, 0) :], strict=False)
        )
        for lag in range(_PATTERN_INTERVALS - len(theirs), len(ours) - _PATTERN_INTERVALS + 1)
    ]
    return statistics.fmean(alignments)


def _intervals(pulses: Sequence[Pulse]) -> list[tuple[float, float]]:
    return [
        (b.middle - a.middle, math.hypot(compare.time_sigma(a), compare.time_sigma(b)))
        for a, b in itertools.pairwise(pulses)
    ]


def _field_continuity(old: TrainTrace, new: TrainTrace) -> float:
    """That one antenna finds the field as it left it. It may have been carried anywhere, so at least 1."""
    after = new.first[0]
    before = old.nearest(after.middle) if old.last.run == after.run else old.last
    if before is after:
        before = old.first[0]
    if before.unit != after.unit or len(before.b) != len(after.b):
        return 1.0
    strength = min((after.snr_db - _EDGE_DB) * math.log(10) / 20, _STRENGTH_SPAN)
    spans = [strength, *[math.sqrt(2 * math.pi)] * (len(after.b) - 1)]  # a half sphere of directions
    noise = compare.field_sigma(before, after)
    cases = Behaviour(0.25, math.hypot(_AT_REST, noise)), Behaviour(0.25, math.hypot(_IN_HAND, noise))
    return max(ratio(compare.field_change(before, after), spans, *cases), 1.0)


def _is_piece(old: TrainTrace, new: TrainTrace, are_rivals: bool) -> bool:
    """Whether both follow one pulse, which sweeps too far to be heard whole while it is weak."""
    is_timed = len(new.latest) >= _PIECE_PULSES or is_faint(new.latest) or is_faint(old.latest)
    weaker, stronger = sorted((new.first[0].snr_db, old.last.snr_db))
    is_parallel = compare.cosine(new.last, old.nearest(new.last.middle)) > _PARALLEL
    is_partial = is_parallel and stronger < WHOLE_DB and len(new.last.b) > 1
    return (
        is_timed
        and weaker < WHOLE_DB
        and stronger < WHOLE_DB + _SAME_LEVEL_DB
        and abs(new.last.freq_hz - old.last.freq_hz) < _SWEEP_HZ
        and abs(new.rhythm.period - old.rhythm.period) < _PIECE_PERIOD_S
        and all(old.was_due_in(pulse, _PIECE_REACH_S if is_partial else TOUCH_S) for pulse in new.first)
        and (is_parallel or not are_rivals)
    )


def _is_blend(old: TrainTrace, new: TrainTrace) -> bool:
    """Whether `old` was a mixture of beacons, of which `new` is one."""
    in_step = abs(new.rhythm.period - old.rhythm.period) < _BLEND_PERIOD_SHARE * old.rhythm.period
    if not (in_step and (old.is_rough or _takes_over(old, new))) or new.rhythm.is_loose:
        return False
    heard = old.latest if old.is_rough else [old.last]
    return all(
        old.was_due_in(pulse)
        and any(
            compare.unresolvable(pulse.freq_hz - own.freq_hz, min(pulse.duration, old.width.value))
            for own in heard
        )
        for pulse in new.first
    )
