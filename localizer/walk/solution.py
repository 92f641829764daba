"""Generalised least squares from one starting point, robust against outliers."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from avaloc.arrays import Array, Bools, Floats
from avaloc.dipole import MU0_4PI
from avaloc.localizer.walk import model
from avaloc.localizer.walk.model import BIASES, GAINS, MOMENT, POSITION, Window
from avaloc.standard import MAX_MOMENT_AM2, MIN_MOMENT_AM2

TYPICAL_MOMENT_AM2 = math.sqrt(MIN_MOMENT_AM2 * MAX_MOMENT_AM2)
MAX_RANGE_M = 300.0

# Priors, as standard deviations. They steer the first guesses; none is tight enough to locate anything.
LOG_MOMENT = 0.7
BIAS_RAD = math.radians(10)
LOG_GAIN = 0.05  # between calibrated receivers
TYPICAL_DROP_M, DROP_M, SLOPE = 2.0, 4.0, 0.4

STEEPEST = 0.9  # gradient of the snow
IN_THE_AIR_COST = 40.0

OUTLIER_CHI2 = 25.0  # of one pulse, with 3 degrees of freedom
MAX_STEP = 0.4  # of the range
CONVERGED_CHI2 = 1.0
FACTOR_PRIOR_DOF = 2.0
MAX_FACTOR = 1e5
MOTION_S = 120.0  # how far back a velocity is taken to hold


@dataclass(frozen=True)
class Anchor:
    """What earlier pulses, no longer kept, said of the position."""

    position: Floats
    cov: Floats


@dataclass(frozen=True)
class Solution:
    parameters: Floats
    cov: Floats  # of the parameters
    cost: float  # −2 log likelihood, comparable between solutions of one window
    chi2: float  # its part from the residuals and the priors
    converged: bool
    outliers: Bools
    range: float  # to the nearest sighting
    # The last step's linear problem, stacked
    errors: model.Errors
    weight: Floats  # the inverse of the sightings' covariance
    jacobian: Floats
    residual: Floats

    @property
    def position(self) -> Floats:
        return self.parameters[POSITION]

    def projection(self) -> Floats:
        """The weight of what no change of the parameters can explain."""
        weighted = self.weight @ self.jacobian
        return self.weight - weighted @ self.cov @ weighted.T

    def learn(self, factors: Floats) -> Floats:
        """The factors on `model.Errors` after one step of restricted maximum likelihood. None goes under 1."""
        projection, pull = self.projection(), self.weight @ self.residual
        own, pulls, errors = model.diagonal_blocks(projection), model.unstack(pull), self.errors
        seen = [pull @ errors.wander @ pull, *np.einsum("ni,knij,nj->k", pulls, errors.white, pulls)]
        expected = [np.vdot(projection, errors.wander), *np.einsum("nij,knij->k", own, errors.white)]
        # A prior of scaled inverse χ² form keeps a factor near 1 until the residuals clearly object.
        learnt = (factors**2 * seen + FACTOR_PRIOR_DOF) / (factors * np.abs(expected) + FACTOR_PRIOR_DOF)
        return np.clip(learnt, 1.0, MAX_FACTOR)

    def leverage(self) -> Floats:
        """How much each sighting tells that the others do not."""
        weighted = model.unstack(self.weight @ self.jacobian)
        gain = weighted @ self.cov @ weighted.transpose(0, 2, 1)
        return np.einsum("nii->n", np.linalg.solve(model.diagonal_blocks(self.weight), gain))

    def velocity(self, time: Floats) -> tuple[Floats, Floats]:
        """The horizontal velocity that the beacon would get as one more unknown, and its covariance."""
        columns = self.jacobian[:, :2] * np.tile(np.clip(time - time[-1], -MOTION_S, MOTION_S), 3)[:, None]
        cov = np.linalg.inv(columns.T @ self.projection() @ columns + np.eye(2))  # a prior of 1 m/s
        return cov @ (columns.T @ (self.weight @ self.residual)), cov


def refine(
    window: Window, parameters: Floats, cov: Floats | None, factors: Floats, anchor: Anchor | None, steps: int
) -> Solution | None:
    """Gauss-Newton from `parameters`, whose doubt `cov` excuses a misfit. None if the arithmetic fails."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            for _ in range(steps):
                solution = _step(window, parameters, cov, factors, anchor)
                parameters, cov = solution.parameters, solution.cov
                if solution.converged:
                    break
    except (FloatingPointError, np.linalg.LinAlgError):
        return None
    return solution


