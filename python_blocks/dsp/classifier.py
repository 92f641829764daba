"""What a finished burst is: a pulse, a doubtful pulse, or no pulse at all."""

import enum
import math
from dataclasses import dataclass, field

import numpy as np

from avaloc.arrays import Bools, Complexes
from avaloc.records import Flag
from avaloc.settings.signal import DetectorSettings

from .artefacts import are_confusable, beats, is_echo, is_leak, is_spur, is_tone_residue
from .burst import Burst, mean_power
from .window import Window

# Odd timing is worth reporting, so widths count somewhat beyond the limits.
SHORT = 0.6
LONG = 1.15

_HIDDEN = 10 ** (-29 / 10)  # under a pulse this much stronger, edges need a clear, separate carrier
_BURIED = 10 ** (-39 / 10)  # and under this, a stronger pulse that fits to within the noise
_CLEAR = 200.0  # E/N0
_STUB = 10 ** (-33 / 10)  # the weakest fragment that casts doubt on a pulse beside it
_RIVAL = 10 ** (-23 / 10)  # and the weakest whole pulse
_MAX_QUADRATURE = 3.0  # the most that channels which differ in phase are held against a pulse
_MAX_SWING = 0.1
_MAX_COUPLING = 12.0
_MAX_TURN = 8.0  # radians per second; no searcher's motion changes the field faster
_MAX_MISFIT = 0.02  # of a pulse's energy
_MAX_EDGE_MISFIT = 4e-4


class Kind(enum.Enum):
    PULSE = enum.auto()
    SPIKE = enum.auto()
    NOISE = enum.auto()
    OUT_OF_BAND = enum.auto()
    CARRIER = enum.auto()  # part of a tone, a leak or another pulse


@dataclass
class Classification:
    kind: Kind
    flags: list[Flag] = field(default_factory=list)
    noise: Complexes | None = None  # local covariance, relative to the long-term one
    leak_db: float | None = None


def is_short(burst: Burst, window: Window, settings: DetectorSettings) -> bool:
    if not (math.isfinite(burst.start) and math.isfinite(burst.stop)):
        return False
    width = burst.stop - burst.start
    least = window.base.rate * settings.min_width_s
    # A weak pulse's edges are vague: it counts if noise could have made it look this short.
    return width < SHORT * least and (
        width < least / 3 or width + burst.edge_uncertainty(window.size) < least
    )


def _swings(burst: Burst) -> bool:
    """Whether the field changes much, other than by a steady slope or the transmitter's own phase."""
    direction = burst.coef[0] / np.linalg.norm(burst.coef[0])
    bends = burst.coef[2:]
    powers = np.sum(np.abs(bends) ** 2, axis=1) - (bends @ direction.conj()).imag ** 2
    return bool(mean_power(powers, 2) > _MAX_SWING**2 * burst.power)


