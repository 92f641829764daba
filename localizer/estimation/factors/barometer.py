"""A barometer, whose offset walks with the weather."""

from collections.abc import Iterator

import numpy as np

from ..data.sensors import measured
from ..states import Node
from .chain import Chain, ChainFactor

_ANY_OFFSET_M = 1e5


def factors(chain: Chain) -> Iterator[ChainFactor]:
    if Node.BAROMETER not in chain.window.nodes:
        return
    errors = chain.errors
    height = chain.window.sensed.pressure_height
    yield ChainFactor(
        residual=chain.positions[..., 2:] + chain.own(Node.BAROMETER) - height[:, None],
        sigma=errors.pressure_m,
        by_own={Node.POSITION: np.array([[0, 0, -1]]), Node.BAROMETER: 1.0},
        where=measured(height),
        dof=errors.path_dof,
    )
    yield chain.markov(Node.BAROMETER, _ANY_OFFSET_M, errors.pressure_walk_m * np.sqrt(chain.seconds))