def _step(
    window: Window, parameters: Floats, cov: Floats | None, factors: Floats, anchor: Anchor | None
) -> Solution:
    prediction = model.predict(window.rows, parameters)
    errors = model.errors(window, prediction)
    total = errors.total(factors)
    residuals, outliers = _screen(window.rows, prediction, model.diagonal_blocks(total), cov)
    weight, log_det = _invert(total)
    residual, jacobian = model.stack(residuals), model.stack(prediction.jacobian)

    nearest = int(np.argmin(prediction.range * np.where(outliers, 1e3, 1.0)))
    prior_rows, prior_residual, prior_cost = _priors(window, parameters, nearest, anchor)
    weighted = weight @ jacobian
    gradient = weighted.T @ residual + prior_rows.T @ prior_residual
    cov, _ = _invert(jacobian.T @ weighted + prior_rows.T @ prior_rows)
    step = cov @ gradient
    promised = float(gradient @ step)

    range_m = float(prediction.range[nearest])
    turned = np.abs(step[6:]).max()
    step /= max(1.0, math.hypot(*step[POSITION]) / (MAX_STEP * range_m), turned / MAX_STEP / 3)
    chi2 = float(residual @ weight @ residual) + prior_cost - min(promised, CONVERGED_CHI2)
    return Solution(
        parameters=_advance(parameters, step, window.rows[nearest]),
        cov=cov,
        cost=chi2 + log_det + _in_the_air(window, parameters[POSITION]),
        chi2=chi2,
        converged=promised < CONVERGED_CHI2,
        outliers=outliers,
        range=range_m,
        errors=errors,
        weight=weight,
        jacobian=jacobian,
        residual=residual - jacobian @ step,
    )


