"""What a posterior says of the beacon's place, on the map and from the antenna, and of each pulse's worth."""

import numpy as np

from avaloc.arrays import Floats, cross_matrix, transposed
from avaloc.frames import yaw

from ..states import HEADING, Component, Node, Unknowns
from .elimination import Elimination
from .posterior import Posterior
from .variances import SquareSums


def describe(posterior: Posterior, sums: SquareSums) -> None:
    graph = posterior.graph
    window = graph.window
    h = graph.h
    columns = graph.prior.columns
    position = slice(columns[Unknowns.position].start, columns[Unknowns.position].start + 3)
    h.cov = posterior.cov[:, position, position]

    # How far unit errors of the antenna's response would move the beacons and their moments.
    dipoles = slice(position.start, columns[Unknowns.moment].stop)
    sigma = graph.prior.sigma[..., None]
    pull = (sigma * posterior.information[..., columns[Unknowns.response]])[:, dipoles]
    shifts = sigma[:, dipoles] * np.linalg.solve(posterior.unit_normal[:, dipoles, dipoles], pull)
    h.antenna_cov = shifts[:, :3] @ transposed(shifts[:, :3])
    if posterior.path and window.navigated:
        h.field_dof = posterior.path.field_dof
        jacobian, cov = _seen_from_antenna(posterior, posterior.path)
        shifts = jacobian[..., dipoles] @ shifts - jacobian[..., columns[Unknowns.response]]
        h.relative_cov = np.stack([cov, shifts @ transposed(shifts)], axis=1)

    # Satterthwaite's rule for the scatter, which is the one component with no floor.
    dof = sums.expected[:, Component.SCATTER] + (window.errors.prior_dof if window.walking else 0)
    h.dof = np.clip(dof / np.minimum(sums.scatter_share, 1) ** 2, 1, 3 * posterior.weight.sum(axis=1))
    if window.walking or not h.kept.all():
        h.information = (
            np.einsum("knij,knji->kn", posterior.loo_precision, posterior.shared_leverage) * h.kept
        )
        level = posterior.cross_cov[..., position][..., :2]
        reduction = np.einsum("knia,knia->kn", level, posterior.loo_precision @ level)
        h.variance_reduction = reduction / np.einsum("kii->k", h.cov[:, :2, :2])[:, None]


def _seen_from_antenna(posterior: Posterior, path: Elimination) -> tuple[Floats, Floats]:
    """The beacon's place in the latest level frame: its Jacobian by the constants, and its covariance."""
    graph = posterior.graph
    h = graph.h
    columns = graph.prior.columns
    latest = graph.window.order[-1]
    row = graph.window.rows[latest]
    follows, node_cov = path.node(latest)

    by_node = np.zeros((len(h), 3, node_cov.shape[-1]))
    by_node[..., Node.POSITION.part] = np.eye(3)
    by_node[..., HEADING] = cross_matrix(-graph.field.prediction.offsets[:, latest])[..., 2]
    jacobian = by_node @ follows
    jacobian[..., columns[Unknowns.position]][..., :3] += np.eye(3)
    jacobian[..., columns[Unknowns.mounting].start + 3 * row.antenna] += by_node[..., HEADING]
    if Unknowns.delay in columns:
        by_delay = (
            by_node[..., HEADING] * (row.to_world @ row.rate)[2] - h.path[:, latest, Node.VELOCITY.part]
        )
        jacobian[..., columns[Unknowns.delay].start + row.antenna] += by_delay

    level = slice(Node.VELOCITY.part.start, Node.VELOCITY.part.stop - 1)
    velocity_cov = node_cov[:, level, level] + follows[:, level] @ posterior.cov @ transposed(
        follows[:, level]
    )
    h.velocity_var = np.einsum("kii->k", velocity_cov) / 2

    turn = yaw(-h.path[:, latest, HEADING])
    jacobian = turn @ jacobian
    by_node = turn @ by_node
    return jacobian, jacobian @ posterior.cov @ transposed(jacobian) + by_node @ node_cov @ transposed(
        by_node
    )
