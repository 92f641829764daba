"""The plane of the track near a place, which stands for the snow's surface there."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from avaloc.arrays import Floats, apply, dot, transposed

SLOPE = 0.5  # each gradient, before the track shows it: avalanches run to 35°

_ROUGHNESS_M = 0.2  # of debris, and of the hand that holds the antenna
_UNDULATION = 0.05  # metres over one metre, growing with the distance to the power 1.5
_BENDING = 0.1  # how far the snow leaves its plane, per metre beyond the track


class SnowPlane(NamedTuple):
    height: Floats  # (k,) over the place
    variance: Floats  # (k,) of that
    slope: Floats  # (k, 2)
    slope_cov: Floats  # (k, 2, 2)

    @property
    def buried(self) -> Floats:
        """The chance that the place lies under it."""
        return ndtr(self.height / np.sqrt(self.variance))


def snow_plane(offsets: Floats, weight: Floats, height_var: Floats | float = 0.0) -> SnowPlane:
    """Through (k, n, 3) positions as seen from each of k places. Zeros in `weight` (k, n) leave some out."""
    distance = np.sqrt(dot(offsets[..., :2], offsets[..., :2]))
    nearest = np.where(weight > 0, distance, np.inf).min(axis=1)
    beyond = np.abs(distance - nearest[:, None])
    weight = weight / (height_var + _ROUGHNESS_M**2 + _UNDULATION**2 * beyond**3)
    total = weight.sum(axis=1)
    middle = apply(transposed(offsets), weight) / total[:, None]
    around = offsets - middle[:, None]
    moments = transposed(around * weight[..., None]) @ around
    level = moments[:, :2, :2]
    slope_cov = np.linalg.inv(level + np.eye(2) * (SLOPE**-2 + 1e-12 * level))
    slope = apply(slope_cov, moments[:, :2, 2])
    uneven = np.abs(moments[:, 2, 2] - dot(slope, moments[:, :2, 2])) / total
    aside = middle[:, :2]
    variance = _ROUGHNESS_M**2 + uneven + dot(aside, apply(slope_cov, aside)) + (_BENDING * nearest) ** 2
    return SnowPlane(middle[:, 2] - dot(slope, aside), variance, slope, slope_cov)
