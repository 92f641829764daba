"""Starting points when only an IMU tells the path: a grid over the moment, and Viterbi's search over places.

For a given moment, one field vector allows four places of the antenna. The right moment is the one for which
some choice of places has the accelerations that the IMU felt.
"""

import math

import numpy as np

from avaloc import dipole
from avaloc.arrays import Array, Floats, apply, dot, transposed
from avaloc.frames import level_frame, yaw
from avaloc.standard import TYPICAL_MOMENT_AM2

from ..data import trajectory
from ..data.sensors import Sensed, measured
from ..data.window import Window
from ..inertial.preintegration import BIASES, GRAVITY, GYRO, increments
from ..states import Component, Hypotheses, Node
from . import places
from .grid import sphere

MIN_ROWS = 6

_SEARCHED = 14  # the latest observations. Over more, the steps of the gyro's bias would be too coarse
_AXES = sphere(240)[:120]  # a hemisphere, in steps of 13°
_SIZES = 2.0 ** np.array([-1.5, 0, 1.5])  # on the typical moment
_FREE_SIZES = 2.0 ** np.arange(-6, 6.1, 2)  # on that which the signal-to-noise ratio suggests
_BIAS_STEP = math.radians(2.5)  # per second, about the vertical
_ACCELERATION = 0.12  # m/s²: what a tilt error of under a degree lets in
_PLACE_ERROR = 0.06  # of the range, by the grid's steps
_PACE_M_S, _CLIMB = 0.8, 0.7  # beyond these, a departure from the usual pace and a slope cost
_HOPELESS = 8.0  # in cost behind the best start
_ALIKE = math.cos(math.radians(25))  # axes that lead to one solution
_SIGNS = np.array([1, 1, -1, -1], np.float32), np.array([1, -1, 1, -1], np.float32)


def antenna_places(field: Array, axis: Array) -> Array:
    """(..., 4, 3): the offsets at which a unit moment along `axis` gives ±`field`, over µ0/4π."""
    strength = np.sqrt(dot(field, field))[..., None]
    direction = (field / strength)[..., None, :] * _SIGNS[0][:, None]
    cosine = dot(direction, axis[..., None, :])
    pattern = (cosine + np.sqrt(cosine**2 + 8)) / 2  # √(1 + 3cos²) at that place
    outward = pattern[..., None] * direction + axis[..., None, :]
    scale = _SIGNS[1] * np.cbrt(pattern / strength) / np.sqrt(dot(outward, outward) + 1e-12)
    return outward * scale[..., None]


