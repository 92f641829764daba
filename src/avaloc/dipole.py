"""The field of a magnetic dipole. Arguments broadcast over leading axes; the last axis is x, y, z."""

import numpy as np
from numpy.typing import ArrayLike

from avaloc.arrays import Complexes, Floats
from avaloc.standard import CARRIER_HZ

MU0_4PI = 1e-7
WAVENUMBER = 2 * np.pi * CARRIER_HZ / 299_792_458.0


def _split(offset: ArrayLike, moment: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Distance, the moment, and the moment's part along the line of sight."""
    d, m = np.asarray(offset, dtype=float), np.asarray(moment, dtype=float)
    r2 = np.sum(d * d, axis=-1, keepdims=True)
    return np.sqrt(r2), m, d * (np.sum(d * m, axis=-1, keepdims=True) / r2)


def static_field(offset: ArrayLike, moment: ArrayLike) -> Floats:
    """Flux density in tesla at `offset` metres from a dipole of `moment` A·m². Singular at zero offset."""
    r, m, radial = _split(offset, moment)
    return MU0_4PI * (3 * radial - m) / r**3


def full_field(offset: ArrayLike, moment: ArrayLike) -> Complexes:
    """The free-space field with its 1/r² and 1/r terms, as a phasor: B(t) = Re(B·exp(+jωt))."""
    r, m, radial = _split(offset, moment)
    kr = WAVENUMBER * r
    return MU0_4PI * ((3 * radial - m) * (1 + 1j * kr) + (m - radial) * kr**2) * np.exp(-1j * kr) / r**3


def major_axis(phasor: ArrayLike) -> Floats:
    """The peak vector of an elliptically polarised field, which is what a receiver reports as `b`."""
    b = np.asarray(phasor, dtype=complex)
    return np.real(b * np.exp(-0.5j * np.angle(np.sum(b * b, axis=-1, keepdims=True))))