def _screen(
    rows: Array, prediction: model.Prediction, own: Floats, cov: Floats | None
) -> tuple[Floats, Bools]:
    """Choose each pulse's sign, and widen `own`, its covariance, if it is an outlier."""
    jacobian, field, measured = prediction.jacobian, prediction.field, rows["direction"]
    tolerance = np.linalg.inv(own if cov is None else own + jacobian @ cov @ jacobian.transpose(0, 2, 1))
    agreement = np.einsum("ni,nij,nj->n", measured, np.linalg.inv(rows["noise"] + 0.1 * np.eye(3)), field)
    residuals = np.copysign(1.0, agreement)[:, None] * measured - field
    chi2 = np.einsum("ni,nij,nj->n", residuals, tolerance, residuals)
    # If most pulses misfit, their errors are understated, and that is for the learnt factors to mend.
    limit = OUTLIER_CHI2 * max(1.0, np.sort(chi2)[len(chi2) // 2] / 3)
    outliers = chi2 > limit
    if outliers.any():
        excess = (1 - limit / chi2[outliers]) * np.sum(residuals[outliers] ** 2, axis=1)
        own[outliers] += excess[:, None, None] * np.eye(3)
    return residuals, outliers


def _invert(matrix: Floats) -> tuple[Floats, float]:
    """The inverse and the log determinant of a positive definite matrix."""
    lower, failed = lapack.dpotrf(matrix.T, lower=True, clean=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError
    log_det = 2 * float(np.log(lower.diagonal()).sum())
    root, _ = lapack.dtrtri(lower, lower=True, overwrite_c=True)
    return root.T @ root, log_det


def _priors(
    window: Window, parameters: Floats, nearest: int, anchor: Anchor | None
) -> tuple[Floats, Floats, float]:
    """Whitened pseudo-measurements: their Jacobian, their residuals and their cost."""
    size = len(parameters)
    sigma, wanted = np.empty(size), np.zeros(size)
    offset = parameters[POSITION] - window.position[nearest]
    sigma[POSITION] = MAX_RANGE_M / 3, MAX_RANGE_M / 3, math.hypot(DROP_M, SLOPE * math.hypot(*offset[:2]))
    wanted[POSITION] = window.position[nearest] - (0, 0, TYPICAL_DROP_M)
    moment = math.hypot(*parameters[MOMENT])
    sigma[MOMENT], wanted[MOMENT] = 10 * moment, parameters[MOMENT]  # only damps the step
    sigma[BIASES], sigma[GAINS], wanted[GAINS] = BIAS_RAD, 10.0, parameters[GAINS]
    calibrated = window.sensor[window.rows["tesla"]]
    sigma[GAINS][calibrated], wanted[GAINS][calibrated] = LOG_GAIN, 0.0
    rows, residual = np.diag(1 / sigma), (wanted - parameters) / sigma
    if anchor is not None:
        rows[POSITION, POSITION] = np.linalg.cholesky(np.linalg.inv(anchor.cov)).T
        residual[POSITION] = rows[POSITION, POSITION] @ (anchor.position - parameters[POSITION])

    # Shielded beacons exist, so the prior on the moment has the long tails of Student's t.
    excess = math.log(moment / TYPICAL_MOMENT_AM2) / LOG_MOMENT
    pull = math.sqrt(3 / (2 + excess**2))
    row = np.zeros(size)
    row[MOMENT] = pull * parameters[MOMENT] / (moment**2 * LOG_MOMENT)
    cost = float(residual @ residual) + 3 * math.log1p(excess**2 / 2)
    return np.vstack([rows, row]), np.append(residual, -pull * excess), cost


def _in_the_air(window: Window, position: Floats) -> float:
    """A cost for lying higher over the track than any slope could reach: the mirror image's place."""
    offset = position - window.position
    margin = 3 * np.sqrt(window.rows["position_var"].sum(axis=1))
    height = np.sort(offset[:, 2] - STEEPEST * np.hypot(offset[:, 0], offset[:, 1]) - margin)
    return IN_THE_AIR_COST * min(max(height[-2], 0.0) / 0.5, 1.0)  # the highest may be a wild pose


def _advance(parameters: Floats, step: Floats, nearest: Array) -> Floats:
    """Take `step`, along the curve on which the field at the nearest sighting changes linearly.

    Range and moment trade against each other as r³, so a straight step would leave the valley.
    """
    moved, gain = parameters + step, 7 + 2 * nearest["sensor"]
    moment, shift = parameters[MOMENT], -step[POSITION]
    offset = nearest["position"] - parameters[POSITION]
    r = max(math.hypot(*offset), model.CLOSEST_M)
    n = offset / r
    along, closer = n @ moment, n @ shift
    changed = moved[MOMENT] + step[gain] * moment
    field = 3 * n * (n @ changed) - changed
    field += 3 / r * (n * (moment @ shift - 5 * along * closer) + moment * closer + along * shift)
    offset = offset + shift
    new_r = max(math.hypot(*offset), model.CLOSEST_M)
    moved[MOMENT] = moment_for(field * (MU0_4PI / r**3 / math.exp(step[gain])), offset / new_r, new_r)
    return moved


def moment_for(field: Floats, sight: Floats, range_m: Floats | float) -> Floats:
    """The moment whose static field is `field`, at `range_m` along the unit vector `sight`. Broadcasts."""
    along = np.einsum("...i,...i->...", sight, field)[..., None]
    return (1.5 * along * sight - field) * (range_m**3 / MU0_4PI)
