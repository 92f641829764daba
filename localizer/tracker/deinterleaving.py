"""Finding a new beacon: similar pulses at a steady interval, or strong ones at any."""

import itertools
import math
import statistics
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from avaloc.records import Flag, Pulse

from .compare import (
    CERTAIN_DB,
    as_if_alone,
    carrier_sigma,
    field_change,
    is_jointly_fitted,
    level_db,
    same_field,
    similar,
    time_sigma,
    whole,
    width_sigma,
)
from .signature import LONGEST_PERIOD_S, SHORTEST_PERIOD_S, Carrier

OTHER_FIELD = 0.5  # a change of field from one pulse to the next that tells two like beacons apart

_LEAST_JITTER_S = 0.001
_PULSES_NEEDED = {_LEAST_JITTER_S: 3, 0.012: 5, 0.05: 7}  # by jitter in s: a looser rhythm needs more proof
_MAX_STEP = 5  # periods from one pulse of a train to the next
_MAX_PARTNERS = 8
_MAX_CARRIER_SCATTER_HZ = 2.0
_TOLERANCE = 4.0  # standard deviations
_JOINT_PULSES = 5  # that make a beacon though each may be a mixture
_STILL_JOINT_PULSES = 4  # the same if they all have one field, as mixtures would not
_MAX_JOINT_STEP = 12  # among sixteen beacons, a weak one is heard in one period of four
_NEAR_HZ = 6.0  # more than any two of those differ by
_LEVEL_DB_S = 5.0  # what a walker gains 5 m from a beacon
_LOOSE_PULSES = 4  # strong ones that make a beacon with no rhythm
_CROWDED_PULSES = 8  # the same among like pulses. By then each steady beacon there has shown its rhythm
_LOOSE_JITTER_S = 0.17  # of periods that are drawn evenly from all the legal ones


class PulseSeries(NamedTuple):
    pulses: list[Pulse]  # in order of time
    period: float
    jitter: float

    @property
    def missed(self) -> int:
        return round((self.pulses[-1].middle - self.pulses[0].middle) / self.period) + 1 - len(self.pulses)


def find_train(newest: Pulse, others: Sequence[Pulse]) -> PulseSeries | None:
    """The best train that ends in `newest`, if there is one that chance would not explain."""
    earlier = sorted((p for p in others if p.t < newest.t and similar(p, newest)), key=lambda p: -p.middle)
    for jitter, needed in _PULSES_NEEDED.items():
        if len(earlier) + 1 < needed:
            break
        trains = _trains(newest, jitter, earlier, _MAX_STEP)
        proven = [t for t in trains if len(t.pulses) >= needed and _proof(t) >= needed + _doubt(t, earlier)]
        if proven:
            return max(proven, key=_merit)
    return None


def find_crowded_train(newest: Pulse, others: Sequence[Pulse]) -> PulseSeries | None:
    """The same among pulses that were fitted jointly. Mixtures would not agree as closely as lone pulses."""
    near = [p for p in others if p.t < newest.t and abs(p.freq_hz - newest.freq_hz) < _NEAR_HZ]
    if len(near) + 1 < _STILL_JOINT_PULSES:
        return None
    last = as_if_alone(newest)
    originals = {pulse.middle: pulse for pulse in (*near, newest)}
    earlier = sorted((p for p in map(as_if_alone, near) if _agree(p, last)), key=lambda p: -p.middle)
    trains = [
        train
        for train in _trains(last, _LEAST_JITTER_S, earlier, _MAX_JOINT_STEP)
        if len(train.pulses) >= _joint_pulses_needed(train) and train.period >= SHORTEST_PERIOD_S
        # Chance picks a few of many like pulses. A beacon, even one of two twins, sent half of them.
        if 2 * len(train.pulses) > sum(pulse.t >= train.pulses[0].t for pulse in earlier)
    ]
    if not trains:
        return None
    best = max(trains, key=_merit)
    return best._replace(pulses=[originals[pulse.middle] for pulse in best.pulses])


def _joint_pulses_needed(train: PulseSeries) -> int:
    is_still = all(itertools.starmap(same_field, itertools.pairwise(train.pulses)))
    return _STILL_JOINT_PULSES if is_still else _JOINT_PULSES


def find_loose_train(newest: Pulse, others: Sequence[Pulse]) -> PulseSeries | None:
    """Strong pulses of one carrier and width that end in `newest`, whatever their rhythm."""
    alike = sorted(
        (p for p in (*others, newest) if p.t <= newest.t and similar(p, newest)), key=lambda p: p.t
    )
    pulses = [p for p in alike if _is_strong(p) and (whole(p) or is_jointly_fitted(p))][-_LOOSE_PULSES:]
    if len(pulses) < _LOOSE_PULSES or pulses[-1] is not newest or sum(map(whole, pulses)) < 2:
        return None
    if not _is_one_sender(pulses, alike):
        if not whole(newest):
            return None
        sure = [p for p in alike if _is_strong(p) and whole(p) and _agree(p, newest)]
        if len(pulses := _of_one_field(sure)[-_CROWDED_PULSES:]) < _CROWDED_PULSES:
            return None
    gaps = _gaps(pulses)
    if min(gaps) <= newest.duration or Carrier.of(pulses).hz.scatter > _MAX_CARRIER_SCATTER_HZ:
        return None
    steady = _trains(newest, _LEAST_JITTER_S, pulses[-2::-1], _MAX_JOINT_STEP)  # but often missed
    loose = PulseSeries(pulses, statistics.median_low(gaps), _LOOSE_JITTER_S)
    return max((train for train in steady if len(train.pulses) == len(pulses)), key=_merit, default=loose)


