"""A rig that has stayed where it was: at rest on the snow, or in the hand of someone who stands."""

from collections.abc import Iterator

import numpy as np

from avaloc.arrays import transposed
from avaloc.frames import rotation_vector

from ..states import Node
from .chain import Chain, ChainFactor


def factors(chain: Chain) -> Iterator[ChainFactor]:
    if Node.SWAY in chain.window.nodes:
        yield from _standing(chain)
    yield from _same_pose(chain)


def _standing(chain: Chain) -> Iterator[ChainFactor]:
    """The hand sways about one place, so its sway never adds up to a way."""
    errors = chain.errors
    kept = np.exp(-chain.seconds / errors.sway_s)
    yield chain.markov(Node.SWAY, errors.hand_sway_m, errors.hand_sway_m * np.sqrt(1 - kept**2), kept)
    yield ChainFactor(
        residual=chain.way[..., :2] - chain.own(Node.SWAY) + chain.before(Node.SWAY),
        sigma=errors.shuffle_m * np.sqrt(chain.seconds),
        by_own={Node.POSITION: -np.eye(2, 3), Node.SWAY: -1.0},
        by_earlier={Node.POSITION: np.eye(2, 3), Node.SWAY: 1.0},
        where=chain.window.sensed.is_standing & ~chain.is_first,
        dof=errors.path_dof,
    )


def _same_pose(chain: Chain) -> Iterator[ChainFactor]:
    errors = chain.errors
    sway_m = chain.window.sensed.sway_m[:, None]
    has_stayed = (sway_m[:, 0] > 0) & ~chain.is_first
    if not has_stayed.any():
        return
    yield ChainFactor(
        residual=chain.way,
        sigma=sway_m,
        by_own={Node.POSITION: -1.0},
        by_earlier={Node.POSITION: 1.0},
        where=has_stayed,
        dof=errors.path_dof,
    )
    yield ChainFactor(
        residual=rotation_vector(chain.attitudes @ transposed(chain.attitudes[:, chain.earlier])),
        sigma=sway_m / errors.arm_m,
        by_own={Node.ATTITUDE: chain.axes},
        by_earlier={Node.ATTITUDE: -chain.axes[:, chain.earlier]},
        where=has_stayed,
        dof=errors.path_dof,
    )
    yield ChainFactor(
        residual=chain.own(Node.VELOCITY),
        sigma=sway_m / errors.sway_s,
        by_own={Node.VELOCITY: 1.0},
        where=has_stayed,
        dof=errors.path_dof,
    )
