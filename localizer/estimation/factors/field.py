"""The measured field against the predicted one, whitened by all the errors that are new with each pulse."""

import math

import numpy as np

from avaloc.arrays import Array, Floats, apply, cross_matrix, dot, transposed

from ..data.window import Window
from ..errors import ErrorModel
from ..linalg import inverse_root
from ..states import PATH_SIZE, POSE_SIZE, Component, Fault, Hypotheses
from .field_model import Prediction

_LOG_2PI = math.log(2 * math.pi)


class FieldFactor:
    """Arrays lead with (k, n). It also gives the hypotheses their predictions and misfits."""

    def __init__(self, window: Window, h: Hypotheses) -> None:
        self._window = window
        self._h = h
        self.prediction = Prediction(window, h)
        self._jacobian, self.owners = self.prediction.jacobian()
        field = self.prediction.field.real
        jacobian = self._jacobian.real
        self._power = dot(field, field) if window.has_all_rods else self.prediction.power

        loadings, self.white_sigma, self.components = white_errors(
            window, h, self._power, jacobian[..., :POSE_SIZE]
        )
        known = self._known_errors()
        cov = known + loadings @ transposed(loadings).copy()
        whiten, log_scale = inverse_root(cov)
        if window.has_pose_errors:
            # The true pose is smooth, and not scattered about the measured one as the integral has it. Left
            # alone, the determinant would favour whichever hypothesis is least sensitive to pose noise.
            neutral = self._neutral_loadings()
            log_scale = inverse_root(known + neutral @ transposed(neutral).copy())[1]
        self.log_peak = log_scale - 1.5 * _LOG_2PI  # the density at no error
        self.log_outlier = outlier_log_density(field, window.errors)

        signs = np.copysign(1.0, dot(window.sign_probe, field))[..., None]
        # The pose's jitter is integrated out, but the model is linearised where it most likely was. At the
        # measured pose, its noise would be a regressor too, and bias all that the track leaves open.
        error = signs * window.rows.direction - field + apply(jacobian[..., :POSE_SIZE], h.jitter)
        h.predicted = field
        h.misfit = np.sqrt(dot(error, error) / self._power)

        whitened = whiten @ np.concatenate([loadings, jacobian, error[..., None]], axis=-1)
        count = len(self.components)
        self.loadings = whitened[..., :count]  # what one standard deviation of each white error does
        self.by_path = whitened[..., count : count + (POSE_SIZE if window.navigated else PATH_SIZE)]
        self.system = whitened[..., count + POSE_SIZE :]  # by the constant states, and last the residual
        # Both again, (k, n, 3 or 6, ...), with the rows of the minor axis if there is one.
        self.all_by_path = self.by_path
        self.all_system = self.system
        self.log_quadrature: Floats | float = 0.0
        if window.has_quadrature:
            self._weigh_quadrature(signs, cov)

    def log_strength_by(self, columns: slice) -> Floats:
        """(k, n, columns): the Jacobian of the predicted strength's logarithm, by some constant states."""
        field = self.prediction.field.real
        jacobian = self._jacobian.real[..., POSE_SIZE:][..., columns]
        return (field[..., None, :] @ jacobian)[..., 0, :] / self._power[..., None]

    def _known_errors(self) -> Floats:
        """(k, n, 3, 3): the covariance that is not estimated."""
        window = self._window
        # A companion has no states for its distortion, so all of that counts here.
        rough = self.prediction.distortion * np.where(window.own, window.errors.rough_share, 1.0)
        variance = rough[..., None] ** 2 * self._h.variance_scale[:, Component.DISTORTION, None, None]
        variance = variance + (window.errors.compression_error * self.prediction.compressed) ** 2
        return window.rows.noise + variance[..., None] * np.eye(3)

    def _neutral_loadings(self) -> Floats:
        """(k, n, 3, 9): what the white errors would do to any field of this strength at this range."""
        window = self._window
        field = self.prediction.field.real
        columns = np.empty((*field.shape, 9))
        columns[..., :3] = np.eye(3)
        columns[..., 3:6] = np.eye(3) * (window.errors.gradient / self.prediction.range)[..., None, None]
        to_antenna = transposed(window.rows.to_world)
        columns[..., 6:] = cross_matrix(window.rows.direction) @ to_antenna @ window.attitude_axes
        return columns * np.sqrt(self._power)[..., None, None] * self.white_sigma[..., None, :]

    def _weigh_quadrature(self, signs: Floats, cov: Floats) -> None:
        """With Student's weights: the minor axis may only advise."""
        errors = self._window.errors
        rows = self._window.rows
        field = self.prediction.field
        sense = np.where(self._h.has(Fault.IQ_SWAP), -1, 1)[:, None, None]
        error = sense * signs * rows.quadrature - field.imag
        power = self._power
        noise = np.einsum("nii->n", rows.noise)
        heard_noise = noise - np.einsum("nij,nij->n", rows.noise, rows.unheard)
        # What turns the major axis turns the minor one too.
        turned = (np.einsum("knii->kn", cov) - noise) * dot(field.imag, field.imag) / power / 2
        unmodelled = heard_noise / 3 + turned + (errors.rough_share * self.prediction.distortion) ** 2
        squares = dot(error, error)
        dof = errors.quadrature_dof

        def log_odds(variance: Floats) -> Floats:
            """Against a wild minor axis. Its χ² has two degrees of freedom: across the major one."""
            odds = np.log(errors.wild_quadrature**2 / variance) - (dof + 2) / 2 * np.log1p(
                squares / variance / dof
            )
            odds += dot(rows.quadrature, rows.quadrature) / errors.wild_quadrature**2 / 2
            return odds * rows.has_quadrature

        variance = unmodelled + errors.quadrature_scatter**2 * power
        if (is_faulty := self._h.has(Fault.ANTENNA)).any():  # unequal rods may couple more, and may not
            wider = unmodelled + errors.faulty_quadrature**2 * power
            is_wider = is_faulty & ((log_odds(wider) - log_odds(variance)).sum(axis=1) > 0)
            variance = np.where(is_wider[:, None], wider, variance)
        chi2 = squares / variance
        weight = (dof + 2) / (dof + chi2) * rows.has_quadrature
        self.log_quadrature = log_odds(variance) + weight * chi2 / 2
        whitened = np.concatenate([self._jacobian.imag, error[..., None]], axis=-1)
        whitened *= np.sqrt(weight / variance)[..., None, None]
        self.all_by_path = np.concatenate([self.by_path, whitened[..., : self.by_path.shape[-1]]], axis=2)
        self.all_system = np.concatenate([self.system, whitened[..., POSE_SIZE:]], axis=2)