def _is_one_sender(pulses: Sequence[Pulse], alike: Sequence[Pulse]) -> bool:
    """Whether they are neither those of several steady beacons, nor of one that others often cover."""
    gaps = _gaps(pulses)
    if min(gaps) < SHORTEST_PERIOD_S:
        return False
    if all(Flag.OVERLAP not in pulse.flags for pulse in pulses):
        return True
    is_unbroken = max(gaps) <= LONGEST_PERIOD_S and alike[-len(pulses)] is pulses[0]
    return is_unbroken and all(_agree(a, b) for a, b in itertools.pairwise(pulses))


def _agree(a: Pulse, b: Pulse) -> bool:
    """In carrier and width, with no allowance for drift, and roughly in level."""
    return (
        abs(a.freq_hz - b.freq_hz) <= _TOLERANCE * math.hypot(carrier_sigma(a), carrier_sigma(b))
        and abs(a.duration - b.duration) <= _TOLERANCE * math.hypot(width_sigma(a), width_sigma(b))
        and abs(level_db(a, b)) <= _LEVEL_DB_S * (1 + abs(a.t - b.t))
    )


def _is_strong(pulse: Pulse) -> bool:
    return pulse.snr_db >= CERTAIN_DB


def _gaps(pulses: Sequence[Pulse]) -> list[float]:
    return [b.middle - a.middle for a, b in itertools.pairwise(pulses)]


def _of_one_field(pulses: Sequence[Pulse]) -> list[Pulse]:
    """Those whose field leads on to the last one's."""
    chain = [pulses[-1]]
    for pulse in reversed(pulses[:-1]):
        if field_change(pulse, chain[-1]) < OTHER_FIELD:
            chain.append(pulse)
    return chain[::-1]


def _trains(newest: Pulse, jitter: float, earlier: Sequence[Pulse], max_step: int) -> Iterator[PulseSeries]:
    """For each period that `newest` makes with a partner. `earlier` starts with the latest."""
    for index, partner in enumerate(earlier[:_MAX_PARTNERS]):
        for period in _periods(partner, newest, max_step):
            yield _extend([newest, partner], period, jitter, earlier[index + 1 :], max_step)


def _merit(train: PulseSeries) -> tuple[int, int]:
    return len(train.pulses), -train.missed


def _periods(first: Pulse, second: Pulse, max_step: int) -> Iterator[float]:
    gap = second.middle - first.middle
    if second.duration < gap < SHORTEST_PERIOD_S and same_field(first, second):
        yield gap
    for step in range(1, max_step + 1):
        if SHORTEST_PERIOD_S <= gap / step <= LONGEST_PERIOD_S:
            yield gap / step


def _extend(
    pulses: list[Pulse], period: float, jitter: float, earlier: Sequence[Pulse], max_step: int
) -> PulseSeries:
    """Follow a rhythm back in time. Both lists start with their latest pulse."""
    newest = pulses[0]
    cycles = round((newest.middle - pulses[-1].middle) / period)
    for pulse in earlier:
        last = pulses[-1]
        step = round((last.middle - pulse.middle) / period)
        if step > max_step:
            break
        if step < 1 or (period < SHORTEST_PERIOD_S and not same_field(pulse, last)):
            continue
        lever = step / cycles
        sigma = math.hypot(
            time_sigma(pulse),
            time_sigma(last) * (1 + lever),
            time_sigma(newest) * lever,
            jitter * math.sqrt(step * (1 + lever)),
        )
        if abs(last.middle - pulse.middle - step * period) <= min(_TOLERANCE * sigma, period / 4):
            pulses.append(pulse)
            cycles += step
            period = (newest.middle - pulse.middle) / cycles
    return PulseSeries(pulses[::-1], period, jitter)


def _proof(train: PulseSeries) -> float:
    """In pulses. Doubtful ones can support a train, but never make one."""
    sound = list(filter(whole, train.pulses))
    if len(sound) < 2 or Carrier.of(sound).hz.scatter > _MAX_CARRIER_SCATTER_HZ:
        return 0
    return (len(sound) + len(train.pulses)) / 2


def _doubt(train: PulseSeries, earlier: Sequence[Pulse]) -> int:
    """Extra pulses needed where noise, or several like transmitters between them, could make the rhythm."""
    crowded = sum(pulse.t >= train.pulses[0].t for pulse in earlier) >= len(train.pulses)
    still = all(itertools.starmap(same_field, itertools.pairwise(train.pulses)))
    if crowded and (train.missed or not still):
        return 2 * (bool(train.missed) + (not still))
    # The weak-signal search has proved its trains itself.
    weak = [p for p in train.pulses if p.snr_db < CERTAIN_DB and Flag.FAINT not in p.flags]
    faint = 2 * len(weak) > len(train.pulses)
    return int(train.period < SHORTEST_PERIOD_S or (faint and train.missed > 0))
