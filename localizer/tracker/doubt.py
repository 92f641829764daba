"""Whether a listed signal may be no avalanche beacon. It stays listed: doubt only puts it last.

A beacon sends pulses of one width, about once a second, and nothing else. A keyed broadcast can pass for that
over a few pulses, but its carrier also does other things.
"""

import enum
import itertools
import math
from collections.abc import Sequence

from avaloc.records import Flag, Pulse
from avaloc.standard import CARRIER_HZ, CARRIER_TOLERANCE_HZ, MAX_PERIOD_S, MIN_OFF_S, MIN_PERIOD_S

from . import compare
from .signature import LONGEST_PERIOD_S, SHORTEST_PERIOD_S, PriEstimate

_KIN_S = 2.5  # over which a searcher's motion leaves a field recognisable
_KIN_DB = 10.0
_KIN_COSINE = 0.9
_KIN_HZ = 3.0
_EVIDENCE = 3  # pulses, at the least
# Of a beacon's own pulses:
_SAME_CARRIER_SHARE, _ANY_CARRIER_SHARE, _WIDTH_SHARE = 0.2, 1.5, 0.2
_WIDTH_STEP_S = 0.04  # under half of what tells a time signal's bits, or a dot from a dash
_SHORTEST_PAUSE_S = 0.25  # the standard asks for 0.4
_CARRIER_DB = -20.0  # between pulses. Old beacons leak at −40 dB or less
_CARRIED_SHARE = 1 / 3  # of the pulses. Noise makes a weak beacon's seem so once in 30
_SLOWEST_S = 2.1 * MAX_PERIOD_S  # slower than a beacon of which every other pulse is hidden
_ROAMING_HZ = 20.0  # more than a cooling crystal drifts in half a minute
_GROSS_ROAMING_HZ = 2 * CARRIER_TOLERANCE_HZ  # further than any two legal carriers lie apart
_PERIOD_SLACK_S = 0.02
_FASTEST_S = 0.6  # between two pulses of one transmitter, with room for one that sends too fast
_OFFBEAT_S = 0.015
_ONE_CARRIER_HZ = 0.5  # two crystals agree so well once in 70 times
_SILENT_PERIODS = 3.5
_ERRATIC_SHARE = 0.3  # more than a crowd of other beacons hides


class Doubt(enum.StrEnum):
    IRREGULAR = "irregular"
    CONTINUOUS = "continuous"


def is_kin(stray: Pulse, own: Pulse) -> bool:
    """Whether a pulse that fits no rhythm seems to come from the transmitter that sent `own`."""
    return (
        abs(stray.middle - own.middle) < _KIN_S
        and abs(compare.level_db(stray, own)) < _KIN_DB
        and compare.cosine(stray, own) > _KIN_COSINE
    )


