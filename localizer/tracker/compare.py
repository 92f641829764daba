"""How well a pulse is measured, and how two pulses compare."""

import math

from msgspec.structs import replace

from avaloc.records import Flag, Pulse
from avaloc.standard import CARRIER_HZ

from ..estimation import rough_range

GATE = 5.0  # standard deviations
CARRIER_FLOOR_HZ = 0.3  # an oscillator's wander from pulse to pulse
EDGE_FLOOR_S = 0.001
MAX_DRIFT_HZ_S = 1.5
TOUCH_S = 0.03
CERTAIN_DB = 18.0  # noise alone never reaches it
CLEAR_DB = 22.0  # a pulse this strong is never missed for noise, and is timed to 2 ms

_DISTURBED = frozenset({Flag.OVERLAP, Flag.CLIPPED, Flag.BLANKED, Flag.UNRESOLVED, Flag.CUT_OFF})
_DISTURBED_FACTOR = 3.0
_PARTIAL = frozenset({Flag.UNRESOLVED, Flag.CUT_OFF})
_MAX_OFFSET_HZ = 600.0  # dog and gear tags send 1 kHz below
_MIN_WIDTH_S = 0.02  # anything shorter is a spike
_ECHO_DB = 25.0
_PATTERN = 2 ** (1 / 3)  # in range: a dipole's field is twice as strong on its axis
_SKI_M = 10.0  # in one period
_WALK_M_S = 1.5


def plausible(pulse: Pulse) -> bool:
    """Whether even a faulty beacon could have sent this."""
    return abs(pulse.freq_hz - CARRIER_HZ) <= _MAX_OFFSET_HZ and pulse.duration >= _MIN_WIDTH_S


def whole(pulse: Pulse) -> bool:
    """Whether its time, width and carrier are one transmitter's."""
    return _PARTIAL.isdisjoint(pulse.flags)


def is_jointly_fitted(pulse: Pulse) -> bool:
    """In a crowd most pulses are flagged `unresolved`, and most of those are measured well all the same."""
    return Flag.OVERLAP in pulse.flags and Flag.CUT_OFF not in pulse.flags


def as_if_alone(pulse: Pulse) -> Pulse:
    """With the errors of an undisturbed pulse."""
    return replace(pulse, flags=[])


def is_clear(pulse: Pulse) -> bool:
    return whole(pulse) and pulse.snr_db >= CLEAR_DB


def _snr(pulse: Pulse) -> float:
    return 10 ** (max(pulse.snr_db, 10.0) / 10)


def _floor(pulse: Pulse) -> float:
    return 1.0 if _DISTURBED.isdisjoint(pulse.flags) else _DISTURBED_FACTOR


def carrier_sigma(pulse: Pulse) -> float:
    """The Cramér-Rao bound for a tone of this length and E/N0, with a floor."""
    bound = math.sqrt(6 / _snr(pulse)) / (2 * math.pi * pulse.duration)
    return math.hypot(bound, CARRIER_FLOOR_HZ * _floor(pulse), pulse.freq_sigma_hz or 0.0)


def edge_sigma(pulse: Pulse) -> float:
    """An edge's error falls as 1/SNR, not as its root. The factor allows for its long tails."""
    return math.hypot(
        4 * pulse.duration / _snr(pulse), EDGE_FLOOR_S * _floor(pulse), pulse.edge_sigma_s or 0.0
    )


def time_sigma(pulse: Pulse) -> float:
    """Of the pulse's middle."""
    return edge_sigma(pulse) / math.sqrt(2)


def width_sigma(pulse: Pulse) -> float:
    return math.hypot(edge_sigma(pulse) * math.sqrt(2), 0.005 * pulse.duration)


def surprise(z: float) -> float:
    """Negative log-likelihood of `z` standard deviations, long-tailed (Student's t, 4 degrees)."""
    return 2.5 * math.log1p(z * z / 4)


def same_carrier(a: Pulse, b: Pulse) -> bool:
    return abs(a.freq_hz - b.freq_hz) <= 2 * math.hypot(carrier_sigma(a), carrier_sigma(b))


def similar(a: Pulse, b: Pulse) -> bool:
    """Whether two pulses, seconds apart, have the same carrier and width."""
    drift = MAX_DRIFT_HZ_S * min(abs(a.t - b.t), 4.0)
    return abs(a.freq_hz - b.freq_hz) <= GATE * math.hypot(carrier_sigma(a), carrier_sigma(b)) + drift and (
        abs(a.duration - b.duration) <= GATE * math.hypot(width_sigma(a), width_sigma(b))
    )


def _phasor(pulse: Pulse) -> list[complex]:
    """`b` alone is unsteady where an uncalibrated antenna makes the field nearly circular."""
    return list(map(complex, pulse.b, pulse.b_quad or [0.0] * 3))


def _size(pulse: Pulse) -> float:
    return math.hypot(*pulse.b, *(pulse.b_quad or ()))


def level_db(a: Pulse, b: Pulse) -> float:
    """Of `a` over `b`. E/N0 would not do: interference changes it from one pulse to the next."""
    return 20 * (math.log10(_size(a) or 1e-300) - math.log10(_size(b) or 1e-300))


def is_walkable(a: Pulse, b: Pulse, seconds: float) -> bool:
    """Whether their strengths may differ by the searcher's motion alone. Fewer than three rods have nulls."""
    near, far = sorted(map(rough_range, (a, b)))
    return len(a.b) < 3 or far < _PATTERN * near + _SKI_M + _WALK_M_S * abs(seconds)


def outweighs(a: Pulse, b: Pulse) -> bool:
    return level_db(a, b) + 10 * math.log10(a.duration / b.duration) > 0


def cosine(a: Pulse, b: Pulse) -> float:
    norms = _size(a) * _size(b)
    product = sum(x * y.conjugate() for x, y in zip(_phasor(a), _phasor(b), strict=False))
    return abs(product) / norms if norms else 0.0


def field_change(a: Pulse, b: Pulse) -> float:
    """|a ∓ b| over the larger of the two: 0 for equal fields, at most √2."""
    weak, strong = sorted((_size(a), _size(b)))
    ratio = weak / strong if strong else 1.0
    return math.sqrt(max(1 + ratio**2 - 2 * ratio * cosine(a, b), 0.0))


def same_field(a: Pulse, b: Pulse) -> bool:
    """Whether the fields agree as they would for an antenna held still."""
    return field_change(a, b) <= 0.1 + 2 * math.sqrt(2) * field_sigma(a, b)


def field_sigma(a: Pulse, b: Pulse) -> float:
    """What noise adds to their `field_change`, along each axis."""
    return math.sqrt((1 / _snr(a) + 1 / _snr(b)) / 2)


def unresolvable(offset_hz: float, width_s: float) -> bool:
    """Whether carriers this close blend within a pulse this wide."""
    return abs(offset_hz) * width_s < 1.5


def is_echo(pulse: Pulse, of: Pulse) -> bool:
    """Whether `pulse` may be only a piece, a leak or a fitting residue of the pulse that it touches."""
    apart = abs(pulse.middle - of.middle) - (pulse.duration + of.duration) / 2
    if apart > TOUCH_S or outweighs(pulse, of):
        return False
    offset = abs(pulse.freq_hz - of.freq_hz)
    parallel = cosine(pulse, of) > 0.95
    if parallel and same_carrier(pulse, of):
        return True
    if level_db(pulse, of) > -_ECHO_DB:
        return False
    inside = apart + pulse.duration < TOUCH_S
    return (inside and unresolvable(offset, pulse.duration)) or (parallel and len(pulse.b) > 1)
