"""The record of a beacon, with its departures from the standard."""

import enum
import math
import statistics
from collections.abc import Sequence

from msgspec.structs import replace

from avaloc import standard
from avaloc.records import Beacon, Flag, Pulse

from .compare import CERTAIN_DB, carrier_sigma, edge_sigma, whole
from .doubt import Doubt
from .signature import Carrier, PriEstimate, average, width_of

_TIMING_SLACK_S = 0.002  # edges are not square, so a width at the limit may measure a little off it
_DRIFT_HZ = 2.0  # over the pulses seen
_UNSTEADY_S = 0.005
_MATCH_HZ = 4.0
_MATCH_WIDTH = 0.08
_MATCH_PERIOD_S = 0.004


class BeaconFlag(enum.StrEnum):
    """What is unusual about a beacon."""

    OFF_FREQUENCY = "off_frequency"
    DRIFTING = "drifting"
    LEAK = "leak"
    SHORT_PULSE = "short_pulse"
    SHORT_PAUSE = "short_pause"
    ODD_PERIOD = "odd_period"
    UNSTEADY_PERIOD = "unsteady_period"
    FEW_PULSES = "few_pulses"
    AMBIGUOUS = "ambiguous"
    FAINT = "faint"
    UNRESOLVED = "unresolved"
    DOUBTFUL = "doubtful"


def describe(name: str, runs: Sequence[Sequence[Pulse]], count: int, rhythm: PriEstimate | None) -> Beacon:
    """`runs` holds sound pulses: one list for each clock that timed them."""
    pulses = [pulse for run in runs for pulse in run]
    freq = average([p.freq_hz for p in pulses], [carrier_sigma(p) for p in pulses])
    width = width_of(pulses)
    longest = max(runs, key=len)
    carrier = Carrier.of(longest)
    flags = {
        BeaconFlag.OFF_FREQUENCY: abs(freq.value - standard.CARRIER_HZ) - 2 * freq.sigma
        > standard.CARRIER_TOLERANCE_HZ,
        BeaconFlag.DRIFTING: abs(carrier.drift) > 4 * carrier.drift_sigma
        and abs(carrier.drift) * (longest[-1].t - longest[0].t) > max(_DRIFT_HZ, 4 * carrier.hz.scatter),
        BeaconFlag.LEAK: _leaks(pulses),
        BeaconFlag.SHORT_PULSE: width.value + 2 * width.sigma + _TIMING_SLACK_S < standard.MIN_WIDTH_S,
        BeaconFlag.FEW_PULSES: max(len(pulses), count // 2) < 3,
        BeaconFlag.UNRESOLVED: not any(map(whole, pulses)),
        BeaconFlag.FAINT: is_faint(pulses),
    }
    period = None
    if rhythm is not None:
        period = rhythm.period * (rhythm.stride if _gaps_are_real(longest) else 1)
        slack = 3 * rhythm.sigma + _TIMING_SLACK_S
        legal = standard.MIN_PERIOD_S - slack <= period <= standard.MAX_PERIOD_S + slack
        noise = statistics.median(map(edge_sigma, pulses))
        flags |= {
            BeaconFlag.SHORT_PAUSE: period - width.value + 2 * width.sigma + slack < standard.MIN_OFF_S,
            BeaconFlag.ODD_PERIOD: not legal,
            BeaconFlag.UNSTEADY_PERIOD: rhythm.jitter > max(_UNSTEADY_S, 2 * noise),
        }
    return Beacon(
        beacon=name,
        freq_hz=freq.value,
        duration=width.value,
        period=period,
        pulses=count,
        snr_db=statistics.median(p.snr_db for p in pulses),
        flags=[flag.value for flag in BeaconFlag if flags.get(flag)],
    )


def is_faint(pulses: Sequence[Pulse]) -> bool:
    """Whether most of the latest were found only by adding up."""
    latest = pulses[-5:]
    return 2 * sum(Flag.FAINT in pulse.flags for pulse in latest) > len(latest)


def doubted(beacon: Beacon, doubt: Doubt | None) -> Beacon:
    if doubt is None:
        return beacon
    return replace(beacon, flags=[*beacon.flags, BeaconFlag.DOUBTFUL.value], doubt=doubt.value)


def _gaps_are_real(pulses: Sequence[Pulse]) -> bool:
    """Whether there are too many pulses for every other one to have been missed by chance."""
    faint = any(pulse.snr_db < CERTAIN_DB for pulse in pulses)
    crowded = any(Flag.OVERLAP in pulse.flags for pulse in pulses)
    return len(pulses) >= (8 if faint else 4 if crowded else 3)


def _leaks(pulses: Sequence[Pulse]) -> bool:
    """A leak is seen only while the beacon is near, and one tracklet of it may be another's pulse."""
    seen = sum(pulse.leak_db is not None for pulse in pulses)
    return seen >= max(2, len(pulses) / 3)


def mismatch(a: Beacon, b: Beacon, clock_ppm: float = 60.0) -> float:
    """How unlike two beacons from different runs are; at most 1 if they may be one transmitter.

    `clock_ppm` is how far the two receivers' sample clocks may differ: 0 for one receiver.
    """
    noise = math.hypot(*(10 ** (-max(x.snr_db, 10.0) / 10) * x.duration / x.pulses**0.5 for x in (a, b)))
    terms = [
        abs(a.freq_hz - b.freq_hz) / (_MATCH_HZ + 1e-6 * clock_ppm * standard.CARRIER_HZ),
        abs(a.duration - b.duration) / (_MATCH_WIDTH * max(a.duration, b.duration) + 12 * noise),
    ]
    if a.period and b.period:
        unsteady = BeaconFlag.UNSTEADY_PERIOD in a.flags + b.flags
        terms.append(abs(a.period - b.period) / (_MATCH_PERIOD_S * (10 if unsteady else 1) + 6 * noise))
    return max(terms)


def same_beacon(a: Beacon, b: Beacon, clock_ppm: float = 60.0) -> bool:
    return mismatch(a, b, clock_ppm) <= 1
