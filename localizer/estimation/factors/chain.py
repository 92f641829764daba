"""Factors along the path: each ties the node of an observation to a measurement, or to the node before."""

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from avaloc.arrays import Array, Bools, Floats
from avaloc.frames import yaw

from ..data.trajectory import poses
from ..data.window import Window
from ..states import HEADING, NODE_SIZE, Component, Hypotheses, Node

FIXED_SIZE = len(Component)  # in place of a variance component
LEAST_INTERVAL_S = 0.02  # two antennas hear one pulse at the same time

_GAUSSIAN = 1e8  # degrees of freedom
_FREE_M = 100.0  # these hold a node that nothing else does
_FREE_RAD = 1.0
_PINNED_M = 0.01  # and these fix the frame, where no sensor does
_PINNED_RAD = 0.002

# By each state: (k, n, m, size), or what broadcasts to it, or a number that stands for its diagonal.
Jacobians = Mapping[Node, Array | float]


class ChainFactor(NamedTuple):
    residual: Floats  # (k, n, m): hypotheses, observations, elements
    sigma: Array | float
    by_own: Jacobians
    by_earlier: Jacobians = MappingProxyType({})
    where: Bools | bool = True  # (n,)
    component: Array | int = FIXED_SIZE  # (n,): whose scale on the variance it takes
    dof: float = _GAUSSIAN  # of Student's distribution


class PathPrior(NamedTuple):
    """The whitened innovations `own` @ path[i] + `before` @ path[i − 1] have unit variance."""

    own: Floats  # (k, n, r, d)
    before: Floats  # (k, n, r, d)
    innovation: Floats  # (k, n, r)
    log_density: Floats  # (k,): what its squares leave out
    components: Array  # (n, r)
    holding: Floats  # (n, d): the precision that holds each state where it is


class Chain:
    """What every factor needs to know of the path. Arrays lead with (k, n), or with what broadcasts to it."""

    def __init__(self, window: Window, h: Hypotheses) -> None:
        self.window = window
        self.h = h
        self.errors = window.errors
        self.is_first = ~np.isfinite(window.interval)
        self.is_linked = window.sensed.link.duration > 0  # by the IMU, to the node before
        self.seconds = np.where(self.is_first, 1.0, np.maximum(window.interval, LEAST_INTERVAL_S))[:, None]
        self.earlier = np.arange(len(window)) - 1
        self.positions, self.attitudes = poses(window, h)
        self.way = self.positions - self.positions[:, self.earlier]
        self.axes = yaw(h.path[..., HEADING]) @ window.attitude_axes  # about which Node.ATTITUDE turns
        self._before = h.path[:, self.earlier]

    def own(self, node: Node) -> Floats:
        return self.h.path[..., node.part]

    def before(self, node: Node) -> Floats:
        return self._before[..., node.part]

    def markov(
        self,
        node: Node,
        first: Array | float,
        step: Array | float,
        kept: Array | float = 1.0,
        mean: Array | float = 0.0,
    ) -> ChainFactor:
        """A Gauss-Markov process, by the standard deviations of its `first` value and of each `step`."""
        kept = np.where(self.is_first[:, None], 0.0, kept)
        return ChainFactor(
            residual=self.own(node) - mean - kept * (self.before(node) - mean),
            sigma=np.where(self.is_first[:, None], first, step),
            by_own={node: 1.0},
            by_earlier={node: -kept[..., None] * np.eye(node.size)},
        )


def whitened(window: Window, h: Hypotheses, factors: Sequence[ChainFactor]) -> PathPrior:
    """All the factors as one, with Student's weights."""
    factors = [factor for factor in factors if np.any(factor.where)]
    shape = len(h), len(window), sum(factor.residual.shape[-1] for factor in factors)
    jacobians = np.zeros((2, *shape, NODE_SIZE))
    residual = np.empty(shape)
    sigma = np.empty(shape)
    is_used = np.empty(shape[1:], bool)
    components = np.empty(shape[1:], int)
    dofs = np.empty(shape[-1])
    part = slice(0, 0)
    for factor in factors:
        part = slice(part.stop, part.stop + factor.residual.shape[-1])
        residual[..., part] = factor.residual
        sigma[..., part] = factor.sigma
        is_used.T[part] = factor.where
        components.T[part] = factor.component
        dofs[part] = factor.dof
        for side, blocks in zip(jacobians, (factor.by_own, factor.by_earlier), strict=True):
            for node, block in blocks.items():
                side[..., part, node.part] = block if np.ndim(block) else block * np.eye(node.size)
    if window.marginal:  # which holds the first node's
        is_used[0] = False
    jacobians[:, :, ~is_used] = 0
    residual[:, ~is_used] = 0
    sigma[:, ~is_used] = 1
    components[~is_used] = FIXED_SIZE

    sigma *= np.sqrt(np.column_stack([h.variance_scale, np.ones(len(h))]))[:, components]
    root = 1 / sigma
    heavy = dofs < _GAUSSIAN
    weight, rest = student(residual[..., heavy] * root[..., heavy], dofs[heavy])
    root[..., heavy] *= weight
    log_density = (rest * is_used[:, heavy]).sum(axis=(1, 2)) - np.log(sigma).sum(axis=(1, 2))
    own, before = jacobians[..., window.path_columns] * root[..., None]
    return PathPrior(own, before, root * residual, log_density, components, _holding(window))


def student(score: Floats, dof: Floats | float) -> tuple[Floats, Floats]:
    """The weight that turns a Student variable into a unit normal one at `score`, as in IRLS.

    Also what the log density of that normal one lacks.
    """
    weight = np.sqrt((dof + 1) / (dof + score**2))
    norm = 0.5 * np.log(2 * math.pi / dof) - betaln(0.5, dof / 2)
    return weight, norm + (weight * score) ** 2 / 2 - (dof + 1) / 2 * np.log1p(score**2 / dof)


def _holding(window: Window) -> Floats:
    holding = np.zeros((len(window), NODE_SIZE))
    holding[:, Node.POSITION.part] = _FREE_M**-2
    holding[:, Node.ATTITUDE.part] = _FREE_RAD**-2
    if not window.is_placed:
        holding[window.anchor, Node.POSITION.part] = _PINNED_M**-2
        holding[window.anchor, HEADING] = _PINNED_RAD**-2
    return holding[:, window.path_columns]