class BurstClassifier:
    """`others` are all bursts in the window, finished ones included, with coefficients in its whitening."""

    def __init__(
        self,
        window: Window,
        others: list[Burst],
        clipped: Bools,
        settings: DetectorSettings,
        threshold: float,
    ) -> None:
        self._window, self._others, self._clipped = window, others, clipped
        self._settings, self._threshold = settings, threshold

    def __call__(self, burst: Burst, crowded: bool) -> Classification:
        window, base = self._window, self._window.base
        if is_short(burst, window, self._settings):
            return Classification(Kind.SPIKE)
        if burst.steady or not (math.isfinite(burst.start) or math.isfinite(burst.stop)):
            return Classification(Kind.CARRIER)
        noise = self._local_noise(burst)
        phasor = burst.coef[0]
        variance = burst.coef_cov[0, 0].real
        energy = np.vdot(phasor, phasor if noise is None else np.linalg.solve(noise, phasor)).real / variance
        # A beacon's channels share one phase, and noise's do not. Noise puts 1 into a pulse's quadrature.
        quadrature = (np.vdot(phasor, phasor).real - abs(phasor @ phasor)) / (2 * variance)
        if energy + 1 - min(quadrature, _MAX_QUADRATURE) < self._threshold:
            return Classification(Kind.NOISE, noise=noise)
        # An estimate scatters, so a weak carrier at the band's very edge gets the benefit of the doubt.
        scatter = 10 / (burst.length(window.size) * math.sqrt(burst.energy(window.size)))
        if abs(burst.omega) - scatter > base.omega(base.band.bandwidth_hz):
            return Classification(Kind.OUT_OF_BAND)
        others = [other for other in self._others if other is not burst]
        if any(
            is_(burst, other, window)
            for other in others
            for is_ in (is_leak, is_tone_residue, is_spur, is_echo)
        ):
            return Classification(Kind.CARRIER)
        leaks = [other.power for other in others if is_leak(other, burst, window)]
        leak_db = 10 * math.log10(max(leaks) / burst.power) if leaks else None
        return Classification(Kind.PULSE, self._flags(burst, others, crowded), noise, leak_db)

    def _flags(self, burst: Burst, others: list[Burst], crowded: bool) -> list[Flag]:
        window = self._window
        body = burst.reach(window.size, 0)
        inner = burst.reach(window.size, -window.base.ringing / 2)
        rivals = [
            other
            for other in others
            if not other.steady
            and (math.isfinite(other.start) or math.isfinite(other.stop))
            and other.touches(burst, 0)
            and not is_short(other, window, self._settings)
            and not is_leak(other, burst, window)
        ]
        blanked = window.spikes > 0
        heard = min(np.sum(~blanked[: body.start]), np.sum(~blanked[body.stop :]))  # beyond each edge
        found = {
            Flag.CLIPPED: bool(np.any(self._clipped[body] & ~blanked[body])),
            Flag.CUT_OFF: heard < window.base.ringing / 2 + burst.edge_uncertainty(window.size) / 4,
            Flag.OVERLAP: bool(rivals),
            Flag.UNRESOLVED: crowded or self._is_entangled(burst, others) or self._is_mixture(burst, others),
            Flag.BLANKED: bool(blanked[inner].any()),
        }
        return [flag for flag, present in found.items() if present]

    def _local_noise(self, burst: Burst) -> Complexes | None:
        """The residual's covariance during the burst, in the directions where it is above the usual."""
        window = self._window
        part = burst.reach(window.size, 0)
        weights = window.weights[part]
        weighted = window.residual[:, part] * weights
        local = weighted @ weighted.conj().T / (weights.sum() * window.base.noise_power)
        count = weights.sum() ** 2 / (weights @ weights) * window.base.noise_power
        levels, axes = np.linalg.eigh(local)
        raised = levels > (1 + 3.3 / math.sqrt(count)) ** 2
        if not raised.any():
            return None
        return (axes * np.where(raised, levels * (1 + self._threshold / (2 * count)), 1)) @ axes.conj().T

    def _is_entangled(self, burst: Burst, others: list[Burst]) -> bool:
        window = self._window
        if burst.coupling > _MAX_COUPLING or (burst.edge_mismatch and _swings(burst)):
            return True
        for other in others:
            if other.steady or not other.touches(burst, window.context) or is_leak(other, burst, window):
                continue
            if self._is_hidden(burst, other) and not is_short(other, window, self._settings):
                # Its misfit is distrusted some way beyond its edges, where a weak pulse can seem to go on.
                margin = 2 * window.context if other.touches(burst, -window.context) else window.base.ringing
                if any(
                    other.start - margin < edge < other.stop + margin for edge in (burst.start, burst.stop)
                ):
                    return True
            if is_echo(other, burst, window):
                if other.energy(window.size) > _RIVAL * burst.energy(window.size):
                    return True  # it has taken a share of this pulse's amplitude
                continue
            # A strong neighbour's polynomial can take much of a weak pulse for the antenna's motion.
            shared = min(burst.stop, other.stop) - max(burst.start, other.start)
            beneath = burst.power < 0.1 * other.power and shared > 0.7 * burst.length(window.size)
            apart = beats(burst, other, window.size)
            if beneath and other.order and apart < 1 + other.order / 2:
                return True
            # Between close carriers, a field that swings may be the two beating in the wrong pair of pulses.
            if (
                apart < 1
                and shared > 0
                and other.power > 0.1 * burst.power
                and (_swings(burst) or _swings(other))
            ):
                return True
            # A weak stub may be the end of a pulse beneath this one. A whole weak pulse is accounted for.
            least = _STUB if is_short(other, window, self._settings) else _RIVAL
            matters = other.power > least * burst.power and other.length(window.size) > window.context / 8
            if matters and are_confusable(burst, other, window):
                return True
        return False

    def _is_hidden(self, burst: Burst, other: Burst) -> bool:
        """Whether `other` is so strong that its misfit could pass for this pulse's edges."""
        window = self._window
        if burst.power > _HIDDEN * other.power:
            return False
        body = window.weights[other.reach(window.size, 0)]
        placeable = burst.power > _BURIED * other.power or bool(body.size and np.median(body) > 0.5)
        return not (placeable and burst.significance() > _CLEAR and beats(burst, other, window.size) > 1)

    def _is_mixture(self, burst: Burst, others: list[Burst]) -> bool:
        """Whether too much is left unexplained, or the field changes faster than motion can change it."""
        window = self._window
        energy = burst.energy(window.size)
        part = burst.reach(window.size, window.context)
        t = np.arange(part.start, part.stop)
        neighbours = window.misfit(other for other in others if not is_short(other, window, self._settings))
        trusted = (window.spikes + window.excess_variance + neighbours)[part] < 1
        at_edge = np.minimum(np.abs(t - burst.start), np.abs(t - burst.stop)) < window.context / 2
        power = window.power(part)
        body = np.minimum(power, 4 * burst.power)[trusted & ~at_edge]
        if body.sum() - 2 * window.noise_power * len(body) > _MAX_MISFIT * energy:
            return True
        # A slow switch leaves something at the edges too, but only a second pulse points elsewhere.
        direction = burst.coef[0] / np.linalg.norm(burst.coef[0])
        across = (power - np.abs(direction.conj() @ window.residual[:, part]) ** 2)[trusted & at_edge]
        usual = max(window.noise_power, body.mean() if body.size else 0) * (1 - 1 / len(direction))
        if across.sum() - usual * len(across) > _MAX_EDGE_MISFIT * energy + 5 * usual * math.sqrt(
            len(across)
        ):
            return True
        # A transmitter's own phase may wander without changing its field.
        wander = mean_power((burst.coef[1:] @ direction.conj()).imag ** 2, 1)
        if min(wander, burst.modulation_power() - wander) > (_MAX_SWING / 2) ** 2 * burst.power:
            return True  # but motion turns no phase, so both at once are two carriers beating
        change = math.sqrt(12 * max(0.0, burst.modulation_power() - wander) / burst.power)
        return change - 12 / math.sqrt(energy) > _MAX_TURN * burst.length(window.size) / window.base.rate
