"""A compass or a magnetometer, whose error drifts and follows the heading."""

import math
from collections.abc import Iterator

import numpy as np

from avaloc.arrays import Floats, apply, dot

from ..data.sensors import measured
from ..data.trajectory import compass_error, wrapped
from ..data.window import Window
from ..states import Component, Fault, Node
from .chain import FIXED_SIZE, LEAST_INTERVAL_S, Chain, ChainFactor

_ANY_BIAS = 1e3  # radians: without a position, nothing says where north is


def factors(chain: Chain) -> Iterator[ChainFactor]:
    window = chain.window
    if Node.COMPASS not in window.nodes:
        return
    north = apply(chain.attitudes, window.sensed.north)
    level = np.maximum(dot(north[..., :2], north[..., :2]), 0.01)[..., None]
    by_turn = np.concatenate([-north[..., :2] * north[..., 2:] / level, np.ones_like(level)], axis=-1)
    yield ChainFactor(
        residual=wrapped(compass_error(window.sensed, chain.attitudes)[..., None] - chain.own(Node.COMPASS)),
        sigma=np.sqrt(window.rows.attitude_var[:, :1]),
        by_own={Node.ATTITUDE: by_turn[..., None, :] @ chain.axes, Node.COMPASS: -1.0},
        where=measured(window.sensed.north),
        component=Component.HEADING,
    )
    yield _drift(chain)


def wander_scale(window: Window, variance_scale: Floats | float = 1.0) -> Floats:
    """Of a wandering compass's step since the row before, in radians."""
    seconds = np.maximum(window.interval, LEAST_INTERVAL_S)
    steps = window.errors.wander_deg_per_root_s * np.sqrt(seconds * variance_scale)
    return np.radians(np.minimum(steps, window.errors.most_wander_deg))


def _drift(chain: Chain) -> ChainFactor:
    errors = chain.errors
    window = chain.window
    white, _, bias = np.sqrt(window.rows.attitude_var.T[..., None])
    is_faulty = chain.h.has(Fault.COMPASS_BIAS)[:, None, None]
    bias = np.hypot(bias, np.where(is_faulty, math.radians(errors.faulty_bias_deg), 0))
    deviation = np.hypot(white / 2, np.where(is_faulty, math.radians(errors.faulty_deviation_deg), 0))
    turned = np.linalg.norm(window.cos_sin - window.cos_sin[chain.earlier], axis=1, keepdims=True)
    steps = np.hypot(white * np.sqrt(chain.seconds / errors.compass_drift_s / 2), deviation * turned)
    # Beside a gyro, a compass must show that it keeps still.
    is_wandering = chain.h.has(Fault.COMPASS_WANDER)[:, None, None] | chain.is_linked[:, None]
    steps = np.where(is_wandering, wander_scale(window)[:, None], steps)
    kept = np.where(chain.is_first, 0.0, 1.0)[:, None]
    return ChainFactor(
        residual=wrapped(chain.own(Node.COMPASS) - kept * chain.before(Node.COMPASS)),
        sigma=np.where(chain.is_first[:, None], bias if window.is_placed else _ANY_BIAS, steps),
        by_own={Node.COMPASS: 1.0},
        by_earlier={Node.COMPASS: -kept[..., None]},
        component=np.where(chain.is_first, FIXED_SIZE, Component.WANDER),
        dof=errors.wander_dof if window.has_imu else errors.path_dof,
    )
