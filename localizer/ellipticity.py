"""What a pulse's part in quadrature says of its field."""

import numpy as np

from avaloc.arrays import Floats
from avaloc.records import Pulse

_FREE_SPACE = 0.15  # the axial ratio of a dipole's own field stays under this for the first 50 m
_LEVER = 4.0  # the error is not new with each pulse, so it must count for more than noise would


def field_cov(pulse: Pulse) -> Floats:
    """`b_cov`, widened for the fits, whose dipole is in free space and whose channels agree in phase.

    Ground or an amplifier that has put part of the field in quadrature has turned `b` by about as much.
    """
    cov = np.array(pulse.b_cov)
    if pulse.b_quad is None:
        return cov
    excess = np.dot(pulse.b_quad, pulse.b_quad) - _FREE_SPACE**2 * np.dot(pulse.b, pulse.b) - 3 * cov.trace()
    return cov + np.eye(len(cov)) * (_LEVER * max(excess, 0.0))
