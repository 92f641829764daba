"""Whether a burst was switched on and off, or is a stretch of a carrier that goes on.

The matched filter picks a weak carrier out of the noise wherever that happens to help, and a wandering one
wherever it dwells. Then the same field goes on beside the burst, where a beacon would pause.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from avaloc.arrays import Complexes

from ..model.burst import Burst, overlap, squares, unit
from ..model.window import SignalWindow
from .artefacts import are_parallel

_PAUSE_S = 0.32  # the shortest legal one, less the margins
FLANK_S = 0.12
FLANK_HZ = 60.0  # a carrier that dwells for a pulse's width moves about this far in a flank
BAND_HZ = 250.0
_SIGMAS = 2.6  # one beacon's pulse in 100 is suspected for nothing, and doubt takes half of its pulses
_ALONG = 0.8  # squared cosine
_PIECE = 4.0  # in power, over which a burst is no other piece of the same carrier
_LEAST_SHARE = 0.15  # of the burst's power. A victim that is to be heard over a wanderer stands out by more
# E/N0 in two pauses, which noise exceeds once in 100 and once in 5,000 times: Gamma(2).
SUSPECT = 6.6
CERTAIN = 11.0


class Continuation(NamedTuple):
    power: float  # per sample
    energy: float  # E/N0, with the noise's


class Flanks:
    """What lies near a carrier just before and after its pulses, against the rest of the band."""

    def __init__(self, band_hz: float) -> None:
        self._band_hz = band_hz
        self._near: list[float] = []
        self._far: list[float] = []
        self._weight = 0.0
        self.modelled = 0.0  # energy that is in bursts, and so not in the samples

    def add(self, wave: Complexes, weight: float, offset_hz: float, rate: float) -> None:
        """One flank: weighted samples along the pulses' field, and the sum of their weights."""
        cells = squares(fft.fft(wave)) / (weight + 1e-30)
        hertz = fft.fftfreq(len(cells), 1 / rate)
        is_near = np.abs(hertz - offset_hz) < FLANK_HZ
        self._near += cells[is_near].tolist()
        self._far += cells[~is_near & (np.abs(hertz) < self._band_hz)].tolist()
        self._weight += weight

    def power(self, inside: float, sigmas: float) -> float:
        """Per sample. It is 0 unless it is significant, and comparable with the power `inside` the pulses."""
        near, far = len(self._near), len(self._far)
        if not near:
            return 0.0
        # Along a null there is far less noise than the whitening supposes, and in passing noise far more.
        noise = sorted(self._far)[far // 2] / math.log(2) if far > near else 1.0
        excess = sum(self._near) - noise * near + self.modelled
        sigma = noise * math.sqrt(near + 2 * near**2 / max(far, near))
        power = excess / (self._weight + 1e-30)
        return power if excess > sigmas * sigma and power > _LEAST_SHARE * inside else 0.0


def steady_continuation(window: SignalWindow, burst: Burst) -> Continuation:
    """On the burst's own carrier, in the pauses before and after it."""
    along = unit(burst.coef[0]).conj()
    energy = total = 0.0
    for part in (parts := _beside(window, burst, _PAUSE_S)):
        weights = window.weights[part]
        carrier = np.exp(np.arange(len(weights)) * (1j * burst.mean_omega(window.size)))
        total += (weight := float(weights.sum()))
        energy += float(abs(np.vdot(carrier, along @ window.residual[:, part] * weights))) ** 2 / weight
    return Continuation(max(0.0, energy - len(parts)) / (total or 1.0), energy)


def moving_continuation(window: SignalWindow, burst: Burst, others: list[Burst]) -> float:
    """The power that goes on near its carrier, in the residual or in `others`; 0 unless that is telling."""
    along = unit(burst.coef[0]).conj()
    reach = window.base.omega(FLANK_HZ)
    pieces = [
        other
        for other in others
        if not (other.familiar or (other.steady and not other.order))
        and abs(other.omega - burst.omega) < reach
        and other.power < _PIECE * burst.power
        and are_parallel(other, burst, window, _ALONG)
    ]
    flanks = Flanks(min(BAND_HZ, window.base.band.bandwidth_hz))
    for part in _beside(window, burst, FLANK_S):
        weights = window.weights[part]
        wave = along @ window.residual[:, part] * weights
        flanks.add(wave, float(weights.sum()), window.base.hertz(burst.omega), window.base.rate)
        for piece in pieces:
            if shared := overlap(part, piece.reach(window.size, 0)):
                flanks.modelled += piece.power * window.weights[shared].sum()
    return flanks.power(burst.power, _SIGMAS)


def _beside(window: SignalWindow, burst: Burst, seconds: float) -> list[slice]:
    """As much as there is of so long before it and after it, clear of its edges."""
    body = burst.reach(window.size, window.context)
    count = window.base.samples(seconds)
    parts = (
        slice(max(0, body.start - count), body.start),
        slice(body.stop, min(window.size, body.stop + count)),
    )
    return [part for part in parts if part.stop - part.start > window.context]
