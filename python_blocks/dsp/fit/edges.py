"""Change-point search: where a keyed carrier most likely starts and stops, to the nearest sample."""

import math

import numpy as np

from avaloc.arrays import Array, Complexes

from ..model.budget import Step
from ..model.burst import Burst, overlap, squares, within
from ..model.window import SignalWindow
from .joint_fit import SHARP_POWER, JointFit

CLEAR_ENERGY = 300.0  # below this, a burst may be a stretch of a weak tone, so its edges may go anywhere
_EDGE_REACH_S = 0.3
_TONE_TAIL_S = 0.3
_SHORTEST_S = 0.003
_UNNOTICED = 3.0  # E/N0: about what noise gives or takes at an edge
_TONE_PERSISTENCE = 12.0  # the evidence that it takes to believe a long tone has stopped


def is_clear(burst: Burst, window: SignalWindow) -> bool:
    return burst.energy(window.size) > CLEAR_ENERGY


def move_edges(fit: JointFit, burst: Burst, held: bool = False) -> bool:
    """Put each edge at its best place, with the field `held` or free. Returns whether one moved."""
    window = fit.window
    clear = is_clear(burst, window)
    margin = window.base.samples(_EDGE_REACH_S) if clear else window.size
    # Free to change its strength, a tone could turn into a strong pulse that is not modelled yet.
    tone = burst.steady or (clear and len(fit.bursts) > 1 and burst.is_tone)
    if held := held or burst.order > 0 or tone:
        margin = min(margin, int(0.2 * burst.length(window.size)))
    part = burst.reach(window.size, margin)
    if burst.steady:  # only its end is in question
        part = slice(max(part.start, part.stop - window.base.samples(_TONE_TAIL_S) - margin), part.stop)
    beneath = any(other.waveform and other.touches(burst, window.context) for other in fit.bursts)
    sums = _running_gain(fit, burst, part) if held or beneath else _running_sums(fit, burst, part)
    body = burst.reach(window.size, 0)
    old = first, last = max(0, body.start - part.start), body.stop - part.start
    window.budget.spend(Step.EDGES, sums.size)
    shortest = window.base.samples(_SHORTEST_S)
    for _ in range(1 if clear else 2):
        if first + shortest < sums.shape[1]:
            gains = _gain(sums[:, first + shortest :] - sums[:, first, None], window.channels)
            if part.stop == window.size and burst.steady:
                gains[-1] += (
                    _TONE_PERSISTENCE * (burst.length(window.size) / (window.size - burst.settled)) ** 2
                )
            last = first + shortest + int(gains.argmax())
        if last >= shortest and not burst.steady:
            first = int(_gain(sums[:, last, None] - sums[:, : last - shortest + 1], window.channels).argmax())
    before = burst.start, burst.stop
    # A sharp edge is already placed between samples, better than these sums can.
    slack = 2 if burst.power > SHARP_POWER else 0
    if not burst.steady and (abs(first - old[0]) > slack or part.start + first <= 1):
        burst.start = -math.inf if part.start + first <= 1 else part.start + first - 0.5
    if part.start + last < window.size - 1:
        if abs(last - old[1]) > slack:
            burst.stop = part.start + last - 0.5
    elif not (burst.foreseen and burst.stop > window.size):  # the samples have no better guess
        burst.stop = math.inf
    moved = before != (burst.start, burst.stop)
    burst.foreseen &= not moved
    return moved


def edge_blur(window: SignalWindow, burst: Burst) -> float:
    """How many samples an edge could move unnoticed, which is far where a stronger pulse covers it."""
    energy = np.cumsum(window.weights) * burst.power
    edges = [round(edge) for edge in (burst.start, burst.stop) if 0 < edge < window.size - 1]
    reaches = (np.ptp(energy.searchsorted(energy[at] + np.array([-_UNNOTICED, _UNNOTICED]))) for at in edges)
    return float(max(reaches, default=0)) / 2


def _running_sums(fit: JointFit, burst: Burst, part: slice) -> Complexes:
    """Cumulative sums from which `_gain` scores any pair of edges, with all fields fitted anew."""
    window, mine = fit.window, fit.rows_of(burst).start
    others = [row for row in range(len(fit.basis)) if row != mine]
    rows = np.empty((1 + window.channels + len(others), part.stop - part.start), complex)
    basis = fit.over(slice(None), part)
    own = basis[mine]
    if others:
        gram = fit.gram[others][:, others]
        gram.flat[:: len(gram) + 1] *= 1 + 1e-9
        whitener = np.linalg.inv(np.linalg.cholesky(gram))
        rows[1 + window.channels :] = orthonormal = whitener.conj() @ basis[others]
        own = own - (whitener @ fit.gram[others, mine]) @ orthonormal
    rows[1 : 1 + window.channels] = window.residual[:, part] + burst.coef.T * own
    rows[1:] *= burst.carrier(part).conj() * window.weights[part]
    rows[0] = window.weights[part]
    return _accumulate(rows)


def _running_gain(fit: JointFit, burst: Burst, part: slice) -> Complexes:
    """The same with the burst's field held as it is."""
    window = fit.window
    shape = burst.polynomials(window.size, np.arange(part.start, part.stop)) * burst.carrier(part)
    model = burst.coef.T @ shape
    for other in fit.bursts:  # a measured waveform takes all along its field, which then tells nothing
        if other.waveform and (shared := overlap(part, other.waveform.part)):
            here, along = within(shared, part), other.directions(window.size, shared)
            model[:, here] -= along * (along.conj() * model[:, here]).sum(axis=0)
    # Where the model is already subtracted, `residual + model` is the data.
    signs = np.full(part.stop - part.start, -1.0)
    body = burst.reach(window.size, 0)
    signs[max(0, body.start - part.start) : body.stop - part.start] = 1
    gain = (model.conj() * (2 * window.residual[:, part] + signs * model)).sum(axis=0)
    return _accumulate(gain[None] * window.weights[part])


def _gain(sums: Complexes, channels: int) -> Array:
    if len(sums) == 1:
        return sums[0].real
    powers = squares(sums[1:])
    return powers[:channels].sum(axis=0) / (1.001 * sums[0].real - powers[channels:].sum(axis=0) + 1e-30)


def _accumulate(rows: Complexes) -> Complexes:
    sums = np.zeros((len(rows), rows.shape[1] + 1), complex)
    rows.cumsum(axis=1, out=sums[:, 1:])
    return sums