def white_errors(
    window: Window, h: Hypotheses, power: Floats, by_pose: Floats
) -> tuple[Floats, Floats, Array]:
    """The errors that are new with each observation: scatter, then the pose's.

    Gives what one standard deviation of each does (k, n, 3, c), those (k, n, c), and their components (c,).
    """
    errors = window.errors
    rows = window.rows
    columns = np.sqrt(power)[..., None, None] * np.eye(3)
    variance = np.full((len(rows), 3), errors.scatter**2)
    components = [Component.SCATTER] * 3
    if window.navigated:
        timing = np.repeat([errors.timing_m, np.radians(errors.timing_deg)], 3) ** 2
        variance = np.column_stack([variance, np.tile(timing, (len(rows), 1))])
        components += [Component.TIMING] * 6
        columns = np.concatenate([columns, by_pose], axis=-1)
    elif window.has_pose_errors:
        jitter = np.minimum(rows.position_var, errors.max_jitter_m**2)[:, [0, 0, 1]]
        variance = np.column_stack([variance, jitter, rows.attitude_var[:, [0, 1, 1]]])
        components += [*[Component.JITTER] * 3, Component.HEADING, Component.TILT, Component.TILT]
        columns = np.concatenate([columns, by_pose], axis=-1)
    sigma = np.sqrt(variance * h.variance_scale[:, None, components])
    return columns * sigma[..., None, :], sigma, np.array(components)


def outlier_log_density(field: Floats, errors: ErrorModel) -> Floats:
    """(k, n): of a wrong vector, which has any direction and a Cauchy log size about the prediction's."""
    return np.log(errors.outlier_odds / (2 * np.pi**2 * (1 + (np.log(dot(field, field)) / 2) ** 2)))
