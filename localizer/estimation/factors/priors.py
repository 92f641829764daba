"""What is believed of the constant states before any observation, for each of k hypotheses."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from avaloc.arrays import Array, Floats, apply, dot
from avaloc.standard import TYPICAL_MOMENT_AM2

from ..data.snow import SnowPlane
from ..data.window import Window
from ..states import Component, Constant, Fault, Hypotheses, Unknowns
from .chain import student

# Radiation is expected of a receiver's pulses. Typed vectors may come from a static model.
_RADIATION = np.eye(Unknowns.distortion.size)[-1]


class StatePrior(NamedTuple):
    """A step of the states is `sigma` · u, and the residuals are `pull` − u and `residual` − `rows` @ u."""

    columns: dict[Constant, slice]
    sigma: Floats  # (k, p); zero holds a state where it is
    pull: Floats  # (k, p)
    rows: Floats  # (k, r, p)
    residual: Floats  # (k, r)
    log_density: Floats  # (k,): what the squares of those leave out


class _Gaussian(NamedTuple):
    """Each broadcasts to (k, owners, size). With no mean, it is a flat prior of that width."""

    sigma: Array | float
    mean: Array | float | None = 0.0


class _Row(NamedTuple):
    """A prior on a combination of one state's first elements, whitened."""

    columns: slice
    jacobian: Floats  # (k, elements)
    residual: Floats | float
    log_density: Floats | float = 0.0


def state_prior(window: Window, h: Hypotheses, owners: dict[Constant, int], snow: SnowPlane) -> StatePrior:
    columns = {}
    size = 0
    for state, count in owners.items():
        columns[state] = slice(size, size + count * state.size)
        size = columns[state].stop
    sigma, pull = np.zeros((2, len(h), size))
    for state, count in owners.items():
        value = h.of(state)[:, :count]
        gaussian = GAUSSIANS[state](window, h)
        sigma[:, columns[state]] = (gaussian.sigma + 0 * value).reshape(len(h), -1)
        if gaussian.mean is not None:
            pull[:, columns[state]] = (gaussian.mean - value).reshape(len(h), -1)
    pull /= np.where(sigma > 0, sigma, np.inf)

    combined = list(_combined(window, h, snow, columns))
    rows = np.zeros((len(h), len(combined), size))
    residual = np.zeros((len(h), len(combined)))
    log_density = np.log(window.errors.above_snow_odds + snow.buried) + _discrete_log_odds(window, h)
    for i, row in enumerate(combined):
        rows[:, i, row.columns][:, : row.jacobian.shape[1]] = row.jacobian
        residual[:, i] = row.residual
        log_density += row.log_density
    return StatePrior(columns, sigma, pull, rows * sigma[:, None], residual, log_density)


def wiring_log_odds(window: Window, h: Hypotheses) -> Floats:
    """(k, antennas)"""
    odds = np.where(window.verified, window.errors.verified_wiring_odds, window.errors.wiring_odds)
    return np.where(h.wiring[:, : len(odds)] > 0, np.log(odds), 0)


def _under(h: Hypotheses, fault: Fault, sigma: ArrayLike) -> Floats:
    return np.where(h.has(fault)[:, None, None], sigma, 0.0)


def _position(window: Window, h: Hypotheses) -> _Gaussian:
    is_own = np.arange(window.by_beacon.shape[1]) == 0
    return _Gaussian(np.where(is_own, _reach(window, h)[:, None], window.errors.near_m)[..., None], None)


def _moment_sizes(window: Window, h: Hypotheses) -> Floats:
    moment = h.moment[:, : window.by_beacon.shape[1]]
    return np.sqrt(dot(moment, moment))[..., None]


def _distortion(window: Window, h: Hypotheses) -> _Gaussian:
    sigma = np.sqrt(h.variance_scale[:, Component.DISTORTION, None, None])
    return _Gaussian(sigma, _RADIATION if window.has_quadrature else 0.0)


def _ground(window: Window, h: Hypotheses) -> _Gaussian:
    errors = window.errors
    mean = h.ground.copy()
    mean[..., :2] = np.log([errors.conductivity_s_m, errors.clearance_m])
    return _Gaussian(np.array([errors.log_conductivity, errors.log_clearance, 1, 1]), mean)


def _gain(window: Window, h: Hypotheses) -> _Gaussian:
    sigma = np.where(window.tesla, window.errors.log_gain, window.errors.free_log_gain)
    sigma[window.reference] = 0
    gain = h.gain[:, : len(sigma)]
    return _Gaussian(sigma[:, None], np.where(window.tesla[:, None], gain[:, window.reference, None], gain))


def _phase(window: Window, h: Hypotheses) -> _Gaussian:
    errors = window.errors
    return _Gaussian(np.hypot(errors.phase_rad, _under(h, Fault.ANTENNA, errors.faulty_phase_rad)))


def _delay(window: Window, h: Hypotheses) -> _Gaussian:
    return _Gaussian(np.hypot(window.errors.delay_s, _under(h, Fault.DELAY, window.errors.faulty_delay_s)))


def _mounting(window: Window, h: Hypotheses) -> _Gaussian:
    errors = window.errors
    if window.navigated:  # the compass then has states of its own along the path
        faulty = _under(h, Fault.MOUNTING, errors.faulty_mounting_deg)
        return _Gaussian(np.radians(np.hypot(errors.mounting_deg, faulty)))
    _, tilt, bias = np.sqrt(window.per_antenna(window.rows.attitude_var)).T
    lean = errors.faulty_lean_deg if window.walking else 0.0
    faulty = _under(h, Fault.COMPASS_BIAS, np.radians([errors.faulty_bias_deg, lean, lean]))
    return _Gaussian(np.hypot(np.column_stack([bias, tilt / 2, tilt / 2]), faulty))


