"""How each node follows from the last: by the IMU, and where there is none, by what a searcher can do."""

import math
from collections.abc import Iterator

import numpy as np

from avaloc.arrays import Array, Floats, apply, cross_matrix, transposed
from avaloc.frames import rotation_vector

from ..inertial.preintegration import BIASES, GRAVITY, GYRO, LEVER_ARM, increments
from ..states import Component, Node
from .chain import FIXED_SIZE, Chain, ChainFactor

_EYE = np.eye(3)
_GRAVITY_BY_TILT = np.array([1, 1, 0]) * GRAVITY[2] ** 2 / 3  # what a random walk of the tilt lets in


def factors(chain: Chain) -> Iterator[ChainFactor]:
    """The residuals are those of docs/estimator.md."""
    errors = chain.errors
    link = chain.window.sensed.link
    gained = chain.own(Node.VELOCITY) - chain.before(Node.VELOCITY)
    moved = chain.way - chain.before(Node.VELOCITY) * chain.seconds
    gained_by: dict[Node, Array] = {Node.VELOCITY: -_EYE}
    moved_by: dict[Node, Array] = {Node.POSITION: _EYE, Node.VELOCITY: -chain.seconds[..., None] * _EYE}
    density = np.where(chain.is_linked[:, None], errors.accel_noise, errors.agility) ** 2 * np.ones(3)
    if chain.window.has_imu:
        attitude = chain.attitudes[:, chain.earlier]
        axes = chain.axes[:, chain.earlier]
        turn, *changes = increments(link, chain.before(Node.BIASES))
        gain, move = (apply(attitude, change) for change in changes)
        gained -= gain + GRAVITY * link.duration[:, None]
        moved -= move + GRAVITY * link.duration[:, None] ** 2 / 2
        gained_by[Node.ATTITUDE] = cross_matrix(gain) @ axes
        moved_by[Node.ATTITUDE] = cross_matrix(move) @ axes
        gained_by[Node.BIASES] = -attitude @ link.velocity[..., 1:]
        moved_by[Node.BIASES] = -attitude @ link.position[..., 1:]

        gyro = _gyro(chain, attitude, axes, turn)
        density += chain.is_linked[:, None] * gyro.sigma**2 * chain.seconds * _GRAVITY_BY_TILT
        yield gyro
        yield _biases(chain)

    gain_sigma = np.sqrt(density * chain.seconds)
    component = np.where(chain.is_linked, Component.ACCELERATION, FIXED_SIZE)
    is_first = chain.is_first[:, None]
    yield ChainFactor(
        residual=np.where(is_first, chain.own(Node.VELOCITY), gained),
        sigma=np.where(is_first, errors.speed_m_s, gain_sigma),
        by_own={Node.VELOCITY: 1.0},
        by_earlier={node: np.where(is_first[..., None], 0, block) for node, block in gained_by.items()},
        component=component,
    )
    # White acceleration: taking half of the gain out of the move leaves two independent errors.
    half = chain.seconds[..., None] / 2
    yield ChainFactor(
        residual=moved - gained * half[..., 0],
        sigma=gain_sigma * chain.seconds / math.sqrt(12),
        by_own={Node.POSITION: -1.0, Node.VELOCITY: -half * _EYE},
        by_earlier={node: block - half * gained_by.get(node, 0) for node, block in moved_by.items()},
        where=~chain.is_first,
        component=component,
    )


def _gyro(chain: Chain, attitude: Floats, axes: Floats, turn: Floats) -> ChainFactor:
    """`attitude` and `axes` are those of the node before."""
    errors = chain.errors
    link = chain.window.sensed.link
    angle = np.sqrt(np.maximum(3 - np.einsum("nii->n", link.rotation), 0))[:, None]
    by_biases = np.concatenate([0 * attitude, -attitude @ link.turn, 0 * attitude], axis=-1)
    return ChainFactor(
        residual=rotation_vector(chain.attitudes @ transposed(attitude @ turn)),
        sigma=np.sqrt(errors.gyro_noise**2 * chain.seconds + (errors.gyro_scale / 2 * angle) ** 2),
        by_own={Node.ATTITUDE: chain.axes},
        by_earlier={Node.ATTITUDE: -axes, Node.BIASES: by_biases},
        where=chain.is_linked,
        component=Component.GYRO,
    )


def _biases(chain: Chain) -> ChainFactor:
    errors = chain.errors
    latest = chain.window.sensed[chain.window.order[-1]]
    first = [errors.accel_bias, float(latest.gyro_bias_sigma), errors.gyro_scale, errors.lever_arm_m]
    walk = [errors.accel_bias_walk, errors.gyro_bias_walk, errors.gyro_scale_walk, errors.lever_arm_walk_m]
    mean = np.zeros(BIASES)
    mean[GYRO] = latest.gyro_bias
    mean[LEVER_ARM] = latest.lever_arm
    return chain.markov(
        Node.BIASES, np.repeat(first, 3), np.repeat(walk, 3) * np.sqrt(chain.seconds), mean=mean
    )
