"""Whether two bursts come from one transmitter."""

import math

import numpy as np

from .burst import Burst
from .window import Window

_SHARED_EDGE_S = 0.004
_CLOSE_BEATS = 1.5
_LEAK = 10 ** (-28 / 10)
_SPUR = 10 ** (-25 / 10)
_RESIDUE_HZ = 6.0
_LONG_S = 0.25
_LONGEST_DROPOUT_S = 0.3  # a transmitter is off for longer than this


def beats(a: Burst, b: Burst, size: int) -> float:
    """Cycles between two carriers over the shorter burst."""
    return abs(a.omega - b.omega) * min(a.length(size), b.length(size)) / (2 * math.pi)


def _tolerance(a: Burst, b: Burst, window: Window) -> float:
    return _SHARED_EDGE_S * window.base.rate + max(
        a.edge_uncertainty(window.size), b.edge_uncertainty(window.size)
    )


def are_confusable(a: Burst, b: Burst, window: Window) -> bool:
    """Close carriers rarely switch together: it marks one pulse cut in two, or two mixed up."""
    tolerance, apart = _tolerance(a, b, window), beats(a, b, window.size)
    aligned = abs(a.start - b.start) < tolerance or abs(a.stop - b.stop) < tolerance
    if min(a.length(window.size), b.length(window.size)) > _LONG_S * window.base.rate:
        aligned |= a.start == b.start or a.stop == b.stop  # both outside the window
    abutting = abs(a.stop - b.start) < tolerance or abs(a.start - b.stop) < tolerance
    return (aligned and apart < _CLOSE_BEATS) or (abutting and apart < _CLOSE_BEATS / 2)


def _are_parallel(a: Burst, b: Burst, size: int, least: float) -> bool:
    """Whether the fields' squared cosine reaches `least`, allowing for noise, where the two are closest."""
    u, v = (
        x.polynomials(size, np.clip([sum(y.extent(size)) / 2], *x.extent(size)))[:, 0] @ x.coef
        for x, y in ((a, b), (b, a))
    )
    noise = 8 / max(1.0, min(a.energy(size) / a.coupling, b.energy(size) / b.coupling))
    return bool(abs(np.vdot(u, v)) ** 2 >= (least - noise) * np.vdot(u, u).real * np.vdot(v, v).real)


def _share_a_carrier(a: Burst, b: Burst, window: Window) -> bool:
    size = window.size
    scatter = max(10 / (min(x.length(size), size / 2) * math.sqrt(x.energy(size) + 1)) for x in (a, b))
    return abs(a.omega - b.omega) < window.base.omega(1.0) + scatter


def is_echo(weak: Burst, strong: Burst, window: Window) -> bool:
    """A slow or chirping edge of `strong`, which keeps its direction."""
    size, near = window.size, window.context
    nested = abs(weak.start - strong.start) < near and abs(weak.stop - strong.stop) < near
    return (
        not (weak.steady or strong.steady)
        and weak.energy(size) < (1 if nested else 0.3) * strong.energy(size)
        and strong.start - 3 * near <= weak.start
        and weak.stop <= strong.stop + 3 * near
        and any(abs(p - q) < near for p in (weak.start, weak.stop) for q in (strong.start, strong.stop))
        and (beats(weak, strong, size) < _CLOSE_BEATS or weak.power < _SPUR * strong.power)
        and _are_parallel(weak, strong, size, 0.995)
    )


def is_spur(weak: Burst, strong: Burst, window: Window) -> bool:
    """A radio's mirror image of a pulse, or another product of distortion: it has the same two edges."""
    tolerance = _tolerance(weak, strong, window)
    return (
        weak.power < _SPUR * strong.power
        and abs(weak.start - strong.start) < tolerance
        and abs(weak.stop - strong.stop) < tolerance
    )


def is_leak(weak: Burst, strong: Burst, window: Window) -> bool:
    """An old transmitter's carrier between its pulses, which may restart in phase at each."""
    long = weak.length(window.size) > _LONG_S * window.base.rate
    return (
        weak.power < _LEAK * strong.power
        and not strong.steady
        and (long or not math.isfinite(weak.stop - weak.start))
        and weak.touches(strong, window.context + 2 * weak.edge_uncertainty(window.size))
        and _share_a_carrier(weak, strong, window)
        and _are_parallel(weak, strong, window.size, 0.7)
    )


def is_tone_residue(burst: Burst, tone: Burst, window: Window) -> bool:
    """What the model misses of a tone that wanders, or that changes as the antenna moves."""
    size = window.size
    endless = tone.steady or (tone.start, tone.stop) == (-math.inf, math.inf)
    if not (endless and tone.touches(burst, window.context)):
        return False
    spread = abs(tone.sweep) * size / 2 + window.base.omega(_RESIDUE_HZ) + 2 * math.pi / burst.length(size)
    if abs(burst.omega - tone.omega) > spread:
        return False
    wanders = tone.sweep != 0 and burst.power < 4 * tone.power and _are_parallel(burst, tone, size, 0.9)
    return wanders or (tone.steady and burst.power < 4 * tone.modulation_power())


def continues(later: Burst, earlier: Burst, window: Window) -> bool:
    """Noise can make a weak carrier seem to stop, and to start again."""
    # After a pulse the gap must be short, or a weak beacon with long pulses would pass for a tone.
    gap = min(_LONGEST_DROPOUT_S * window.base.rate, 3 * earlier.edge_uncertainty(window.size))
    gap *= 1 if earlier.steady else 0.3
    return (
        (earlier.steady or earlier.length(window.size) > _LONG_S * window.base.rate)
        and later.touches(earlier, gap)
        and 0.2 * earlier.power < later.power < 5 * earlier.power
        and _share_a_carrier(later, earlier, window)
        and _are_parallel(later, earlier, window.size, 0.8)
    )
