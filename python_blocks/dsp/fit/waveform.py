"""Any waveform: one transmitter is rank one across the channels, whatever its phase and envelope do.

Its waveform is the samples' projection on its field, less what lies at times and frequencies where
there is only noise. Alternating this with JointFit's linear solve is the power method.
"""

import math

import numpy as np
from scipy import fft

from avaloc.arrays import Bools, Complexes, Floats

from ..model.budget import Step
from ..model.burst import Burst, Waveform, clamp, overlap, squares, within
from ..model.window import SignalWindow
from .joint_fit import JointFit

_BLOCK_S = 0.005  # sums over this keep what lies within 100 Hz of the carrier
_DEPARTURE_SIGMAS = 4.0  # with _DEPARTURE_FLOOR, a keyed carrier passes for something else once in 100,000
_DEPARTURE_FLOOR = 6.0
_RANK_ONE = 4.0  # along over across: within 27° of the field
_REACH_S = 0.35  # how far an edge may move at once: more than a hop
_TAIL_S = 0.012, 0.1  # beyond an edge: at least half of a slow edge, at most 100 dB of a 9 ms ring
_DIP_S = 0.01  # an envelope that is away for this long has ended
_CELLS = 5  # independent ones in the smoothed spectrum, where noise then passes `_MASK[0]` once in 100
_MASK = 2.3, 4.0  # times the noise: where the spectrum begins to count, and where it counts in full
_NOISE_HZ = 150.0  # a spread beyond this is noise along one direction, which is rank one too
_DECOYS = np.array([-3, -2, -1, 1, 2, 3])  # cycles beside a neighbour's carrier, in the time that they share
_MIN_SINE2 = 0.02  # between two fields; nearer to parallel, their waveforms are not told apart


def departure(window: SignalWindow, burst: Burst) -> float:
    """The energy beyond noise that a keyed carrier leaves along its own field.

    It is 0 unless it is significant, and far more than is left across the field, by another transmitter.
    """
    block = window.base.samples(_BLOCK_S)
    part = burst.reach(window.size, 2 * window.context)
    count = (part.stop - part.start) // block
    part = slice(part.stop - count * block, part.stop)
    weights = window.weights[part]
    window.budget.spend(Step.DEPARTURE, len(weights))
    mixed = window.residual[:, part] * (burst.carrier(part).conj() * weights)
    sums = mixed.reshape(window.channels, count, block).sum(axis=2)
    shares = 1 / (weights.reshape(count, block).sum(axis=1) + 1e-30)
    directions = burst.directions(window.size, part)
    along = float(squares((directions[:, ::block].conj() * sums).sum(axis=0)) @ shares)
    across = float(squares(sums).sum(axis=0) @ shares) - along
    noise = float((weights**2).reshape(count, block).sum(axis=1) @ shares)  # per channel
    chance = _DEPARTURE_SIGMAS * math.sqrt(count) + _DEPARTURE_FLOOR
    return (
        along - noise
        if along - noise > max(chance, _RANK_ONE * (across - (window.channels - 1) * noise))
        else 0.0
    )


def measure(fit: JointFit, burst: Burst) -> bool:
    """Take the burst's edges, carrier and waveform from the samples. Returns whether an edge moved.

    The burst keeps the waveform that it has if they hold nothing like a carrier.
    """
    window, base = fit.window, fit.window.base
    part = burst.reach(window.size, base.samples(_REACH_S))
    window.budget.spend(Step.WAVEFORM, part.stop - part.start)
    wave, noise = _projection(fit, burst, part)
    wave -= _crosstalk(fit, burst, part, wave, noise)[0]
    # A spike, or a much stronger pulse that is not modelled yet, must not draw the edges to it.
    unheard = window.spikes[part] * window.noise_power > 4 * burst.power
    smooth, freedom = _denoise(np.where(unheard, 0, wave), noise)
    known = burst.reach(window.size, 0)
    if burst.waveform:
        known = overlap(known, burst.waveform.part) or known
    if known.stop - known.start < 2 or not freedom:
        return burst.end_with_waveform(window.size)
    body, tails = _edges(window, np.abs(smooth), within(known, part), math.sqrt(freedom / len(wave)), unheard)
    smooth, freedom = _denoise(np.where(unheard, 0, wave)[tails], noise)
    inner = smooth[within(body, tails)]
    if len(inner) < 2 or not (power := float(squares(inner).mean())) or spread(inner) > base.omega(_NOISE_HZ):
        return burst.end_with_waveform(window.size)
    before, first, last = burst.extent(window.size), part.start + body.start, part.start + body.stop
    burst.start = -math.inf if first <= 1 else first - 0.5
    burst.stop = math.inf if last >= window.size - 1 else last - 0.5
    burst.omega, burst.sweep = float(np.angle(np.vdot(inner[:-1], inner[1:]))), 0.0
    burst.waveform = Waveform(part.start + tails.start, smooth / math.sqrt(power), freedom)
    slack = 2 + burst.edge_uncertainty(window.size)
    return any(abs(old - new) > slack for old, new in zip(before, burst.extent(window.size), strict=True))


