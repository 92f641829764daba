"""The sizes of the errors, estimated by restricted maximum likelihood (REML) with MacKay's update."""

from typing import NamedTuple

import numpy as np

from avaloc.arrays import Floats, apply, dot, transposed

from ..data.window import Window
from ..states import Component, Fault, Hypotheses, Unknowns
from .posterior import Posterior

_MOST_SCALE = 1e8


class SquareSums(NamedTuple):
    seen: Floats  # (k, components): the squares of each one's residuals
    expected: Floats  # (k, components)
    scatter_share: Floats  # (k,): of the errors that the fit has absorbed


def sums(posterior: Posterior) -> SquareSums:
    graph = posterior.graph
    loadings = graph.field.loadings
    weight = posterior.weight
    to_component = np.eye(len(Component))[graph.field.components]
    white = (posterior.residual[..., None, :] @ loadings)[..., 0, :]
    seen = apply(transposed(white**2), weight) @ to_component
    absorbed = np.einsum("knic,knic,kn->kc", loadings, posterior.leverage @ loadings, weight) @ to_component
    expected = np.einsum("knic,knic,kn->kc", loadings, loadings, weight) @ to_component - absorbed

    part = graph.prior.columns[Unknowns.distortion]
    left = graph.prior.pull[:, part] - posterior.unit_step[:, part]
    seen[:, Component.DISTORTION] = dot(left, left)
    expected[:, Component.DISTORTION] = (1 - np.einsum("kii->ki", posterior.unit_cov)[:, part]).sum(axis=1)

    is_faulty = graph.h.has(Fault.TRACK | Fault.MOVING | Fault.COMPASS_WANDER).any()
    if posterior.path and (is_faulty or graph.window.navigated):
        along_seen, along_expected = posterior.path.innovation_sums(posterior.step, posterior.cov)
        seen += along_seen
        expected += along_expected
    scatter_share = absorbed[:, Component.SCATTER] / np.einsum("knii,kn->k", posterior.leverage, weight)
    return SquareSums(seen, np.maximum(expected, 0), scatter_share)


def learn(window: Window, h: Hypotheses, sums: SquareSums) -> tuple[Floats, Floats]:
    """The scales on the variances after one step, and the log density of those that `h` has."""
    scale = h.variance_scale
    # Drift barely shows in residuals, so a track with more jitter than stated is presumed to have it.
    # The law gives 5 cm of jitter a drift of 11 cm, and 20 cm one of a metre.
    jitter = scale[:, Component.JITTER]
    centre = np.ones_like(scale)
    centre[:, Component.DRIFT] = np.clip((jitter / 1.5) ** 2.5, 1, 30 * jitter)
    prior_dof = np.full(len(Component), window.errors.prior_dof)
    if not window.walking:
        prior_dof[Component.SCATTER] = 0
    prior_squares = np.maximum(prior_dof, 1) * centre / scale
    dof = np.maximum(sums.expected + prior_dof, 0.5)
    least, most = _limits(window, h)
    learnt = np.clip(scale * (sums.seen + prior_squares) / dof, least, most)
    # Laplace's method over the logarithm of each scale.
    log_density = (prior_dof * np.log(centre / scale) - prior_squares + np.log(2 / dof)) / 2
    return learnt, np.where(most == least, -1.0, log_density).sum(axis=1)


def track_limits(window: Window, h: Hypotheses) -> Floats:
    """(k, 2): the most for the scales on jitter and drift.

    People walk smoothly, so a track cannot err more roughly than it looks. What does must be the beacon.
    """
    errors = window.errors
    limits = np.ones((len(h), 2))
    if not window.walking:
        return limits
    rough = window.rows.roughness.max()
    stated = np.median(window.rows.position_var[:, 0])
    # Second differences hold six times the jitter's variance, and twice a drift step's. Allow double.
    jitter = rough / 3 / min(stated, errors.max_jitter_m**2)
    drift = (rough + errors.smooth_drift_m**2) / (2 * stated / errors.drift_s)
    if window.navigated:  # whose drift is smooth, and of a size that no receiver states
        drift = (rough + errors.smooth_drift_m**2) / errors.drift_walk_m**2
        limits[:, 1] = drift
    limits[h.has(Fault.TRACK)] = max(jitter, 2), max(drift, 2)
    limits[h.has(Fault.MOVING)] = _MOST_SCALE
    return limits


def _limits(window: Window, h: Hypotheses) -> tuple[Floats, Floats]:
    """(k, components) twice: the least and the most scale."""
    errors = window.errors
    most_wander = (errors.most_wander_deg / errors.wander_deg_per_root_s) ** 2
    least = np.ones_like(h.variance_scale)
    most = np.ones_like(h.variance_scale)
    least[:, Component.SCATTER] = 1 / _MOST_SCALE
    most[:, [Component.SCATTER, Component.HEADING, Component.TILT]] = _MOST_SCALE
    most[h.has(Fault.MOVING), Component.SCATTER] = (errors.moving_scatter / errors.scatter) ** 2
    most[:, [Component.JITTER, Component.DRIFT]] = track_limits(window, h)
    most[h.has(Fault.COMPASS_WANDER), Component.WANDER] = most_wander
    most[:, Component.DISTORTION] = errors.most_distortion**2
    if window.has_imu:
        least[:, [Component.GYRO, Component.ACCELERATION]] = errors.least_imu
        most[:, [Component.GYRO, Component.ACCELERATION]] = _MOST_SCALE
        least[:, Component.WANDER] = errors.least_wander
        most[:, Component.WANDER] = most_wander
    if window.navigated:
        least[:, Component.DRIFT] = errors.least_drift
        most[:, Component.TIMING] = _MOST_SCALE
    return least, most
