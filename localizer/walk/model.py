"""What a trial solution predicts for a set of sightings, and how those may err.

Fields are in the antenna frame, as fractions of the measured strength. A stacked vector holds all
first components, then all second, then all third, which keeps NumPy's inner loops long.
"""

from typing import NamedTuple

import numpy as np

from avaloc.arrays import Array, Floats
from avaloc.dipole import MU0_4PI, WAVENUMBER

# The parameters: position, moment, then a compass bias in radians and a log gain for each sensor.
POSITION, MOMENT = slice(0, 3), slice(3, 6)
BIASES, GAINS = slice(6, None, 2), slice(7, None, 2)

# The factors on the parts of `Errors`.
FACTORS = WANDER, ANTENNA, JITTER, ATTITUDE, FIELD = range(5)

CLOSEST_M = 0.05

# Errors, as standard deviations. Those of the field are fractions of its strength.
SCATTER = 0.005  # from pulse to pulse, beyond `b_cov`
CALIBRATION = 0.01  # each element of the antenna's response
SOIL = 0.3  # far away; half of it at SOIL_RANGE_M, and falling with the square of range inside that
SOIL_RANGE_M = 25.0
WANDER_S = 60.0  # over which a position error stays alike
COMPASS_DRIFT_S = 20.0
MAX_JITTER_M = 0.03  # of a position error, at most this much is new with each pulse; the rest wanders

_EYE = np.eye(3)
_TILTS = np.cross(_EYE[:2, None], _EYE).transpose(1, 2, 0).reshape(3, 6)  # b to (x × b, y × b)


class Window:
    """Sightings, and the correlations between their pose errors."""

    def __init__(self, rows: Array) -> None:
        self.rows = rows
        self.position = np.ascontiguousarray(rows["position"])
        self.to_antenna = np.ascontiguousarray(rows["to_world"].transpose(0, 2, 1))
        self.sensor = rows["sensor"]
        self.same_sensor = self.sensor[:, None] == self.sensor
        # Its product with a prediction gives a pulse's sign. Directions drowned in interference have no vote.
        self.sign_probe = np.linalg.solve(rows["noise"] + 0.01 * _EYE, rows["direction"][..., None])[..., 0]
        apart_s = np.abs(rows["time"][:, None] - rows["time"])
        # Two poses share no more error than the better one has: a fixed solution owes nothing to a float one.
        variance = rows["position_var"].T
        shared = np.minimum(variance[:, :, None], variance[:, None, :])
        self.wander = shared * (np.exp(-apart_s / WANDER_S) * self.same_sensor)
        self.offset = shared / 2  # never averages out, however long the search
        self.jitter = np.minimum(rows["position_var"], MAX_JITTER_M**2)[:, [0, 0, 1]]
        # A compass drifts, and nearby iron deflects it by an angle that follows the heading.
        alike = np.exp(-apart_s / COMPASS_DRIFT_S) + np.cos(rows["heading"][:, None] - rows["heading"])
        sigma = np.sqrt(rows["attitude_var"][:, 0]) / 2
        self.compass = alike * self.same_sensor * np.outer(sigma, sigma)
        # The antenna is mounted, or without a tilt sensor held, at much the same wrong angle throughout.
        sigma = np.sqrt(rows["attitude_var"][:, 1]) / 2
        self.lean = self.same_sensor * np.outer(sigma, sigma)

    def __len__(self) -> int:
        return len(self.rows)


class Prediction(NamedTuple):
    field: Floats  # (n, 3)
    jacobian: Floats  # (n, 3, parameters)
    range: Floats  # (n,)
    sight: Floats  # (n, 3): unit vectors from the beacon to the antenna
    turn: Floats  # (n, 3): the field's change per radian of heading


def predict(rows: Array, parameters: Floats) -> Prediction:
    """The major axis of the full field, to second order in kr. The gradient is the static field's."""
    moment, sensor = parameters[MOMENT], rows["sensor"]
    offset = rows["position"] - parameters[POSITION]
    r = np.maximum(np.sqrt(np.einsum("ij,ij->i", offset, offset)), CLOSEST_M)
    n = offset / r[:, None]
    nn = n[:, :, None] * n[:, None, :]
    nm = n[:, :, None] * moment
    kr2 = ((WAVENUMBER * r) ** 2)[:, None, None]
    by_moment = (3 * nn - _EYE + (_EYE - nn) * (kr2 / (1 + kr2))) * np.sqrt(1 + kr2)
    gradient = (nm + nm.transpose(0, 2, 1) + (n @ moment)[:, None, None] * (_EYE - 5 * nn)) * (
        3 / r[:, None, None]
    )
    world = by_moment @ moment

    jacobian = np.zeros((len(rows), 3, len(parameters)))
    jacobian[:, :, POSITION], jacobian[:, :, MOMENT] = -gradient, by_moment
    each = np.arange(len(rows))
    jacobian[each, :, 6 + 2 * sensor] = world @ [[0.0, -1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 0.0]]
    jacobian[each, :, 7 + 2 * sensor] = world
    scale = MU0_4PI * np.exp(parameters[GAINS])[sensor] / (rows["strength"] * r**3)
    to_antenna = rows["to_world"].transpose(0, 2, 1) @ _yaw(parameters[BIASES])[sensor]
    jacobian = (to_antenna * scale[:, None, None]) @ jacobian
    return Prediction(jacobian[each, :, 7 + 2 * sensor], jacobian, r, n, jacobian[each, :, 6 + 2 * sensor])


