"""From the channels' phasors to a signed field vector with its covariance."""

from typing import NamedTuple

import numpy as np

from avaloc.arrays import Complexes, Floats
from avaloc.dipole import MU0_4PI
from avaloc.standard import MAX_MOMENT_AM2

# Beyond these, an elliptical field is the antenna's doing. Ground of up to 10 mS/m gives an axial ratio of
# 0.12 at 5 m, and up to 0.45 further out.
_NEAR_AXIAL_RATIO, _FAR_AXIAL_RATIO = 0.25, 0.5
_NEAR_TESLA = 2 * MU0_4PI * MAX_MOMENT_AM2 / 5.0**3  # no legal beacon is this strong from over 5 m


class FieldVector(NamedTuple):
    b: Floats
    quadrature: Floats
    cov: Floats
    elliptical: bool


def field_vector(phasor: Complexes, cov: Complexes, unit: str) -> FieldVector:
    """The real vector that, with one unknown phase, best explains `phasor`, whose error has `cov`."""
    real_cov = cov.real / 2
    precision = np.linalg.inv(real_cov)
    turned = phasor * np.exp(-0.5j * np.angle(phasor @ precision @ phasor))
    # The sign carries no information. A fixed rule keeps it from flipping between pulses.
    turned *= np.sign(turned.real[np.abs(turned.real).argmax()]) or 1
    b, quadrature = turned.real, turned.imag
    significant = quadrature @ precision @ quadrature > 25
    excess = np.linalg.norm(quadrature) - 3 * np.sqrt(real_cov.trace())
    size = np.linalg.norm(b)
    limit = _NEAR_AXIAL_RATIO if unit == "T" and size > _NEAR_TESLA else _FAR_AXIAL_RATIO
    return FieldVector(b, quadrature, real_cov, bool(significant and excess > limit * size))
