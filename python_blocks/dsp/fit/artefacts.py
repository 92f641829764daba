"""Whether two bursts come from one transmitter."""

import math
from typing import NamedTuple

import numpy as np

from ..model.burst import Burst, Timebase, clamp, squares
from ..model.window import SignalWindow

_SHARED_EDGE_S = 0.004
_CLOSE_BEATS = 1.5
_LEAK = 10 ** (-28 / 10)
_DIP = 4.0  # a carrier that dips to half its height is this much stronger than the dip
_SPUR = 10 ** (-25 / 10)
_ALIKE = 10.0  # in power: a keyed carrier holds only part of a stretch that sweeps
_SIDEBAND = 0.1  # of the carrier's energy: a ripple of 60 %
PARALLEL = 0.995  # squared cosine: 4°, which one pair of transmitters in 400 comes within
_TURNED = 0.95  # 13°, by which a searcher turns from one fragment to the next
# The energy that noise puts across a field, all but once in 2,000 times: Gamma(2), and 2 more for each term.
_CHANCE, _CHANCE_PER_TERM = 10.0, 4.0
_SPREAD = np.linspace(0.1, 0.9, 5)
_RESIDUE_HZ = 6.0
_RESIDUE = 4.0  # in power: what a fit in the opposite phase leaves
_BEND = 1.0  # radians over the window. A weak pulse on a steady tone bends its fit by less
_LONG_S = 0.25
_LONGEST_DROPOUT_S = 0.3  # a transmitter is off for longer than this


def beats(a: Burst, b: Burst, size: int) -> float:
    """Cycles between two carriers over the shorter burst."""
    return abs(a.omega - b.omega) * min(a.length(size), b.length(size)) / (2 * math.pi)


def _tolerance(a: Burst, b: Burst, window: SignalWindow) -> float:
    return _SHARED_EDGE_S * window.base.rate + max(
        a.edge_uncertainty(window.size), b.edge_uncertainty(window.size)
    )


def are_confusable(a: Burst, b: Burst, window: SignalWindow) -> bool:
    """Close carriers rarely switch together: it marks one pulse cut in two, or two mixed up."""
    tolerance, apart = _tolerance(a, b, window), beats(a, b, window.size)
    aligned = abs(a.start - b.start) < tolerance or abs(a.stop - b.stop) < tolerance
    if min(a.length(window.size), b.length(window.size)) > _LONG_S * window.base.rate:
        aligned |= a.start == b.start or a.stop == b.stop  # both outside the window
    abutting = abs(a.stop - b.start) < tolerance or abs(a.start - b.stop) < tolerance
    return (aligned and apart < _CLOSE_BEATS) or (abutting and apart < _CLOSE_BEATS / 2)


def are_parallel(a: Burst, b: Burst, window: SignalWindow, least: float) -> bool:
    """Whether the fields' squared cosine reaches `least`, allowing for noise, where the two are closest."""
    u, v, size = a.coef, b.coef, window.size
    if len(u) > 1 or len(v) > 1:
        (begin, end), (first, last) = a.extent(size), b.extent(size)
        low, high = sorted((max(begin, first), min(end, last)))
        t = low - window.context + _SPREAD * (high - low + 2 * window.context)
        u, v = (x.polynomials(size, clamp(t, *x.extent(size)), len(x.coef) - 1).T @ x.coef for x in (a, b))
    noise = max((_CHANCE + _CHANCE_PER_TERM * x.order) / max(1.0, x.significance()) for x in (a, b))
    product = squares(u).sum(axis=1) @ squares(v).sum(axis=1)
    return bool(squares((u.conj() * v).sum(axis=1)).sum() >= (least - noise) * product)


def _share_a_carrier(a: Burst, b: Burst, window: SignalWindow) -> bool:
    size = window.size
    scatter = max(10 / (min(x.length(size), size / 2) * math.sqrt(x.energy(size) + 1)) for x in (a, b))
    return abs(a.omega - b.omega) < window.base.omega(1.0) + scatter


def is_fragment(piece: Burst, pulse: Burst, window: SignalWindow) -> bool:
    """Whether the two are one pulse with one waveform, and not two transmitters whose fields are parallel."""
    size, near = window.size, window.context
    if not piece.touches(pulse, near):
        return False
    if piece.is_tone or pulse.is_tone or piece.energy(size) > pulse.energy(size):
        return False
    (begin, end), (first, last) = piece.extent(size), pulse.extent(size)
    tolerance = _tolerance(piece, pulse, window)
    measured = bool(piece.waveform or pulse.waveform)
    abutting = min(abs(begin - last), abs(end - first)) < tolerance
    if (measured or abutting) and 1 / _ALIKE < piece.power / pulse.power < _ALIKE:
        # The carrier has moved on.
        return are_parallel(piece, pulse, window, _TURNED if abutting else PARALLEL)
    inside = first - 3 * near <= begin and end <= last + 3 * near
    at_edge = any(abs(p - q) < near for p in (piece.start, piece.stop) for q in (pulse.start, pulse.stop))
    in_step = max(abs(begin - first), abs(end - last)) < near + tolerance
    echo = at_edge and (beats(piece, pulse, size) < _CLOSE_BEATS or piece.power < _SPUR * pulse.power)
    explained = measured or ((echo or in_step) and piece.energy(size) < _SIDEBAND * pulse.energy(size))
    return inside and explained and are_parallel(piece, pulse, window, PARALLEL)


