"""A tilt sensor, as a compass has one."""

from collections.abc import Iterator

import numpy as np

from avaloc.arrays import apply, cross_matrix

from ..data.sensors import measured
from ..states import Component, Node
from .chain import Chain, ChainFactor


def factors(chain: Chain) -> Iterator[ChainFactor]:
    sensed = chain.window.sensed
    if not measured(sensed.up).any():
        return
    up = apply(chain.attitudes, sensed.up)
    # Beside an IMU, what counts is the part of the error that lasts.
    repeats = np.where(chain.is_linked[:, None], np.maximum(chain.errors.tilt_s / chain.seconds, 1), 1)
    yield ChainFactor(
        residual=up[..., :2],
        sigma=np.sqrt(chain.window.rows.attitude_var[:, 1:2] * repeats),
        by_own={Node.ATTITUDE: -(cross_matrix(up) @ chain.axes)[..., :2, :]},
        where=measured(sensed.up),
        component=Component.TILT,
    )
