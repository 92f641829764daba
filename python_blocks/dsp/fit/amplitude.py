"""A fitted pulse's phasor at its middle, and how far its size and carrier can be trusted."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from avaloc.arrays import Complexes, Floats

from ..model.burst import Burst, Waveform, squares, within
from ..model.window import SignalWindow
from .waveform import spread

_EDGE_VARIANCE = 13.0  # two vague edges make a weak pulse's amplitude vary by this over (E/N0)², relatively
_EDGE_BLUR = 0.4  # of a measured waveform's resolution in time, by sweeping pulses of 24 to 40 dB
_SLOW_EDGE_S = 0.02
_SPARE_TERMS = 4  # beyond those that motion needs. They show how much ripple the others have taken up
_SLOW_RIPPLE = 4.0  # a sine of about one cycle is off its mean by twice the bend that it shows
_STRIDE_S = 0.3
_SIGNIFICANT = 3.0  # standard deviations
# Of what a keyed carrier leaves along its field, the share that went into its amplitude: about one term's.
_ABSORBED = 0.2
_WANDER = 0.1  # a phase's random walk moves the mean carrier by about this much of its spread in the band


class Amplitude(NamedTuple):
    phasor: Complexes  # whitened
    variance: float  # of each channel, in units of the noise
    scale_variance: float  # relative, and along the field: it leaves the direction alone
    omega_sigma: float  # beyond a keyed carrier's
    edge_sigma: float  # likewise, in samples


def amplitude(window: SignalWindow, burst: Burst) -> Amplitude:
    phasor, variance = burst.middle()
    energy = max(burst.energy(window.size), 10.0)
    scale_variance = _EDGE_VARIANCE / energy**2
    if burst.waveform or burst.order > 1:
        size, excess_variance = _middle(window, burst)
        phasor, scale_variance = phasor * (size / np.linalg.norm(phasor)), scale_variance + excess_variance
    if not burst.waveform:
        return Amplitude(
            phasor, variance, scale_variance + _ABSORBED * _leftover(window, burst) / energy, 0, 0
        )
    _, samples, freedom = burst.waveform
    body = burst.reach(window.size, 0)
    share = min(freedom / energy, 0.5)  # of the waveform's power that is noise. Half is in the envelope
    blur = _EDGE_BLUR * burst.length(window.size) / max(freedom, 1.0) / (1 + burst.power)
    return Amplitude(
        phasor * math.sqrt(1 - share / 2),
        variance / (1 - share),
        scale_variance + (share / 4) ** 2 + _cut_sidebands(window, burst, burst.waveform) ** 2,
        spread(samples[within(body, burst.waveform.part)]) * (_WANDER + 2 / math.sqrt(energy)),
        burst.length(window.size) * (share / 4) + blur + window.base.samples(_SLOW_EDGE_S) / 20,
    )


def envelope(window: SignalWindow, burst: Burst) -> Floats:
    """The field's size at each sample that is clear of the edges."""
    inner = _inner(window, burst)
    sizes = np.sqrt(
        squares(burst.coef.T @ burst.polynomials(window.size, np.arange(inner.start, inner.stop))).sum(axis=0)
    )
    return (
        sizes * np.abs(burst.waveform.samples[within(inner, burst.waveform.part)])
        if burst.waveform
        else sizes
    )


def _inner(window: SignalWindow, burst: Burst) -> slice:
    """Clear of slow edges."""
    return burst.reach(window.size, -min(window.base.samples(_SLOW_EDGE_S), burst.length(window.size) / 4))


def _leftover(window: SignalWindow, burst: Burst) -> float:
    """The energy along the field that is not noise, which is too little to have had its waveform measured."""
    inner = _inner(window, burst)
    along = (burst.directions(window.size, inner).conj() * window.residual[:, inner]).sum(axis=0)
    weights, noise = window.weights[inner], window.base.noise_power
    excess = float((squares(along) * weights).sum()) - noise * len(weights)
    return excess if excess > 4 * math.sqrt(noise * len(weights)) else 0.0


def _cut_sidebands(window: SignalWindow, burst: Burst, waveform: Waveform) -> float:
    """The share of the amplitude that the bandpass took: of a line Δν wide, Δν / (2π · cutoff).

    Over a lag τ, a random walk of the phase has second differences of variance 4π·Δν·τ. A sweep has none.
    """
    base = window.base
    wave = waveform.samples[within(_inner(window, burst), waveform.part)]
    lag = max(1, base.samples(1 / base.band.cutoff_hz))
    if len(wave) < 4 * lag:
        return 0.0
    bends = np.angle(wave[2 * lag :] * wave[lag:-lag].conj() ** 2 * wave[: -2 * lag])
    variance = max(0.0, float(bends.var()) - 3 * base.noise_power / burst.power)
    return variance / (4 * math.pi * lag / base.rate) / (2 * math.pi * base.band.cutoff_hz)


def _middle(window: SignalWindow, burst: Burst) -> tuple[float, float]:
    """The envelope's slow part at the middle, and its relative variance beyond that of the mean."""
    sizes, order = envelope(window, burst), burst.max_order(window.size, window.base)
    count, noise = len(sizes), 1 / (2 * len(sizes))
    if count < 4 * (order + _SPARE_TERMS):
        return float(sizes.mean()), float(sizes.var() / sizes.mean() ** 2)
    basis = legendre.legvander((np.arange(count) + 0.5) * (2 / count) - 1, order + _SPARE_TERMS)
    norms = np.sqrt(2 * np.arange(basis.shape[1]) + 1)
    terms = (sizes - sizes.mean()) @ basis * (norms / count)  # each with the variance `noise`
    ripple = max(0.0, float(np.mean(terms[order + 1 :] ** 2)) - noise)
    bends, at_middle = (
        terms[2 : order + 1],
        (norms * legendre.legvander(0.0, len(norms) - 1)[0])[2 : order + 1],
    )
    kept = bends**2 > _SIGNIFICANT**2 * (noise + ripple)
    bend = float(at_middle @ (bends * kept))
    # The shorter the pulse, the likelier that a bend is a slow ripple, and no change of the field.
    false_bend = _SLOW_RIPPLE * bend**2 * math.exp(-((count / window.base.samples(_STRIDE_S)) ** 2))
    variance = ripple + (ripple + noise) * float(at_middle**2 @ kept) + false_bend
    return sizes.mean() + bend, variance / (sizes.mean() + bend) ** 2