def is_spur(weak: Burst, strong: Burst, window: SignalWindow) -> bool:
    """A radio's mirror image of a pulse, or another product of distortion: it has the same two edges."""
    tolerance = _tolerance(weak, strong, window)
    return (
        weak.power < _SPUR * strong.power
        and abs(weak.start - strong.start) < tolerance
        and abs(weak.stop - strong.stop) < tolerance
    )


def goes_on(carrier: Burst, pulse: Burst, window: SignalWindow) -> bool:
    """Whether `carrier` is the pulse's own, outside the pulse. It may restart in phase at each."""
    long = carrier.length(window.size) > _LONG_S * window.base.rate
    return (
        not pulse.steady
        and carrier.power < (_DIP if carrier.steady else _LEAK) * pulse.power
        and (long or not math.isfinite(carrier.stop - carrier.start))
        and carrier.touches(pulse, window.context + 2 * carrier.edge_uncertainty(window.size))
        and _share_a_carrier(carrier, pulse, window)
        and are_parallel(carrier, pulse, window, 0.7)
    )


def is_leak(weak: Burst, strong: Burst, window: SignalWindow) -> bool:
    """An old transmitter's carrier between its pulses."""
    return weak.power < _LEAK * strong.power and goes_on(weak, strong, window)


class ToneShadow(NamedTuple):
    """What cannot be told from the errors of a tone's own fit."""

    reach: float  # from its carrier, in radians per sample
    power: float  # along any direction
    power_along: float  # along its field


def tone_shadow(tone: Burst, size: int, base: Timebase) -> ToneShadow:
    """A tone casts one if it wanders, or if it changes as the antenna moves."""
    reach = abs(tone.sweep) * size / 2 + base.omega(_RESIDUE_HZ)
    power = _RESIDUE * tone.modulation_power() if tone.steady else 0.0
    wanders = abs(tone.sweep) * size**2 / 8 > _BEND
    return ToneShadow(reach, power, _RESIDUE * tone.power if wanders else power)


def is_tone_residue(burst: Burst, tone: Burst, window: SignalWindow) -> bool:
    if not (tone.is_tone and tone.touches(burst, window.context)):
        return False
    shadow = tone_shadow(tone, window.size, window.base)
    if abs(burst.omega - tone.omega) > shadow.reach + 2 * math.pi / burst.length(window.size):
        return False
    if burst.power < shadow.power:
        return True
    return burst.power < shadow.power_along and are_parallel(burst, tone, window, 0.9)


def continues(later: Burst, earlier: Burst, window: SignalWindow) -> bool:
    """Noise can make a weak carrier seem to stop, and to start again."""
    # After a pulse the gap must be short, or a weak beacon with long pulses would pass for a tone.
    gap = min(_LONGEST_DROPOUT_S * window.base.rate, 3 * earlier.edge_uncertainty(window.size))
    gap *= 1 if earlier.steady else 0.3
    return (
        (earlier.steady or earlier.length(window.size) > _LONG_S * window.base.rate)
        and later.touches(earlier, gap)
        and _are_one_carrier(later, earlier, window)
    )


def is_cut_tone(piece: Burst, bursts: list[Burst], window: SignalWindow) -> bool:
    """A far stronger pulse hides a tone, which then seems to stop at it and to start again."""
    near = window.context
    return any(
        (rest.steady or (min(piece.start, rest.start), max(piece.stop, rest.stop)) == (-math.inf, math.inf))
        and rest.touches(cover, near)
        and _meet_only_under(piece, rest, cover, near)
        and _are_one_carrier(piece, rest, window)
        for cover in bursts
        if piece.power < _SPUR * cover.power and piece.touches(cover, near)
        for rest in bursts
    )


def _meet_only_under(a: Burst, b: Burst, cover: Burst, margin: float) -> bool:
    """Under a far stronger pulse, their edges may be anywhere."""
    begin, end = max(a.start, b.start), min(a.stop, b.stop)
    return end < begin + margin or (cover.start - margin < begin and end < cover.stop + margin)


def _are_one_carrier(a: Burst, b: Burst, window: SignalWindow) -> bool:
    return (
        0.2 * b.power < a.power < 5 * b.power
        and _share_a_carrier(a, b, window)
        and are_parallel(a, b, window, 0.8)
    )
