"""From the channels' phasors to a signed field vector with its covariance."""

from typing import NamedTuple

import numpy as np

from avaloc.arrays import Complexes, Floats

_MAX_AXIAL_RATIO = 0.25  # a dipole in free space stays below this as far as it can be heard


class FieldVector(NamedTuple):
    b: Floats
    quadrature: Floats
    cov: Floats
    elliptical: bool


def field_vector(phasor: Complexes, cov: Complexes) -> FieldVector:
    """The real vector that, with one unknown phase, best explains `phasor`, whose error has `cov`."""
    real_cov = cov.real / 2
    precision = np.linalg.inv(real_cov)
    turned = phasor * np.exp(-0.5j * np.angle(phasor @ precision @ phasor))
    # The sign carries no information. A fixed rule keeps it from flipping between pulses.
    turned *= np.sign(turned.real[np.abs(turned.real).argmax()]) or 1
    b, quadrature = turned.real, turned.imag
    significant = quadrature @ precision @ quadrature > 25
    excess = np.linalg.norm(quadrature) - 3 * np.sqrt(real_cov.trace())
    return FieldVector(
        b, quadrature, real_cov, bool(significant and excess > _MAX_AXIAL_RATIO * np.linalg.norm(b))
    )


def beat_share(coef: Complexes, coef_variance: float) -> float:
    """How much of a field's change is out of phase with it, as a share of the field, beyond noise."""
    mean = coef[0]
    size = np.linalg.norm(mean)
    change = coef[1] - mean * (np.vdot(mean, coef[1]) / size**2)
    phase = np.exp(-0.5j * np.angle(mean @ mean))
    # Channels that differ in phase put some of a true turn into quadrature too.
    allowed = 2 * np.linalg.norm((mean * phase).imag) / size * np.linalg.norm(change)
    return float((np.linalg.norm((change * phase).imag) - allowed - 3 * np.sqrt(coef_variance)) / size)