def spread(wave: Complexes) -> float:
    """Its RMS bandwidth, in radians per sample."""
    early, late = wave[:-1], wave[1:]
    coherence = float(abs(np.vdot(early, late))) / math.sqrt(squares(early).sum() * squares(late).sum())
    return math.sqrt(2 * max(0.0, 1 - coherence))


def crosstalk(fit: JointFit, burst: Burst) -> dict[Burst, float]:
    """For each neighbour, the variance of its field along this one, which the waveform may have taken."""
    part = burst.reach(fit.window.size, fit.window.base.samples(_REACH_S))
    return _crosstalk(fit, burst, part, *_projection(fit, burst, part))[1]


def _projection(fit: JointFit, burst: Burst, part: slice) -> tuple[Complexes, float]:
    """The samples along the burst's field, with no other burst's, and the density of their noise."""
    window = fit.window
    along = burst.directions(window.size, part)
    wave = (along.conj() * fit.wave(burst, part)).sum(axis=0)
    probe, noise = along, 1.0
    for other in fit.bursts:  # two measured waveforms are told apart by their fields alone
        if other.waveform and other is not burst and (shared := overlap(part, other.waveform.part)):
            probe = np.broadcast_to(probe, (window.channels, len(wave))).copy()
            theirs, here = other.directions(window.size, shared), probe[:, within(shared, part)]
            here -= theirs * (theirs.conj() * here).sum(axis=0)
    if probe is not along:
        sine2 = np.maximum(squares(probe).sum(axis=0), _MIN_SINE2)
        probe, noise = probe / sine2, float(np.mean(1 / sine2[within(burst.reach(window.size, 0), part)]))
    return wave + (probe.conj() * window.residual[:, part]).sum(axis=0), noise


def _crosstalk(
    fit: JointFit, burst: Burst, part: slice, wave: Complexes, noise: float
) -> tuple[Complexes | float, dict[Burst, float]]:
    """What of its neighbours is left in `wave`, and how well each one's share is known.

    This is the constant-modulus method: a neighbour beats with the pulse, which shows on the envelope.
    """
    window, total, variances = fit.window, np.zeros(len(wave), complex), {}
    body = burst.reach(window.size, -window.base.samples(_TAIL_S[0]))
    support = burst.support(window.size, window.base)
    for other in fit.bursts:
        shared = overlap(body, other.reach(window.size, 0))
        if other is burst or not overlap(support, other.reach(window.size, 0)):
            continue
        rows = fit.rows_of(other)
        shape = fit.over(rows, part)[0]
        # Where the neighbour sends alone, its share shows directly.
        alone = shape.conj() * window.weights[part] / noise
        alone[within(overlap(support, part) or part, part)] = 0
        information, score = float((alone @ shape).real), complex(alone @ (wave - total))
        if shared and shared.stop - shared.start > window.context / 2:
            window.budget.spend(Step.CROSSTALK, body.stop - body.start)
            inner, beat = within(body, part), within(shared, body)
            estimate, variance = _beat((wave - total)[inner], shape[inner], beat, noise)
            information, score = information + 1 / variance, score + estimate / variance
        variances[other] = 1 / (information + 1 / (other.power + 1e-30))
        total += shape * (score * variances[other])
    return total, variances


