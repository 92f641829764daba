"""Carriers that wander, sweep or are keyed. Each is a closed form in time, so chunks can begin anywhere."""

import numpy as np
from numpy.random import Generator

from avaloc.arrays import Complexes, Floats
from avaloc.standard import CARRIER_HZ

from .scene import Tone

_WANDER_TERMS = 8  # sines with unrelated periods, which never repeat together
_KEY_EDGE_S = 0.003
_FILTER_EDGE = 0.1  # of a radio's rate, over which its filter closes before a carrier would alias


def envelope(tone: Tone, t: Floats, step: float, random: Generator) -> Complexes | float:
    """Its complex envelope around `freq_hz`, at times that are `step` apart."""
    if not (tone.drift_hz_s or tone.wander_hz or tone.sweep_hz):
        return _keying(tone, t)
    cycles, hertz = _sweep(tone, t)
    cycles += tone.drift_hz_s * t**2 / 2
    hertz += tone.drift_hz_s * t
    periods_s = tone.wander_s * 2 ** random.uniform(-1.5, 1.5, _WANDER_TERMS)
    phases = random.uniform(0, 2 * np.pi, _WANDER_TERMS)
    size_hz = tone.wander_hz * np.sqrt(2 / _WANDER_TERMS)
    for period_s, phase in zip(periods_s, phases, strict=True) if size_hz else ():
        angle = 2 * np.pi * t / period_s + phase
        cycles += size_hz * period_s / (2 * np.pi) * np.sin(angle)
        hertz += size_hz * np.cos(angle)
    passed = np.clip((0.5 - np.abs(tone.freq_hz + hertz - CARRIER_HZ) * step) / _FILTER_EDGE, 0, 1)
    return np.exp(2j * np.pi * (cycles % 1)) * passed * _keying(tone, t)


def _sweep(tone: Tone, t: Floats) -> tuple[Floats, Floats]:
    """The phase in cycles, and the frequency in Hz."""
    turn: Floats = t / tone.sweep_s % 1
    if tone.sweep_shape == "sawtooth":
        return tone.sweep_hz * tone.sweep_s * turn * (turn - 1), tone.sweep_hz * (2 * turn - 1)
    angle = 2 * np.pi * turn
    return -tone.sweep_hz * tone.sweep_s / (2 * np.pi) * np.cos(angle), tone.sweep_hz * np.sin(angle)


def _keying(tone: Tone, t: Floats) -> Complexes | float:
    if not tone.off_s:
        return 1.0
    since = (t - tone.start_s) % (tone.on_s + tone.off_s)
    return np.clip(np.minimum(since, tone.on_s - since) / _KEY_EDGE_S, 0, 1).astype(complex)