def doubt(own: Sequence[Pulse], kin: Sequence[Pulse], rhythm: PriEstimate) -> Doubt | None:
    """`own` are a signal's latest pulses in order of time, and `kin` those that `is_kin` to them."""
    period = rhythm.period
    whole = [pulse for pulse in own if compare.whole(pulse)] or own
    carrier_hz = sorted(pulse.freq_hz for pulse in whole)[len(whole) // 2]
    kin = [pulse for pulse in kin if pulse.t > own[0].t - _KIN_S]
    evidence = (
        (
            sum(abs(p.freq_hz - carrier_hz) < _KIN_HZ + 2 * compare.carrier_sigma(p) for p in kin),
            _SAME_CARRIER_SHARE,
        ),
        (len(kin), _ANY_CARRIER_SHARE),
        (sum(itertools.starmap(differ_in_width, itertools.pairwise(own))), _WIDTH_SHARE),
    )
    silences = sum(_falls_silent(*pair, period) for pair in itertools.pairwise(own))
    if _departures(whole, carrier_hz, period * rhythm.stride) > 1:
        return Doubt.IRREGULAR
    if period * rhythm.stride > _SLOWEST_S or (rhythm.is_loose and _is_erratic(own)):
        return Doubt.IRREGULAR
    if silences > 1 or any(count >= max(_EVIDENCE, share * len(own)) for count, share in evidence):
        return Doubt.IRREGULAR
    carried = sum((pulse.leak_db or -math.inf) > _CARRIER_DB for pulse in own)
    pauses = sorted(min(b.t - a.t, period) - a.duration for a, b in itertools.pairwise(own))
    if pauses[len(pauses) // 2] < _SHORTEST_PAUSE_S or carried >= max(2, _CARRIED_SHARE * len(own)):
        return Doubt.CONTINUOUS
    return None


def _departures(own: Sequence[Pulse], carrier_hz: float, period: float) -> int:
    """In how many ways it departs from the standard. One may be a faulty beacon. A gross one counts twice."""
    carriers_hz = sorted(pulse.freq_hz for pulse in own)
    strays = len(own) // 8
    roaming_hz = carriers_hz[-1 - strays] - carriers_hz[strays]
    return sum(
        (
            abs(carrier_hz - CARRIER_HZ) > CARRIER_TOLERANCE_HZ,
            roaming_hz > _ROAMING_HZ,
            roaming_hz > _GROSS_ROAMING_HZ,
            period < MIN_PERIOD_S - _PERIOD_SLACK_S,
            period < MIN_OFF_S,
        )
    )


def is_offbeat(other: Pulse, own: Sequence[Pulse], period: float) -> bool:
    """Whether `other` shows that a train is only every second, third or fourth pulse of a faster keying."""
    last = own[-1]
    gap = other.middle - last.middle
    if not 0 < gap < _FASTEST_S or all(abs(gap - period / parts) > _OFFBEAT_S for parts in (2, 3, 4)):
        return False
    roaming_hz = max(pulse.freq_hz for pulse in own) - min(pulse.freq_hz for pulse in own)
    is_near = abs(other.freq_hz - last.freq_hz) < roaming_hz + 2 * compare.carrier_sigma(other)
    return is_near and compare.same_field(other, last)


def is_one_sender(a: Pulse, b: Pulse) -> bool:
    """Whether two have the very same field, and carriers that two transmitters would seldom share."""
    if not compare.same_field(a, b):
        return False
    sigma_hz = math.hypot(compare.carrier_sigma(a), compare.carrier_sigma(b))
    return abs(a.freq_hz - b.freq_hz) < _ONE_CARRIER_HZ + 2 * sigma_hz


def _is_erratic(pulses: Sequence[Pulse]) -> bool:
    """Whether many intervals are no legal period, and no two of them either."""
    gaps = [b.t - a.t for a, b in itertools.pairwise(pulses)]
    illegal = [gap for gap in gaps if not SHORTEST_PERIOD_S <= gap <= 2 * LONGEST_PERIOD_S]
    return len(illegal) >= _ERRATIC_SHARE * len(gaps)


def differ_in_width(a: Pulse, b: Pulse) -> bool:
    """Of a weak pulse whose carrier sweeps, only a part is heard, so its width proves nothing."""
    weaker, stronger = sorted((a.snr_db, b.snr_db))
    if not (
        compare.whole(a) and compare.whole(b) and weaker > compare.CERTAIN_DB and stronger > compare.CLEAR_DB
    ):
        return False
    sigma = math.hypot(compare.width_sigma(a), compare.width_sigma(b))
    return abs(a.duration - b.duration) > _WIDTH_STEP_S + 3 * sigma


def _falls_silent(before: Pulse, after: Pulse, period: float) -> bool:
    """Whether it stopped for a while, and neither a stronger pulse nor the noise can have hidden it."""
    plain = all(
        pulse.snr_db > compare.CLEAR_DB and Flag.OVERLAP not in pulse.flags for pulse in (before, after)
    )
    return plain and after.t - before.t > _SILENT_PERIODS * period and _is_out_of_step(before, after, period)


def _is_out_of_step(before: Pulse, after: Pulse, period: float) -> bool:
    """A beacon that was only unheard comes back on time."""
    gap = after.middle - before.middle
    return abs(math.remainder(gap, period)) > compare.TOUCH_S + 0.002 * gap