def _beat(wave: Complexes, neighbour: Complexes, shared: slice, noise: float) -> tuple[complex, float]:
    """The neighbour's amplitude in `wave`, from the envelope, and its variance.

    The transmitter's own ripple disturbs it, by as much as it gives to decoys on nearby carriers.
    """
    count = len(wave)
    envelope = np.abs(wave)
    trend = np.linalg.qr(np.vander(np.linspace(-1, 1, count), 3))[0]
    turns = np.append(0, _DECOYS)[:, None] * (2j * np.pi / (shared.stop - shared.start))
    beats = neighbour * (wave.conj() / (envelope + 1e-30)) * np.exp(turns * np.arange(count))
    design = np.stack([beats.real, -beats.imag], axis=1)  # (candidates, 2, count)
    design -= (design @ trend) @ trend.T
    ridge = 1e-3 * (shared.stop - shared.start) * np.eye(2)
    inverse = np.linalg.inv(design @ design.transpose(0, 2, 1) + ridge)
    estimate = inverse[0] @ (design[0] @ envelope)
    scores = design[1:] @ (envelope - estimate @ design[0])
    density = float(np.einsum("ki,kij,kj->", scores, inverse[1:], scores)) / len(_DECOYS)
    return complex(*estimate), max(density, noise) / 2 * float(inverse[0].trace())


def _denoise(wave: Complexes, noise: float) -> tuple[Complexes, float]:
    """The wave at those frequencies where it stands out from noise of this density, and its freedom."""
    bins = fft.next_fast_len(int(1.25 * len(wave)))
    spectrum = fft.fft(wave, bins)
    width = 2 * round(_CELLS * bins / len(wave) / 2) + 1
    power = squares(spectrum)
    wrapped = np.concatenate([power[bins - width // 2 :], power, power[: width // 2]])
    level = np.convolve(wrapped, np.full(width, 1 / (width * len(wave) * noise)), "valid")
    mask = clamp((level - _MASK[0]) / (_MASK[1] - _MASK[0]), 0, 1)
    return fft.ifft(spectrum * mask)[: len(wave)], float(mask @ mask) * len(wave) / bins * noise


def _edges(
    window: SignalWindow, envelope: Floats, known: slice, noise: float, unheard: Bools
) -> tuple[slice, slice]:
    """The pulse around `known` from half height to half height, and the same with its tails."""
    energy = np.cumsum(envelope[known] ** 2)
    first, middle, last = known.start + energy.searchsorted(energy[-1] * np.array([0.1, 0.5, 0.9]))
    height = max(float(np.sort(envelope[first : last + 1])[(last - first) // 2]), 2 * noise)
    after, late = _edge(window, envelope[middle:], height, noise, unheard[middle:])
    before, early = _edge(window, envelope[middle::-1], height, noise, unheard[middle::-1])
    return slice(middle + 1 - before, middle + after), slice(middle + 1 - early, middle + late)


def _edge(
    window: SignalWindow, envelope: Floats, height: float, noise: float, unheard: Bools
) -> tuple[int, int]:
    """For an envelope that begins within a pulse: how long until its edge, and until its tail has ended."""
    base = window.base
    # Noise makes the envelope dip too, the longer the weaker it is.
    dip = base.samples(_DIP_S) + 16 / max(height**2, 0.1)
    level = min(max(3 * noise, height / 5), height / 2)
    edge = max(1, _run(np.where(unheard, -level / 10, envelope - level), level * dip))
    if level < height / 2:  # the height that counts is that near the edge, since a walker's field changes
        near = max(0, edge - 2 * window.context)
        half = max(level, float(np.sort(envelope[near:edge])[int(0.6 * (edge - near))]) / 2)
        edge = max(1, near + _run(envelope[near:edge] - half, math.inf))
    shortest, longest = (base.samples(seconds) for seconds in _TAIL_S)
    tail = envelope[edge : edge + longest]
    # A tail dies away. What goes on is a leak, or another pulse.
    floor = max(2 * noise, 1.5 * float(tail[-longest // 5 :].mean()) if len(tail) == longest else 0.0)
    ended = np.flatnonzero(tail[shortest:] < min(floor, level))
    return edge, min(len(envelope), edge + shortest + int(ended[0] if ended.size else longest - shortest))


def _run(gains: Floats, patience: float) -> int:
    """How many of `gains` to take for the largest sum, without passing a loss of `patience`."""
    sums = np.append(0, gains.cumsum())
    lost = np.flatnonzero(np.maximum.accumulate(sums) - sums > patience)
    return int(sums[: lost[0] if lost.size else None].argmax())
