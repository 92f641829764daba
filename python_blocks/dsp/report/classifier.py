"""What a finished burst is: a pulse, with its flags, or something else, with the reason."""

import enum
import math
from dataclasses import dataclass

import numpy as np

from avaloc.arrays import Bools, Complexes
from avaloc.records import Flag
from avaloc.settings.signal import DetectorSettings

from ..fit import keying
from ..fit.artefacts import goes_on, is_cut_tone, is_fragment, is_leak, is_spur, is_tone_residue
from ..model.burst import Burst, squares
from ..model.window import SignalWindow

# Odd timing is worth reporting, so widths count somewhat beyond the limits.
SHORT = 0.6
LONG = 1.15

# Of a burst's power, in its pauses:
_UNKEYED = 0.25  # half its height, so it has no edges
_LEAKY = 0.03  # over what the tail of any pulse leaves, or a wanderer 15 dB under it
_MAX_QUADRATURE = 3.0  # the most that channels which differ in phase are held against a pulse


class BurstKind(enum.StrEnum):
    """The values are for the debug log."""

    PULSE = "a pulse"
    SPIKE = "too short for a pulse"
    TONE = "too long for a pulse"
    UNKEYED = "a stretch of a carrier that goes on"
    NOISE = "under the threshold in the noise around it"
    OUT_OF_BAND = "outside the band"
    LEAK = "a stronger pulse's carrier, leaking"
    TONE_RESIDUE = "what the fit of a tone leaves"
    SPUR = "a stronger pulse's mirror image or distortion"
    FRAGMENT = "a piece of a stronger pulse"


_ARTEFACTS = {
    BurstKind.LEAK: is_leak,
    BurstKind.TONE_RESIDUE: is_tone_residue,
    BurstKind.SPUR: is_spur,
    BurstKind.FRAGMENT: is_fragment,
}


@dataclass
class Classification:
    kind: BurstKind
    noise: Complexes | None = None  # local covariance, relative to the long-term one
    outside: float = 0.0  # the power with which the residual shows its carrier to go on


@dataclass
class BurstClassifier:
    """`bursts` are all in the window, finished ones included, with coefficients in its whitening."""

    window: SignalWindow
    bursts: list[Burst]
    clipped: Bools
    settings: DetectorSettings
    threshold: float

    def classify(self, burst: Burst) -> Classification:
        window, base = self.window, self.window.base
        if self.is_short(burst):
            return Classification(BurstKind.SPIKE)
        if burst.is_tone or is_cut_tone(burst, self.bursts, window):
            return Classification(BurstKind.TONE)
        noise = self._local_noise(burst)
        if self._glrt(burst, noise) < self.threshold:
            return Classification(BurstKind.NOISE, noise)
        # An estimate scatters, so a weak carrier at the band's very edge gets the benefit of the doubt.
        scatter = 10 / (burst.length(window.size) * math.sqrt(burst.energy(window.size)))
        if abs(burst.omega) - scatter > base.omega(base.band.bandwidth_hz):
            return Classification(BurstKind.OUT_OF_BAND)
        for other in self._near(burst, 4 * window.context + 2 * burst.edge_uncertainty(window.size)):
            for kind, is_artefact in _ARTEFACTS.items():
                if is_artefact(burst, other, window):
                    return Classification(kind)
        if burst.familiar:
            return Classification(BurstKind.PULSE, noise)
        steady = keying.steady_continuation(window, burst)
        if steady.energy > keying.CERTAIN and steady.power > _UNKEYED * burst.power:
            return Classification(BurstKind.UNKEYED)
        outside = keying.moving_continuation(window, burst, self._near(burst, 6 * window.context))
        if steady.energy > keying.SUSPECT and steady.power > _LEAKY * burst.power:
            outside = max(outside, steady.power)
        return Classification(BurstKind.PULSE, noise, outside)

    def is_short(self, burst: Burst) -> bool:
        if not (math.isfinite(burst.start) and math.isfinite(burst.stop)):
            return False
        width = burst.stop - burst.start
        least = self.window.base.rate * self.settings.min_width_s
        # A weak pulse's edges are vague: it counts if noise could have made it look this short.
        vagueness = burst.edge_uncertainty(self.window.size)
        return width < SHORT * least and (width < least / 3 or width + vagueness < least)

    def is_long(self, burst: Burst) -> bool:
        """A weak one may be, before it counts as a tone, since its edges are vague."""
        return burst.length(self.window.size) > LONG**2 * self.settings.max_width_s * self.window.base.rate

    def neighbours(self, burst: Burst) -> list[Burst]:
        """The other transmitters' bursts that touch it, or nearly."""
        window = self.window
        return [
            other
            for other in self._near(burst, window.context)
            if not (other.steady or is_leak(other, burst, window) or is_fragment(other, burst, window))
        ]

    def leak(self, burst: Burst) -> float:
        """The power of its own carrier between pulses. A dip in a broadcast has about as much as itself."""
        near = self._near(burst, self.window.size / 4)
        return max((other.power for other in near if goes_on(other, burst, self.window)), default=0.0)

    def flags(self, burst: Burst, neighbours: list[Burst]) -> set[Flag]:
        """Those that the samples and the neighbours give it."""
        window = self.window
        body = burst.reach(window.size, 0)
        blanked = window.spikes > 0
        heard = min(np.count_nonzero(~blanked[: body.start]), np.count_nonzero(~blanked[body.stop :]))
        found = {
            Flag.CLIPPED: (self.clipped[body] & ~blanked[body]).any(),
            Flag.CUT_OFF: heard < window.base.ringing / 2 + burst.edge_uncertainty(window.size) / 4,
            Flag.OVERLAP: any(
                other.touches(burst, 0) and not other.is_tone and not self.is_short(other)
                for other in neighbours
            ),
            Flag.BLANKED: blanked[burst.reach(window.size, -window.base.ringing / 2)].any(),
        }
        return {flag for flag, present in found.items() if present}

    def _near(self, burst: Burst, margin: float) -> list[Burst]:
        return [other for other in self.bursts if other is not burst and other.touches(burst, margin)]

    def _glrt(self, burst: Burst, noise: Complexes | None) -> float:
        """The generalised likelihood ratio of a pulse to noise, as an E/N0."""
        phasor, variance = burst.coef[0], burst.coef_cov[0, 0].real
        energy = np.vdot(phasor, phasor if noise is None else np.linalg.solve(noise, phasor)).real / variance
        # A beacon's channels share one phase, and noise's do not. Noise puts 1 into a pulse's quadrature.
        quadrature = (squares(phasor).sum() - abs(phasor @ phasor)) / (2 * variance)
        freedom = burst.waveform.freedom if burst.waveform else 0.0
        return float(energy + 1 - min(quadrature, _MAX_QUADRATURE) - 2 * freedom)

    def _local_noise(self, burst: Burst) -> Complexes | None:
        """The residual's covariance during the burst, in the directions where it is above the usual."""
        window = self.window
        part = burst.reach(window.size, 0)
        weights = window.weights[part]
        weighted, total = window.residual[:, part] * weights, weights.sum()
        local = weighted @ weighted.conj().T / (total * window.base.noise_power)
        count = total**2 / (weights @ weights) * window.base.noise_power
        usual = (1 + 3.3 / math.sqrt(count)) ** 2
        if np.abs(local).sum(axis=1).max() < usual:  # Gershgorin's bound on the eigenvalues
            return None
        levels, axes = np.linalg.eigh(local)
        raised = levels > usual
        if not raised.any():
            return None
        return (axes * np.where(raised, levels * (1 + self.threshold / (2 * count)), 1)) @ axes.conj().T
