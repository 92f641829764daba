"""Generalised least squares from one starting point, robust against outliers."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from avaloc.arrays import Array, Bools, Floats
from avaloc.localizer.walk import model
from avaloc.localizer.walk.model import BIASES, GAINS, JITTER, MOMENT, POSITION, WANDER, Window
from avaloc.localizer.walk.sightings import TYPICAL_MOMENT_AM2

MAX_RANGE_M = 300.0

# Priors, as standard deviations. They steer the first guesses; none is tight enough to locate anything.
LOG_MOMENT = 0.7
BIAS_RAD = math.radians(10)
LOG_GAIN = 0.05  # between calibrated receivers
TYPICAL_DROP_M, DROP_M, SLOPE = 2.0, 4.0, 0.4

STEEPEST = 0.9  # gradient of the snow
IN_THE_AIR_COST = 40.0

OUTLIER_CHI2 = 25.0  # of one pulse, with 3 degrees of freedom
OUTLIER_COST = 6.0  # −2 log of the chance of one
MAX_STEP = 0.4  # of the range
MAX_TURN = 1.0  # of a bias or log gain, in one step
CONVERGED_CHI2 = 1.0
FACTOR_PRIOR_DOF = 2.0
MAX_FACTOR = 1e5
MOTION_S = 120.0  # how far back a velocity is taken to hold


@dataclass(frozen=True)
class Anchor:
    """What earlier pulses, no longer kept, said of the position."""

    position: Floats
    cov: Floats


class Velocity(NamedTuple):
    speed: float
    sigma: float  # in the direction that is least known
    chi2: float  # against rest, with 2 degrees of freedom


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

    def learn(self, factors: Floats) -> Floats:
        """The factors on `model.Errors` after one step of restricted maximum likelihood; at least 1."""
        weighted, pull = self.weight @ self.jacobian, self.weight @ self.residual
        projection = self.weight - weighted @ self.cov @ weighted.T
        own, pulls, errors = model.diagonal_blocks(projection), model.unstack(pull), self.errors
        seen = [
            pull @ errors.wander @ pull,
            np.vdot(pulls, errors.calibration @ pulls),
            *np.einsum("ni,knij,nj->k", pulls, errors.white, pulls),
        ]
        expected = [
            np.vdot(projection, errors.wander),
            np.vdot(model.component_blocks(projection).sum(axis=0), errors.calibration),
            *np.einsum("nij,knij->k", own, errors.white),
        ]
        # A prior of scaled inverse χ² form keeps a factor near 1 until the residuals clearly object.
        # Wander barely shows in residuals, so a track with more jitter than stated is presumed to have it.
        presumed = np.ones(len(factors))
        presumed[WANDER] = min(max(factors[JITTER] / 1.5, 1.0) ** 2.5, 30 * factors[JITTER])
        learnt = (factors**2 * seen + FACTOR_PRIOR_DOF * presumed) / (
            factors * np.abs(expected) + FACTOR_PRIOR_DOF
        )
        return np.clip(learnt, 1.0, MAX_FACTOR)

    def leverage(self) -> Floats:
        """How much each sighting tells that the others do not."""
        weighted = model.unstack(self.weight @ self.jacobian)
        gain = weighted @ self.cov @ weighted.transpose(0, 2, 1)
        return np.einsum("nii->n", np.linalg.solve(model.diagonal_blocks(self.weight), gain))

    def velocity(self, time: Floats) -> Velocity:
        """What a horizontal velocity would come to as one more unknown."""
        columns = self.jacobian[:, :2] * np.tile(np.clip(time - time[-1], -MOTION_S, MOTION_S), 3)[:, None]
        weighted = self.weight @ columns
        overlap = self.jacobian.T @ weighted
        mimic = self.cov @ overlap  # the change of parameters that looks most like 1 m/s
        information = columns.T @ weighted - overlap.T @ mimic + np.eye(2)
        score = weighted.T @ self.residual
        # Jitter in the track favours a larger scale, and so any velocity that a larger scale mimics.
        moment = self.parameters[MOMENT]
        scale = (moment @ mimic[MOMENT] / (moment @ moment) + mimic[GAINS].mean(axis=0)) / 3
        spurious = np.outer(scale, scale) * (len(time) / 2) ** 2
        return Velocity(
            speed=math.hypot(*np.linalg.solve(information, score)),
            sigma=max(np.linalg.eigvalsh(information)[0], 1.0) ** -0.5,
            chi2=float(score @ np.linalg.solve(information + spurious, score)),
        )


def refine(
    window: Window, parameters: Floats, factors: Floats, anchor: Anchor | None, steps: int
) -> Solution | None:
    """At most `steps` of Gauss-Newton from `parameters`. None if the arithmetic fails."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            for _ in range(steps):
                solution = _step(window, parameters, factors, anchor)
                parameters = solution.parameters
                if solution.converged:
                    break
    except (FloatingPointError, np.linalg.LinAlgError):
        return None
    return solution