def _deviation(window: Window, h: Hypotheses) -> _Gaussian:
    heading = np.sqrt(window.per_antenna(window.rows.attitude_var))[:, :1]
    faulty = _under(h, Fault.COMPASS_BIAS, math.radians(window.errors.faulty_deviation_deg))
    return _Gaussian(np.hypot(heading / 2, faulty))


GAUSSIANS: dict[Constant, Callable[[Window, Hypotheses], _Gaussian]] = {
    Unknowns.position: _position,
    Unknowns.moment: lambda w, h: _Gaussian(_moment_sizes(w, h), None),
    Unknowns.other_moment: lambda w, h: _Gaussian(_under(h, Fault.SWITCH, _moment_sizes(w, h)[:, :1]), None),
    Unknowns.displacement: lambda w, h: _Gaussian(_under(h, Fault.DISPLACED, w.errors.displacement_m)),
    Unknowns.velocity: lambda w, h: _Gaussian(_under(h, Fault.MOVING, w.errors.velocity_m_s)),
    Unknowns.distortion: _distortion,
    Unknowns.ground: _ground,
    Unknowns.gain: _gain,
    Unknowns.response: lambda w, h: _Gaussian(_under(h, Fault.ANTENNA, w.errors.faulty_response)),
    Unknowns.phase: _phase,
    Unknowns.limit: lambda w, h: _Gaussian(_under(h, Fault.COMPRESSION, 1.0), None),
    Unknowns.mounting: _mounting,
    Unknowns.delay: _delay,
    Unknowns.deviation: _deviation,
}


def _combined(
    window: Window, h: Hypotheses, snow: SnowPlane, columns: dict[Constant, slice]
) -> Iterator[_Row]:
    errors = window.errors
    moment = h.moment[:, 0]
    power = dot(moment, moment)
    if window.walking:  # a walk needs a guess long before the pulses alone give one
        spread = np.sqrt(errors.drop_spread_m**2 + snow.variance)
        shallow = (max(errors.antenna_height_m, 1.0) + errors.burial_m - snow.height) / spread
        weight, rest = student(shallow, errors.drop_dof)
        jacobian = np.column_stack([snow.slope, -np.ones(len(h))]) * (weight / spread)[:, None]
        yield _Row(
            columns[Unknowns.position], jacobian, weight * shallow, rest + np.log(_reach(window, h) / spread)
        )
    if window.tesla.any():
        log_size = np.log(power) / 2 + h.gain[:, window.reference, 0]
        weak = (math.log(TYPICAL_MOMENT_AM2) - log_size) / errors.log_moment
        weight, rest = student(weak, errors.moment_dof)
        if not window.walking:  # it then ranks rivals, but moves none: the scale may be wrong
            rest = rest - (weight * weak) ** 2 / 2
            weight = 0 * weight
        jacobian = moment * (weight / errors.log_moment / power)[:, None]
        yield _Row(columns[Unknowns.moment], jacobian, weight * weak, rest)
    if (switched := h.has(Fault.SWITCH)).any():
        other = h.other_moment[:, 0]
        weight = np.where(switched, 1 / errors.log_switch, 0)
        other_power = np.where(switched, dot(other, other), power)
        jacobian = other * (weight / other_power)[:, None]
        yield _Row(columns[Unknowns.other_moment], jacobian, weight * np.log(power / other_power) / 2)
    if window.has_quadrature:
        root = np.linalg.inv(np.linalg.cholesky(snow.slope_cov + errors.ground_slope**2 * np.eye(2)))
        apart = apply(root, snow.slope - h.ground[:, 0, 2:])
        for axis in range(2):
            yield _Row(
                columns[Unknowns.ground],
                np.column_stack([np.zeros((len(h), 2)), root[:, axis]]),
                apart[:, axis],
            )
        # Where the data hold the conductivity near zero, its logarithm has a curvature that Gauss-Newton
        # leaves out. At the optimum that equals the prior's pull.
        low = np.maximum(math.log(errors.conductivity_s_m) - h.ground[:, 0, :1], 0)
        yield _Row(columns[Unknowns.ground], np.sqrt(low) / errors.log_conductivity, 0.0)


def _reach(window: Window, h: Hypotheses) -> Floats:
    return np.hypot(h.range, window.errors.near_m)


def _discrete_log_odds(window: Window, h: Hypotheses) -> Floats:
    errors = window.errors
    log_odds = _fault_log_odds(errors.fault_odds)[h.faults] + wiring_log_odds(window, h).sum(axis=1)
    if window.rows.calibrated.all():
        log_odds[h.has(Fault.ANTENNA)] += math.log(errors.calibrated_antenna)
    if h.has(Fault.SWITCH).any():
        switches = np.diff(h.other[:, window.order], axis=1).sum(axis=1)
        log_odds += np.maximum(switches - 1, 0) * math.log(errors.switch_odds)
    return log_odds


@functools.cache
def _fault_log_odds(fault_odds: tuple[tuple[Fault, float], ...]) -> Array:
    """Of every combination of faults."""
    combinations = np.arange(2 ** len(Fault))
    return np.sum([np.where(combinations & fault, math.log(odds), 0) for fault, odds in fault_odds], axis=0)