def starts(window: Window, count: int, directions: Floats) -> Hypotheses:
    """Hypotheses for a window that the IMU spans. `directions` (n, 3) stand in for the rows' own."""
    rows, sensed = window.rows, window.sensed
    latest, seconds = sensed[-1], sensed.link.duration[1:]
    reach = round(2 * float(latest.gyro_bias_sigma) / _BIAS_STEP)
    biases = np.zeros((2 * reach + 1, BIASES))
    biases[:, GYRO] = sensed.link.bias[-1]
    biases[:, GYRO] += np.outer(
        np.arange(-reach, reach + 1) * _BIAS_STEP, sensed.gravity[-_SEARCHED:].mean(axis=0)
    )
    attitudes, gains, moves = _dead_reckoning(sensed, biases)

    scale = rows.strength / dipole.MU0_4PI
    typical = TYPICAL_MOMENT_AM2 if rows.tesla[-1] else np.median(scale * rows.range**3) / 1.4
    fields = apply(attitudes, directions) * (scale / typical)[:, None]
    sizes = _SIZES if rows.tesla[-1] else _FREE_SIZES
    felt = np.diff(moves / seconds[:, None], axis=1) + gains[:, :-1]  # changes of the mean velocity
    bias, axis, size = (each.ravel() for each in np.indices((len(biases), len(_AXES), len(sizes))))
    late = slice(-min(_SEARCHED, len(rows)), None)
    offsets = antenna_places(fields[:, None, late].astype(np.float32), _AXES[:, None].astype(np.float32))
    cost = _viterbi(
        offsets[bias, axis] * np.cbrt(sizes[size, None, None, None]).astype(np.float32),
        felt[bias, late.start + 2 :],
        attitudes[bias, late.start + 1 :, :2, 1],
        seconds[late.start + 1 :],
        window.errors.pace_m_s[1],
    )[0]
    cost += (biases[bias, GYRO] - latest.gyro_bias) ** 2 @ np.ones(3) / latest.gyro_bias_sigma**2 / 2
    if rows.tesla[-1]:
        cost += (np.log(sizes[size]) / window.errors.log_moment) ** 2 / 2
    chosen: list[int] = []
    limit = cost.min() + _HOPELESS
    while len(chosen) < count and cost[best := int(cost.argmin())] < limit:
        chosen.append(best)
        cost[np.abs(_AXES[axis] @ _AXES[axis[best]]) > _ALIKE] = np.inf
    if not chosen:
        return places.blank(window, 0)
    bias, axis, size = bias[chosen], _AXES[axis[chosen]], sizes[size[chosen]]
    offsets = antenna_places(fields[bias], axis[:, None]) * np.cbrt(size)[:, None, None, None]
    path = _viterbi(
        offsets, felt[bias], attitudes[bias, 1:, :2, 1], seconds, window.errors.pace_m_s[1], trace=True
    )[1]
    offsets = np.take_along_axis(offsets, path[..., None, None], axis=2)[:, :, 0]

    h, turn = places.blank(window, len(chosen)), _alignment(window, offsets, attitudes[bias])
    offsets, every = offsets @ transposed(turn), np.arange(len(rows))
    h.position[:, 0] = rows.position[window.anchor] - offsets[:, window.anchor]
    if (placed := measured(sensed.position)).any():
        h.position[:, 0] = (sensed.position - offsets)[:, placed].mean(axis=1)
    h.moment[:, 0] = apply(turn, axis) * (size * TYPICAL_MOMENT_AM2)[:, None]
    h.gain, h.range = np.log(typical / TYPICAL_MOMENT_AM2), np.sqrt(dot(offsets, offsets)).min(axis=1)
    trajectory.set_poses(window, h, every, h.position[:, :1] + offsets, turn[:, None] @ attitudes[bias])
    trajectory.init_sensor_errors(window, h, every)
    h.path[..., Node.VELOCITY.part] = np.gradient(offsets, rows.time, axis=1)
    h.path[..., Node.BIASES.part] = biases[bias, None]
    h.variance_scale[:, Component.SCATTER] = (0.03 / window.errors.scatter) ** 2
    return h


