"""The antenna keeps near a surface whose slope changes slowly."""

from collections.abc import Iterator

import numpy as np

from avaloc.arrays import dot

from ..data.snow import SLOPE
from ..states import Node
from .chain import Chain, ChainFactor

_SHUFFLE_M = 0.1  # even who stands moves the antenna this far between pulses


def factors(chain: Chain) -> Iterator[ChainFactor]:
    errors = chain.errors
    rows = chain.window.rows
    walked = np.linalg.norm((rows.position - rows.position[chain.earlier])[:, :2], axis=1, keepdims=True)
    slope = chain.own(Node.SLOPE)
    level = chain.way[..., :2]
    normal = np.concatenate([slope, -np.ones_like(slope[..., :1])], axis=-1)[..., None, :]
    hand_var = errors.hand_m**2 * np.minimum(chain.seconds, errors.hand_s)
    yield ChainFactor(
        residual=(chain.way[..., 2] - rows.lift + rows.lift[chain.earlier] - dot(slope, level))[..., None],
        sigma=np.sqrt(hand_var + errors.bumps_m**2 * walked),
        by_own={Node.POSITION: normal, Node.SLOPE: -level[..., None, :]},
        by_earlier={Node.POSITION: -normal},
        where=~chain.is_first,
        dof=errors.path_dof,
    )
    yield chain.markov(Node.SLOPE, SLOPE, errors.slope_walk * np.sqrt(walked + _SHUFFLE_M))
