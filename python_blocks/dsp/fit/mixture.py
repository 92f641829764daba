"""One source or two: how much of a pulse's field could be another transmitter's.

One transmitter is rank one, and the antenna's motion only turns its field slowly. Each departure from
that gives a variance of the field, relative to its square. benchmarks/overlaps.py checks their sizes.
"""

import math

import numpy as np

from avaloc.arrays import Complexes

from ..model.burst import Burst, squares
from ..model.window import SignalWindow
from .amplitude import envelope
from .artefacts import are_confusable, beats
from .edges import is_clear

_MAX_TURN = 5.0  # radians per second: a brisk turn of the body while walking right over a beacon
_MAX_ROUGHNESS = 0.2  # a ripple of 20 % gives 0.14
# From what a hidden twin leaves to be seen, to the variance that it causes:
_BODY_LEVER = 0.12
_EDGE_LEVER = 6.0  # it shows only for the few milliseconds by which its edges differ
_BEAT_LEVER = 11.0  # it shows only by the fraction of a cycle that it beats
_PAUSE_S = 0.35  # a little under the shortest that the standard allows
_PAUSE_GAIN = 10.0  # in E/N0. A whole pulse loses more by a pause than a second free field gains
_NODES = np.polynomial.legendre.leggauss(7)

_HIDDEN = 10 ** (-29 / 10)  # under a pulse this much stronger, edges need a clear, separate carrier
_BURIED = 10 ** (-39 / 10)  # and under this, a stronger pulse that fits to within the noise
_CLEAR = 200.0  # E/N0
_STUB = 10 ** (-33 / 10)  # the weakest fragment that casts doubt on a pulse beside it
_RIVAL = 10 ** (-23 / 10)  # and the weakest whole pulse


def unexplained(window: SignalWindow, burst: Burst, neighbours: list[Burst]) -> float:
    """From what the fit leaves. A slow switch leaves something at the edges too, but along the field."""
    part = burst.reach(window.size, window.context)
    power = window.power(part)
    energy = burst.energy(window.size)
    t = np.arange(part.start, part.stop)
    distrust = window.spikes[part] + window.excess_variance[part]
    if neighbours:
        distrust += window.misfit(neighbours)[part]
    trusted = distrust < 1
    at_edge = np.minimum(np.abs(t - burst.start), np.abs(t - burst.stop)) < window.context / 2
    body = np.minimum(power, 4 * burst.power)[trusted & ~at_edge]
    in_body = body.sum() - 2 * window.noise_power * len(body)
    along = squares((burst.directions(window.size, part).conj() * window.residual[:, part]).sum(axis=0))
    across = (power - along)[trusted & at_edge]
    usual = max(window.noise_power, body.mean() if body.size else 0) * (1 - 1 / window.channels)
    at_edges = across.sum() - usual * (len(across) + 5 * math.sqrt(len(across)))
    return float(_BODY_LEVER * max(in_body, 0) + _EDGE_LEVER * max(at_edges, 0)) / energy


def unlike_motion(window: SignalWindow, burst: Burst, to_field: Complexes) -> float:
    """From how the field changes. A turn keeps the shape of its ellipse, and a beat does not."""
    if not burst.order:
        return 0.0
    nodes, weights = _NODES[0], _NODES[1] / 2
    values = np.polynomial.legendre.legvander(nodes, burst.order)
    fields = values @ burst.coef @ to_field.T
    sizes = np.sqrt(squares(fields).sum(axis=1))
    units = fields / sizes[:, None]
    units *= np.exp(-0.5j * np.unwrap(np.angle((units * units).sum(axis=1))))[:, None]
    axial = np.linalg.norm(units.imag, axis=1)
    turn, tilt, stretch, swell = (
        math.sqrt(3 * weights @ np.sum((x - weights @ x) ** 2, axis=1))
        for x in (units.real, units.imag, axial[:, None], (sizes / (weights @ sizes))[:, None])
    )
    slopes = burst.coef_cov.diagonal().real[1:] @ (3 / np.arange(3, 2 * burst.order + 2, 2))
    noise = math.sqrt(slopes * squares(to_field).sum()) / (weights @ sizes)
    fastest = _MAX_TURN * burst.length(window.size) / window.base.rate / 2
    # The minor axis turns with the antenna, and channels that differ in phase stretch it as they turn.
    allowed = (weights @ axial) * np.array([turn + fastest, turn])
    beat = max([tilt, stretch] - allowed) - 2 * noise
    haste = math.hypot(turn, swell / 2) - 3 * noise - fastest
    return float(_BEAT_LEVER * max(beat, 0) ** 2 + 4 * max(haste, 0) ** 2)