def _dead_reckoning(sensed: Sensed, biases: Floats) -> tuple[Floats, Floats, Floats]:
    """For each of the biases: the attitudes, and each link's gain of velocity and move from rest."""
    link = sensed.link[1:]
    turned, gained, moved = increments(link, np.repeat(biases[:, None], len(link), axis=1))
    attitudes = np.empty((len(biases), len(sensed), 3, 3))
    attitudes[:, -1] = level_frame(sensed.gravity[-1])
    for i in range(len(link) - 1, -1, -1):
        attitudes[:, i] = attitudes[:, i + 1] @ transposed(turned[:, i])
    # Only the heading is taken from that. Each tilt is the one that keeps the searcher slow.
    seconds, age = link.duration[:, None], sensed.t - sensed.t.mean()
    gains = apply(attitudes[:, :-1], gained) + GRAVITY * seconds
    velocity = np.concatenate([0 * gains[:, :1], gains.cumsum(axis=1)], axis=1)
    powers = np.vander(age, min(2 + len(age) // 5, 5), increasing=True)
    slopes = np.zeros_like(powers)
    slopes[:, 1:] = powers[:, :-1] * np.arange(1, powers.shape[1])
    false = slopes @ np.linalg.pinv(powers) @ velocity  # the acceleration that lasts
    attitudes = level_frame(false - GRAVITY) @ attitudes
    bias = (0, 0, 1) * (false[:, 1:] + false[:, :-1]) / 2
    gains = apply(attitudes[:, :-1], gained) + (GRAVITY - bias) * seconds
    return attitudes, gains, apply(attitudes[:, :-1], moved) + (GRAVITY - bias) * seconds**2 / 2


def _viterbi(
    offsets: Array, felt: Floats, forward: Floats, seconds: Floats, pace_m_s: float, trace: bool = False
) -> tuple[Floats, Array]:
    """Each trial's least cost, from (c, n, 4, 3) offsets. With `trace`, also the places that give it."""
    x = np.ascontiguousarray(offsets.transpose(1, 3, 2, 0), np.float32)  # trials last, for long inner loops
    felt, seconds = np.ascontiguousarray(felt.transpose(1, 2, 0), np.float32), seconds.astype(np.float32)
    range2 = (x**2).sum(axis=1)
    # Near the beacon the antenna is above it. The range's cube makes a density of places one of fields.
    alone = np.log1p(np.maximum(0.3 - x[:, 2] - _CLIMB * np.sqrt(range2), 0) ** 2 * 25) - 1.5 * np.log(range2)
    alone += (x[:, 2] < 0) / (1 + range2 / 25)
    spread = _PLACE_ERROR**2 * range2.mean(axis=1)
    velocity = (x[1:, :, None] - x[:-1, :, :, None]) / seconds[:, None, None, None, None]
    level2, slack = (
        (velocity[:, :2] ** 2).sum(axis=1),
        (2 * spread[1:] / seconds[:, None] ** 2)[:, None, None],
    )
    pace = np.ascontiguousarray(forward.transpose(1, 2, 0) * pace_m_s, np.float32)[:, :, None, None]
    pair = np.log1p(((velocity[:, :2] - pace) ** 2).sum(axis=1) / (_PACE_M_S**2 + slack))
    pair += np.log1p(np.maximum(velocity[:, 2] ** 2 - _CLIMB**2 * level2, 0) / (0.05 + slack))
    cost, back = alone[0][:, None] + alone[1] + pair[0], []
    for i in range(len(felt)):
        mean = (seconds[i] + seconds[i + 1]) / 2
        variance = (_ACCELERATION * mean) ** 2 + 6 * spread[i + 1] / (seconds[i] * seconds[i + 1])
        error = velocity[i + 1][:, None] - (velocity[i] + felt[i][:, None, None])[:, :, :, None]
        total = cost[:, :, None] + 3 * np.log1p(np.einsum("a...,a...->...", error, error) / (3 * variance))
        if trace:
            back.append(total.argmin(axis=0))
        cost = total.min(axis=0) + alone[i + 2] + pair[i + 1] + 1.5 * np.log(variance)
    cost = cost.reshape(16, -1)
    path = list(np.divmod(cost.argmin(axis=0), 4))
    for choices in reversed(back):
        path.insert(0, choices[path[0], path[1], np.arange(len(offsets))])
    return cost.min(axis=0).astype(float), np.transpose(path)


def _alignment(window: Window, offsets: Floats, attitudes: Floats) -> Floats:
    """(k, 3, 3): the turn into the window's frame, by the compass, else by the track, else as it stands."""
    sensed, flat = window.sensed, np.array([1, 1j, 0])
    placed, pointed = measured(sensed.position), measured(sensed.north)
    if pointed.any() and placed.any():
        ours = apply(attitudes, sensed.north)[:, pointed] @ flat
        theirs = 1j * np.exp(-1j * sensed.declination[pointed])
    elif placed.sum() > 1:
        ours, theirs = offsets[:, placed] @ flat, sensed.position[placed] @ flat
        theirs = theirs - theirs.mean()
    else:
        ours = transposed(attitudes[:, window.anchor]) @ flat
        theirs = window.rows.to_world[window.anchor].T @ flat
    return yaw(np.angle(ours.conj() @ theirs))
