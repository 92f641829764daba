"""Carriers that can be told apart: each keeps its direction and its strength while its frequency moves."""

import itertools
import math
import statistics
from typing import NamedTuple

import numpy as np

from avaloc.arrays import Complexes

from ..model.burst import squares
from .spectrogram import Peaks, Spectrogram

_MOST = 8  # sources that are judged at one look
_FEWEST_PEAKS = 4
# A beacon sends for at most 0.9 s, and then pauses for at least 0.4 s.
_PAUSE_S = 0.32
_RUN_S = 1.24
_FILL = 0.7  # of a run's frames. In the others, pulses or other carriers may cover it
_FILL_OF_ONE_ROD = 0.9
_GLIDING = 0.25  # its median step in frequency over the mean one. From beacon to beacon it only jumps
# Spans of frequency:
_SWEEP_HZ = 260.0  # beyond the worst transmitter's sweep within a pulse, and beyond any two legal carriers
_UNSTEADY_HZ = 2.0  # more than the antenna's motion gives a steady tone
_FEWEST_STEPS = 3
_LONGEST_STEP = 2.0  # of the usual one. What is beyond that is a jump to another signal
_SCATTER_BINS = 3.0  # what noise adds to a span, times the root of a peak's E/N0
_NOISE_CELL = 1.5  # the median of noise along one direction is 0.7, and hardly ever this


class Wanderer(NamedTuple):
    cov: Complexes  # per sample, whitened
    span_hz: float


def moving_carriers(peaks: Peaks, spectrogram: Spectrogram) -> list[Wanderer]:
    """Those that no beacon could have sent."""
    return [
        Wanderer(_covariance(source), span_hz)
        for source in _sources(peaks)
        if (span_hz := _span_hz(source, spectrogram)) > _UNSTEADY_HZ
        and (_outlasts_a_pulse(source, spectrogram.step_s) or _sweeps(source))
    ]


def _sweeps(source: Peaks) -> bool:
    """Whether it glides one way, from frame to frame, further than any pulse does.

    A mere span would not do: a weak beacon and the splash of strong pulses' edges have one too.
    """
    steps = np.diff(source.hertz)
    ways = np.where(np.diff(source.frames) == 1, np.sign(steps), 0).tolist()
    for way, run in itertools.groupby(
        zip(ways, np.abs(steps).tolist(), strict=True), key=lambda pair: pair[0]
    ):
        sizes = [size for _, size in run]
        if way and len(sizes) >= _FEWEST_STEPS:
            usual = statistics.median_low(sizes)
            if sum(min(size, _LONGEST_STEP * usual) for size in sizes) > _SWEEP_HZ:
                return True
    return False


def _outlasts_a_pulse(source: Peaks, step_s: float) -> bool:
    fill = _FILL
    if source.fields.shape[1] == 1:  # with no direction to go by, several beacons could fill a run together
        fill = _FILL_OF_ONE_ROD
        steps = np.abs(np.diff(source.hertz))
        if np.median(steps) < _GLIDING * steps.mean():
            return False
    frames = sorted(set(source.frames.tolist()))
    cuts = [n + 1 for n, (a, b) in enumerate(itertools.pairwise(frames)) if (b - a) * step_s > _PAUSE_S]
    for first, stop in itertools.pairwise([0, *cuts, len(frames)]):
        length = frames[stop - 1] - frames[first] + 1
        if length * step_s > _RUN_S and stop - first >= fill * length:
            return True
    return False


def _sources(peaks: Peaks) -> list[Peaks]:
    """Clusters of peaks that are alike, the largest first."""
    alike = peaks.are_alike()
    sources: list[Peaks] = []
    while len(sources) < _MOST and alike.size:
        members = alike[alike.sum(axis=1).argmax()].copy()
        if np.count_nonzero(members) < _FEWEST_PEAKS:
            break
        sources.append(peaks.where(members))
        alike[members] = False
        alike[:, members] = False
    return sources


def _span_hz(source: Peaks, spectrogram: Spectrogram) -> float:
    """Between the frequencies that it reaches, beyond what noise gives, and less a few strays."""
    hertz = np.sort(source.hertz)
    strays = len(hertz) // 12
    scatter = _SCATTER_BINS * spectrogram.bin_hz / math.sqrt(source.powers.mean() * spectrogram.length)
    return float(hertz[-1 - strays] - hertz[strays]) - scatter


def _covariance(source: Peaks) -> Complexes:
    """Per sample. Medians keep out the pulses and carriers that have crossed it."""
    fields = source.fields
    axes = np.linalg.eigh(fields.T @ fields.conj())[1]
    across = squares(fields @ axes[:, :-1].conj()).sum(axis=1)
    purest = fields[across <= np.median(across)]
    axes = np.linalg.eigh(purest.T @ purest.conj())[1]
    levels = np.median(squares(fields @ axes.conj()), axis=0)
    shares = np.maximum(levels - _NOISE_CELL, 0) / levels[-1]
    shares[:-1] *= 3  # of a field that turns, the median is a third of the most
    shares[-1] = 1
    power = np.sort(source.powers * source.gains**2)[int(0.7 * len(fields))]
    return power * (axes * shares) @ axes.conj().T