def bridging(window: SignalWindow, burst: Burst) -> float:
    """From a pause within it. Two pulses under the threshold can reach it together, as one long one."""
    part, pause = burst.reach(window.size, 0), window.base.samples(_PAUSE_S)
    if burst.waveform or is_clear(burst, window) or part.stop - part.start < 1.4 * pause:
        return 0.0
    weights = window.weights[part]
    sums = (
        (window.residual[:, part] * burst.carrier(part).conj() + burst.coef[0][:, None]) * weights
    ).cumsum(axis=1)
    totals = weights.cumsum()
    before = squares(sums[:, : -pause - 1]).sum(axis=0) / totals[: -pause - 1]
    after = squares(sums[:, -1:] - sums[:, pause:-1]).sum(axis=0) / (totals[-1] - totals[pause:-1] + 1e-9)
    return float((before + after).max() > squares(sums[:, -1]).sum() / totals[-1] + _PAUSE_GAIN)


def beating(window: SignalWindow, burst: Burst) -> float:
    """From the envelope, which is all that tells two parallel fields apart."""
    return 2 * max(roughness(window, burst) - _MAX_ROUGHNESS, 0) ** 2


def roughness(window: SignalWindow, burst: Burst) -> float:
    """RMS of a measured envelope around its trend, relative, and beyond noise."""
    if not burst.waveform or len(sizes := envelope(window, burst)) < 3:
        return 0.0
    u = np.linspace(-1, 1, len(sizes))
    rest = sizes - u * (u @ sizes) / (u @ u)
    noise = burst.waveform.freedom / burst.energy(window.size)
    return math.sqrt(max(0.0, rest.var() / rest.mean() ** 2 - noise))


def confusion(window: SignalWindow, burst: Burst, other: Burst, stub: bool) -> float:
    """From a rival way to share the samples with a neighbour, which is a `stub` if too short for a pulse."""
    if not stub and _is_hidden(window, burst, other):
        # Its misfit is distrusted some way beyond its edges, where a weak pulse can seem to go on.
        margin = 2 * window.context if other.touches(burst, -window.context) else window.base.ringing
        if any(other.start - margin < edge < other.stop + margin for edge in (burst.start, burst.stop)):
            return 1.0
    # A strong neighbour's polynomial can take much of a weak pulse for the antenna's motion.
    shared = min(burst.stop, other.stop) - max(burst.start, other.start)
    beneath = burst.power < 0.1 * other.power and shared > 0.7 * burst.length(window.size)
    if beneath and other.order and beats(burst, other, window.size) < 1 + other.order / 2:
        return 1.0
    # A waveform can be the beat of two carriers, of which the neighbour has taken too much.
    within = shared > 0.9 * min(burst.length(window.size), other.length(window.size))
    alike = _RIVAL < other.power / burst.power < 1 / _RIVAL
    if (burst.waveform or other.waveform) and within and alike and beats(burst, other, window.size) < 0.5:
        return 0.0 if stub else 1.0
    matters = other.power > (_STUB if stub else _RIVAL) * burst.power
    if matters and other.length(window.size) > window.context / 8 and are_confusable(burst, other, window):
        return max(other.power / burst.power, 0.01)
    return 0.0


def _is_hidden(window: SignalWindow, burst: Burst, other: Burst) -> bool:
    """Whether `other` is so strong that its misfit could pass for this pulse's edges."""
    if burst.power > _HIDDEN * other.power:
        return False
    body = window.weights[other.reach(window.size, 0)]
    placeable = burst.power > _BURIED * other.power or bool(body.size and np.median(body) > 0.5)
    return not (placeable and burst.significance() > _CLEAR and beats(burst, other, window.size) > 1)
