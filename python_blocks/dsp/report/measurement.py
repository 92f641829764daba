"""From a final fit to what is reported of its pulses. What the model leaves over goes into the covariance."""

import logging
import math
from collections.abc import Callable

import numpy as np

from avaloc.arrays import Complexes, Floats
from avaloc.records import Flag

from ..fit import mixture, waveform
from ..fit.amplitude import amplitude
from ..fit.artefacts import beats
from ..fit.edges import edge_blur
from ..fit.final_fit import FINE
from ..fit.joint_fit import JointFit
from ..model.burst import Burst, overlap, squares
from .classifier import BurstClassifier, Classification
from .reporting import Measurement

# A pulse is unresolved if another source could have put its field this far off, and twice as far as noise.
_UNRESOLVED = 0.04**2
_OVER_NOISE = 4.0

log = logging.getLogger(__name__)


class Measurer:
    """`to_field` takes whitened phasors to fields at an offset in Hz. The window begins at `origin_s`."""

    def __init__(
        self,
        fit: JointFit,
        classifier: BurstClassifier,
        to_field: Callable[[float], Complexes],
        origin_s: float,
        due: list[Burst],
    ) -> None:
        self._fit, self._classifier, self._to_field, self._origin_s = fit, classifier, to_field, origin_s
        company = len(fit.bursts) > 1
        self._coupling = fit.coupling(due) if company else {}
        self._crosstalk = {b: waveform.crosstalk(fit, b) for b in fit.bursts if b.waveform and company}

    def measure(self, burst: Burst, verdict: Classification, crowded: bool) -> Measurement:
        """A `crowded` search gave up."""
        noise = verdict.noise
        window, base = self._fit.window, self._fit.window.base
        begin, length = burst.extent(window.size)[0], burst.length(window.size)
        t, offset_hz = self._origin_s + begin / base.rate, base.hertz(burst.mean_omega(window.size))
        to_field, found = self._to_field(offset_hz), amplitude(window, burst)
        power = float(squares(found.phasor).sum())
        neighbours = self._classifier.neighbours(burst)
        leak = self._classifier.leak(burst) / burst.power
        outside = max(leak, verdict.outside / burst.power)
        mixed = self._mixture(burst, neighbours, to_field)
        shared, entangled = self._entanglement(burst)
        doubts = mixed | {"a neighbour's share": (window.channels * shared + entangled.trace().real) / power}
        flags = self._classifier.flags(burst, neighbours)
        doubts["more in the band than can be separated"] = 1.0 if crowded else 0.0
        if sum(doubts.values()) > _UNRESOLVED + _OVER_NOISE * window.channels / (power * length):
            flags.add(Flag.UNRESOLVED)
            if Flag.OVERLAP in flags:
                found = found._replace(edge_sigma=max(found.edge_sigma, edge_blur(window, burst)))
            cause = max(doubts, key=doubts.__getitem__)
            log.debug("%.3f s: unresolved: ±%.0f%% from %s", t, 100 * doubts[cause] ** 0.5, cause)
        local = np.eye(window.channels) if noise is None else noise
        energy = power if noise is None else np.vdot(found.phasor, np.linalg.solve(noise, found.phasor)).real
        return Measurement(
            t=t,
            duration=length / base.rate,
            offset_hz=offset_hz,
            phasor=to_field @ found.phasor,
            cov=to_field @ (found.variance * local + entangled) @ to_field.conj().T,
            energy=float(energy) * length,
            flags=flags,
            scale_variance=found.scale_variance + leak / 2,  # a leak may go on during the pulse
            model_variance=min(sum(mixed.values()), 1.0) / 3 + (FINE if burst.order else 0.0),
            freq_sigma_hz=base.hertz(found.omega_sigma),
            edge_sigma_s=found.edge_sigma / base.rate,
            leak_db=10 * math.log10(outside) if outside else None,
        )

    def leftover(self, burst: Burst) -> Floats:
        """The variance that stays in the window's samples once the burst is taken out for good."""
        window = self._fit.window
        variance = window.misfit([burst])
        for other, share in self._crosstalk.get(burst, {}).items():
            if part := overlap(burst.support(window.size, window.base), other.reach(window.size, 0)):
                variance[part] += share * (part.stop - part.start)
        return variance

    def _mixture(self, burst: Burst, neighbours: list[Burst], to_field: Complexes) -> dict[str, float]:
        window = self._fit.window
        stubs = list(filter(self._classifier.is_short, neighbours))
        return {
            "the residual": mixture.unexplained(window, burst, [b for b in neighbours if b not in stubs]),
            "a change unlike motion": mixture.unlike_motion(window, burst, to_field),
            "a beating envelope": mixture.beating(window, burst),
            "a pause within it": mixture.bridging(window, burst),
            "a length that no pulse has": float(self._classifier.is_long(burst)),
            "a rival split": sum(mixture.confusion(window, burst, b, b in stubs) for b in neighbours),
        }

    def _entanglement(self, burst: Burst) -> tuple[float, Complexes]:
        """As JointFit.coupling, with what measured waveforms may have taken of each other."""
        channels = self._fit.window.channels
        shared, cov = self._coupling.get(burst, (0.0, np.zeros((channels, channels), complex)))
        for taker, variances in self._crosstalk.items():
            along = taker.coef[0] / np.linalg.norm(taker.coef[0])
            # What one has lost, the other has gained, though only a carrier near its own shows in its size.
            lost = variances.get(burst, 0.0)
            if taker is burst:
                size = self._fit.window.size
                lost = sum(v / (1 + beats(burst, other, size) ** 2) for other, v in variances.items())
            cov = cov + lost * np.outer(along, along.conj())
        return shared, cov