def _yaw(bias: Floats) -> Floats:
    """Takes the true world frame to the one of a compass that reads `bias` too high."""
    return np.array(
        [[[c, s, 0], [-s, c, 0], [0, 0, 1]] for c, s in zip(np.cos(bias), np.sin(bias), strict=True)]
    )


def soil(range_m: Floats) -> Floats:
    return SOIL * range_m**2 / (range_m**2 + SOIL_RANGE_M**2)


def stack(blocks: Floats) -> Floats:
    """(n, 3, ...) to (3n, ...)."""
    return blocks.swapaxes(0, 1).reshape(3 * len(blocks), *blocks.shape[2:])


def unstack(stacked: Floats) -> Floats:
    return stacked.reshape(3, -1, *stacked.shape[1:]).swapaxes(0, 1)


def diagonal_blocks(matrix: Floats) -> Floats:
    """A writable (n, 3, 3) view of each sighting's own part of a stacked matrix."""
    n = len(matrix) // 3
    return np.einsum("injn->nij", matrix.reshape(3, n, 3, n))


def component_blocks(matrix: Floats) -> Floats:
    """A writable (3, n, n) view of each component's own part."""
    n = len(matrix) // 3
    return np.einsum("iaib->iab", matrix.reshape(3, n, 3, n))


class Errors(NamedTuple):
    """The covariance of the sightings in parts. All but `known` are scaled by a factor that is learnt."""

    known: Floats  # (3n, 3n)
    wander: Floats  # (3n, 3n)
    calibration: Floats  # (n, n), alike in each component
    white: Floats  # (3, n, 3, 3): position jitter, attitude, scatter

    def total(self, factors: Floats) -> Floats:
        total = self.known + factors[WANDER] * self.wander
        component_blocks(total)[:] += factors[ANTENNA] * self.calibration
        diagonal_blocks(total)[:] += np.einsum("k,knij->nij", factors[JITTER:], self.white)
        return total


def white_errors(rows: Array, jitter: Floats, prediction: Prediction) -> Floats:
    field, turn, shift = prediction.field, prediction.turn, prediction.jacobian[:, :, POSITION]
    heading, tilt = rows["attitude_var"].T[:, :, None, None]
    power = np.einsum("ij,ij->i", field, field)[:, None, None] * _EYE
    across = power - field[:, :, None] * field[:, None, :]
    return np.array(
        [
            (shift * jitter[:, None, :]) @ shift.transpose(0, 2, 1),
            tilt * across + (heading - tilt) * (turn[:, :, None] * turn[:, None, :]),
            SCATTER**2 * power,
        ]
    )


def errors(window: Window, prediction: Prediction) -> Errors:
    n, field = len(window), prediction.field
    shift = stack(prediction.jacobian[:, :, POSITION])
    level, upright = _products(shift[:, :2]), _products(shift[:, 2:])
    wander = level * window.wander[0][:, None] + upright * window.wander[1][:, None]
    known = level * window.offset[0][:, None] + upright * window.offset[1][:, None]
    known += _products(stack(prediction.turn)[:, None]) * window.compass[:, None]
    known += _products(stack((field @ _TILTS).reshape(n, 3, 2))) * window.lean[:, None]

    # Soil bends the field alike at places that the beacon sees in a like direction and at a like range.
    distortion = soil(prediction.range) * np.sqrt(np.einsum("ij,ij->i", field, field))
    log_range = np.log(prediction.range)
    alike = np.exp(prediction.sight @ prediction.sight.T - 1 - (log_range[:, None] - log_range) ** 2 / 2)
    known += _products(stack(window.to_antenna * distortion[:, None, None])) * alike[:, None]

    known = known.reshape(3 * n, 3 * n)
    diagonal_blocks(known)[:] += window.rows["noise"] + (1e-6 + (distortion / 20) ** 2)[:, None, None] * _EYE
    calibration = CALIBRATION**2 * (field @ field.T) * window.same_sensor
    white = white_errors(window.rows, window.jitter, prediction)
    return Errors(known, wander.reshape(3 * n, 3 * n), calibration, white)


def _products(loadings: Floats) -> Floats:
    """(3, n, 3, n): the covariance if all sightings shared the unit errors that `loadings` (3n, k) weigh."""
    n = len(loadings) // 3
    return (loadings @ loadings.T.copy()).reshape(3, n, 3, n)
