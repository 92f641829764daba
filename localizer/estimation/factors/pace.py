"""People mostly go the way that they point the antenna. An IMU cannot feel a steady speed."""

from collections.abc import Iterator

import numpy as np

from avaloc.arrays import apply, cross_matrix, transposed

from ..states import Node
from .chain import Chain, ChainFactor


def factors(chain: Chain) -> Iterator[ChainFactor]:
    if chain.window.is_placed:
        return
    errors = chain.errors
    velocity = chain.own(Node.VELOCITY)
    to_level = transposed(chain.axes[..., 1:])  # right and forward
    eagerness = np.clip(chain.window.rows.range / errors.near_m - 0.5, 0, 1)  # over the victim, people stop
    by_heading = apply(to_level, cross_matrix(velocity)[..., 2])
    yield ChainFactor(
        residual=apply(to_level, velocity) - eagerness[:, None] * errors.pace_m_s,
        sigma=np.multiply(errors.pace_spread_m_s, np.sqrt(np.maximum(errors.pace_s / chain.seconds, 1))),
        by_own={Node.VELOCITY: to_level, Node.ATTITUDE: by_heading[..., None] * (1, 0, 0)},
        dof=errors.path_dof,
    )
