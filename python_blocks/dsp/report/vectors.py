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
_SIGNIFICANT = 25.0  # χ² with two degrees of freedom: noise gives it once in 250,000 times
_ROUNDEST = 0.9


class FieldVector(NamedTuple):
    b: Floats
    quadrature: Floats
    cov: Floats
    elliptical: bool


def field_vector(phasor: Complexes, cov: Complexes, unit: str) -> FieldVector:
    """The real vector that, with one unknown phase, best explains `phasor`, whose error has `cov`.

    If the field is elliptical beyond noise, that is its major axis.
    """
    real_cov = cov.real / 2
    noises, axes = np.linalg.eigh(real_cov)
    noises, phasor = np.maximum(noises, 1e-15 * noises[-1]), phasor @ axes
    turned = _in_phase(phasor, noises)
    significant = turned.imag**2 @ (1 / noises) > _SIGNIFICANT
    if significant:  # it is then no noise, and must not be weighed as such
        minor = np.maximum(turned.imag**2 - 9 * noises, 0).sum()
        turned = _in_phase(phasor, noises + minor)
        # The rounder the ellipse, the less sure its axis.
        ratio = min(minor / (turned.real @ turned.real), _ROUNDEST)
        swing = turned.imag / np.linalg.norm(turned.real) * np.sqrt(noises.min() * (3 - ratio)) / (1 - ratio)
        real_cov = real_cov + np.outer(axes @ swing, axes @ swing)
    turned = axes @ turned
    # The sign carries no information. A fixed rule keeps it from flipping between pulses.
    turned *= np.sign(turned.real[np.abs(turned.real).argmax()]) or 1
    b, quadrature = turned.real, turned.imag
    excess, size = np.linalg.norm(quadrature) - 3 * np.sqrt(noises.sum()), np.linalg.norm(b)
    limit = _NEAR_AXIAL_RATIO if unit == "T" and size > _NEAR_TESLA else _FAR_AXIAL_RATIO
    return FieldVector(b, quadrature, real_cov, bool(significant and excess > limit * size))


def _in_phase(phasor: Complexes, variances: Floats) -> Complexes:
    return phasor * np.exp(-0.5j * np.angle(phasor**2 @ (1 / variances)))