def _step(window: Window, parameters: Floats, factors: Floats, anchor: Anchor | None) -> Solution:
    prediction = model.predict(window.rows, parameters)
    errors = model.errors(window, prediction)
    agreement = np.einsum("ni,ni->n", window.sign_probe, prediction.field)
    residuals = np.copysign(1.0, agreement)[:, None] * window.rows["direction"] - prediction.field
    residual, jacobian = model.stack(residuals), model.stack(prediction.jacobian)
    nearest = int(prediction.range.argmin())
    prior_rows, prior_residual, prior_cost = _priors(window, parameters, nearest, anchor)
    weight, log_det = _invert(errors.total(factors))

    # Set aside the worst sighting while it disagrees with what all the others foretell of it.
    outliers = np.zeros(len(window), dtype=bool)
    while True:
        weighted = weight @ jacobian
        gradient = weighted.T @ residual + prior_rows.T @ prior_residual
        cov, _ = _invert(jacobian.T @ weighted + prior_rows.T @ prior_rows)
        step = cov @ gradient
        pull, slope = model.unstack(weight @ residual - weighted @ step), model.unstack(weighted)
        spread = model.diagonal_blocks(weight) - slope @ cov @ slope.transpose(0, 2, 1)
        misfit = np.einsum("ni,ni->n", pull, np.linalg.solve(spread, pull[..., None])[..., 0]) * ~outliers
        worst = int(misfit.argmax())
        if misfit[worst] < OUTLIER_CHI2 or 3 * (outliers.sum() + 1) > len(window):
            break
        outliers[worst] = True
        log_det += _set_aside(weight, worst, 1 + residuals[worst] @ residuals[worst]) + OUTLIER_COST

    promised = float(gradient @ step)
    chi2 = float(residual @ weight @ residual) + prior_cost - min(promised, CONVERGED_CHI2)
    nearest = int(np.where(outliers, np.inf, prediction.range).argmin())
    range_m = float(prediction.range[nearest])
    excess = max(1.0, math.hypot(*step[POSITION]) / (MAX_STEP * range_m), np.abs(step[6:]).max() / MAX_TURN)
    return Solution(
        parameters=_advance(parameters, step / excess, window.rows[nearest]),
        cov=cov,
        cost=chi2 + log_det + _in_the_air(window.rows[~outliers], parameters[POSITION]),
        chi2=chi2,
        converged=promised < CONVERGED_CHI2,
        outliers=outliers,
        range=range_m,
        errors=errors,
        weight=weight,
        jacobian=jacobian,
        residual=residual - jacobian @ step,
    )


def _set_aside(weight: Floats, index: int, variance: float) -> float:
    """Add `variance` to one sighting, by Woodbury's identity in place. Gives the rise in log determinant."""
    own = slice(index, None, len(weight) // 3)
    core = weight[own, own] + np.eye(3) / variance
    weight -= weight[:, own] @ np.linalg.solve(core, weight[own])
    return float(np.linalg.slogdet(core * variance)[1])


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

    # Shielded beacons exist, so on the weak side the prior on the moment has the long tail of Student's t.
    excess = math.log(moment / TYPICAL_MOMENT_AM2) / LOG_MOMENT
    pull = 1.0 if excess > 0 else math.sqrt(3 / (3 + excess**2))
    row = np.zeros(size)
    row[MOMENT] = pull * parameters[MOMENT] / (moment**2 * LOG_MOMENT)
    cost = float(residual @ residual) + (excess**2 if excess > 0 else 3 * math.log1p(excess**2 / 3))
    return np.vstack([rows, row]), np.append(residual, -pull * excess), cost


def _in_the_air(rows: Array, position: Floats) -> float:
    """A cost for lying higher over the track than any slope could reach: the mirror image's place."""
    offset = position - rows["position"]
    margin = 3 * np.sqrt(rows["position_var"].sum(axis=1))
    height = (offset[:, 2] - STEEPEST * np.hypot(offset[:, 0], offset[:, 1]) - margin).max()
    return IN_THE_AIR_COST * min(max(float(height), 0.0) / 0.5, 1.0)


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
    n = offset / new_r
    moved[MOMENT] = (1.5 * (n @ field) * n - field) * (new_r / r) ** 3 / math.exp(step[gain])
    return moved
