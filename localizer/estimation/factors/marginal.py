"""The prior that stands for all that has left the window."""

from typing import NamedTuple

import numpy as np

from avaloc.arrays import Floats, transposed
from avaloc.frames import rotation_vector

from ..data.marginal import Marginal
from ..data.trajectory import wrapped
from ..states import CONSTANTS, Constant, Node
from .chain import Chain


class HeadFactor(NamedTuple):
    by_node: Floats  # (k, r, d): by the first one
    system: Floats  # (k, r, p + 1): by the constant states, and last the residual


def head_factor(chain: Chain, marginal: Marginal, columns: dict[Constant, slice]) -> HeadFactor:
    h = chain.h
    change = h.path[:, 0] - marginal.at.path[0]
    change[:, Node.POSITION.part] = marginal.position - chain.positions[:, 0]
    change[:, Node.ATTITUDE.part] = rotation_vector(chain.attitudes[:, 0] @ transposed(marginal.attitude))
    change[:, Node.COMPASS.part] = wrapped(change[:, Node.COMPASS.part])
    by_node = np.tile(marginal.by_node, (len(h), 1, 1))
    by_node[..., Node.ATTITUDE.part] = marginal.by_node[:, Node.ATTITUDE.part] @ chain.axes[:, 0]

    system = np.zeros((len(h), len(marginal.residual), max(part.stop for part in columns.values()) + 1))
    system[..., -1] = marginal.residual - change @ marginal.by_node.T
    for state in CONSTANTS:
        if (block := marginal.by_constant.get(state.name)) is None:
            continue
        change = (h.of(state) - marginal.at.of(state)).reshape(len(h), -1)
        system[..., -1] -= change[:, : block.shape[1]] @ block.T
        if state in columns:
            known = system[..., columns[state]][..., : block.shape[1]]
            known[:] = block[:, : known.shape[-1]]
    return HeadFactor(by_node[..., chain.window.path_columns], system)
