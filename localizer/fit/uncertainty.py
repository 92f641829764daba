"""How far a guess may be from the truth."""

import numpy as np

from avaloc.arrays import Floats
from avaloc.localizer.fit import model
from avaloc.localizer.fit.evidence import Residuals
from avaloc.localizer.fit.model import apply, dot
from avaloc.settings.solver import SolverSettings

SOIL_RANGE_M = 70.0  # soil and the terms beyond the static one distort the field by about (r/this)²
CIRCLE95 = (-2 * np.log(0.05)) ** 0.5  # standard deviations that hold 95 % in two dimensions

_VISIBLE = 8  # elements of an antenna's error; the ninth, a common gain, only changes the moment
_ANGLES = (np.arange(8) + 0.5) * np.pi / 16


def radius95(covariance: Floats, freedom: Floats | float = 1e6) -> Floats:
    """The horizontal radius that holds 95 % of a Student distribution with this scale matrix (..., 3, 3)."""
    small, large = np.moveaxis(np.maximum(np.linalg.eigvalsh(covariance[..., :2, :2]), 1e-30), -1, 0)
    nu = np.asarray(freedom)[..., None]
    spread = nu * (large[..., None] * np.cos(_ANGLES) ** 2 + small[..., None] * np.sin(_ANGLES) ** 2)
    r2 = (spread * (0.05 ** (-2 / nu) - 1)).mean(axis=-1, keepdims=True)  # exact for a circle
    for _ in range(3):  # Newton's method on the logarithm of the chance of lying outside
        outside = (1 + r2 / spread) ** (-nu / 2)
        mean = outside.mean(axis=-1, keepdims=True)
        r2 = r2 + np.log(mean / 0.05) * mean / (outside * nu / 2 / (spread + r2)).mean(axis=-1, keepdims=True)
    return np.sqrt(r2[..., 0])


def uncertainty(residuals: Residuals, settings: SolverSettings) -> tuple[Floats, Floats]:
    """Covariance (k, 3, 3) of the position and `radius95` (k,), from scatter and shared errors together."""
    jacobian = residuals.jacobian()
    across = jacobian.transpose(0, 2, 1)
    inverse = np.linalg.inv(model.regular(across @ jacobian))
    gain = inverse @ across

    antenna = _distortions(residuals, residuals.data.axes)
    size, seen = _seen_error(residuals, antenna - jacobian @ (gain @ antenna))
    distant = (residuals.range2 / SOIL_RANGE_M**2).repeat(3, axis=1)[..., None]
    errors = [
        antenna @ seen[..., None],
        antenna * np.maximum(size, settings.antenna_error)[:, None, None],
        _distortions(residuals, residuals.rows) * distant,
    ]
    shifts = gain[:, :3] @ np.concatenate(errors, axis=-1)

    # A few points cannot tell shared errors from scatter, which then stands for both. Adding them would
    # count twice, so the shared errors are a floor: along each axis, the larger of the two holds.
    scatter = inverse[:, :3, :3]
    excess, axes = np.linalg.eigh(shifts @ shifts.transpose(0, 2, 1) - scatter)
    covariance = scatter + (axes * np.maximum(excess, 0)[:, None]) @ axes.transpose(0, 2, 1)
    radius = np.maximum(radius95(scatter, residuals.freedom), radius95(covariance))
    offset = settings.position_error_m  # of all points alike, which no residual shows
    return covariance + offset**2 * np.eye(3), np.hypot(radius, CIRCLE95 * offset)


def _distortions(residuals: Residuals, rows: Floats) -> Floats:
    """(k, 3n, 9): the whitened change of the values per element of a matrix that distorts every vector."""
    field = apply(np.swapaxes(rows, -1, -2), residuals.predicted)
    change = (rows * residuals.whitening[..., None])[..., None] * field[:, :, None, None, :]
    return change.reshape(len(field), -1, 9)


def _seen_error(residuals: Residuals, patterns: Floats) -> tuple[Floats, Floats]:
    """The antenna error that many points reveal: its RMS size (k,) and its elements (k, 9). Zero if unclear.

    `patterns` is the part of each distortion that no move of the dipole can absorb.
    """
    error = (residuals.error * residuals.whitening).reshape(len(patterns), -1)
    strengths, directions = np.linalg.eigh(patterns.transpose(0, 2, 1) @ patterns)
    strengths = np.abs(strengths) + 1e-9 * strengths[:, -1:] + 1e-30
    along = (error[:, None] @ patterns @ directions)[:, 0]
    explained = (along**2 / strengths).sum(axis=1)
    # Scatter alone explains some: take off half as much again as it would, and more where it is ill known.
    spare = np.maximum(residuals.freedom - _VISIBLE, 1)
    chance = _VISIBLE * np.abs(dot(error, error) - explained) / spare * (1.5 + 6 / spare)
    variance = (spare > 3) * np.maximum(explained - chance, 0) / strengths.sum(axis=1)
    return np.sqrt(variance), apply(
        directions, along * variance[:, None] / (1 + strengths * variance[:, None])
    )
