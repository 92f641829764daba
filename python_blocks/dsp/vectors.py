"""From the channels' phasors to a signed field vector with its covariance."""

from typing import NamedTuple

import numpy as np

from avaloc.arrays import Complexes, Floats

_MAX_AXIAL_RATIO = 0.5  # ground of 1 to 10 mS/m gives a far field up to 0.45; the rest is the antenna's doing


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
