"""Interference that cannot be told apart into carriers: several on top of each other, or a modulated one.

It is what the quietest frames hold, if they all hold about the same. Among beacons, even many, those frames
differ by tens of dB.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from avaloc.arrays import Complexes, Floats

from ..model.burst import squares
from .spectrogram import Spectrogram

_SMOOTHING = 3  # frames, over which fast keying and beats average out
_QUIET = 0.18  # of such stretches: those that a beacon with the longest pulses leaves free
_FEWEST_FRAMES = 48  # two periods
_RAISED = 2.0  # over the noise in the whole band. Under that, no carrier reaches the threshold often
_EVEN = 0.45  # the least share of the loudest quiet frame's power that nearly all the others have
_USUAL = 3.0  # times that power: a frame with more holds a pulse as well
_USUAL_SHARE = 0.5  # of the frames. In a crowd, one long pulse can fill the quiet ones, but not so many
_LOUD_BIN = 3.0  # over the noise
_UNSTEADY = 0.03  # of the power, unforeseen from frame to frame: a carrier that is off by 0.5 Hz


def clutter(cells: Complexes, spectrogram: Spectrogram) -> Complexes | None:
    """Its covariance per sample, from whitened cells of 50 ms."""
    noise = float(spectrogram.gains @ spectrogram.gains)  # of a channel, in a frame
    channels, frames, _ = cells.shape
    if frames < _FEWEST_FRAMES:
        return None
    by_frame = cells.transpose(1, 0, 2)
    covs = by_frame @ by_frame.conj().transpose(0, 2, 1)
    covs = sliding_window_view(covs, _SMOOTHING, axis=0).mean(axis=-1)
    count = round(_QUIET * len(covs))
    probes = np.eye(channels, dtype=complex)
    for _ in range(3):
        quiet = _powers(covs, probes).argsort()[:count]
        levels, axes = np.linalg.eigh(covs[quiet].mean(axis=0))
        probes = axes / np.sqrt(np.maximum(levels, noise))
    if not (raised := levels > _RAISED * noise).any():
        return None
    powers = np.sort(_powers(covs, probes[:, raised]))
    loudest = powers[count - 1]
    if powers[count // 6] < _EVEN * loudest or powers[int(_USUAL_SHARE * len(powers))] > _USUAL * loudest:
        return None
    if _is_steady(np.tensordot(probes[:, raised].conj().T, cells, 1), squares(probes[:, raised]).sum()):
        return None
    levels, axes = np.linalg.eigh(covs[_powers(covs, probes) < _USUAL * (loudest + channels)].mean(axis=0))
    levels = np.where(levels > _RAISED * noise, levels - noise, 0)
    return (axes * levels) @ axes.conj().T / spectrogram.length


def _powers(covs: Complexes, probes: Complexes) -> Floats:
    """Of each frame, summed over the columns of `probes`."""
    return np.einsum("fij,ji->f", covs, probes @ probes.conj().T).real


def _is_steady(cells: Complexes, noise: float) -> bool:
    """Whether steady tones explain the loud bins from one frame to the next. `noise` is that of a cell."""
    cells = cells[..., np.median(squares(cells).sum(axis=0), axis=0) > _LOUD_BIN * noise]
    turns = (cells[:, 1:] * cells[:, :-1].conj()).sum(axis=0)
    usual = (turns / (np.abs(turns) + 1e-30)).sum(axis=0)  # each frame has one vote, however loud
    innovations = squares(cells[:, 1:] - cells[:, :-1] * np.exp(1j * np.angle(usual))).sum(axis=(0, 2))
    unforeseen = np.median(innovations) - 2 * noise * cells.shape[2]
    return bool(unforeseen < _UNSTEADY * np.median(squares(cells).sum(axis=(0, 2))))
