"""The normal equations. The path's chain is eliminated first, and what remains is a small dense problem."""

import numpy as np

from avaloc.arrays import Array, Floats, apply, dot, transposed

from ..factors.graph import Graph
from ..linalg import inverse_root, times
from .elimination import Elimination


class Posterior:
    """The step and its covariance, with the observations that each hypothesis now keeps."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.weight = np.where(graph.h.kept, graph.window.rows.share, 0.0)  # (k, n)
        self.path: Elimination | None = None
        self.log_det = np.zeros(len(graph.h))
        self.promised = np.zeros(len(graph.h))  # the fall of χ² that the linear model foresees
        self.leverage = np.zeros((*self.weight.shape, 3, 3))
        self._reduced = graph.field.system
        self._solve(self._eliminate_path())
        self._leave_each_out()

    def _eliminate_path(self) -> Floats:
        """(k, p + 1, p + 1): the products of the constant states' columns, and last the residual's."""
        field = self.graph.field
        gram = _gram(field.all_system, self.weight)
        if head := self.graph.head:
            gram += transposed(head.system) @ head.system
        if prior := self.graph.path:
            self.path = Elimination(prior, field.all_by_path, field.all_system, self.weight, self.graph.head)
            self.log_det = self.path.log_det
            self.promised = self.path.explained[:, -1, -1]
            self.leverage = self.path.leverage
            self._reduced = self.path.reduced
            gram -= self.path.explained
            gram[:, -1, -1] += (prior.innovation**2).sum(axis=(1, 2))
        return gram

    def _solve(self, gram: Floats) -> None:
        """In units of each state's prior, which keeps the equations well conditioned."""
        prior = self.graph.prior
        scales = prior.sigma[:, None] * prior.sigma[..., None]
        self.information = gram[:, :-1, :-1]
        self.unit_normal = self.information * scales + transposed(prior.rows) @ prior.rows
        diagonal = np.einsum("kii->ki", self.unit_normal)
        diagonal += 1 + 1e-13 * diagonal
        gradient = prior.sigma * gram[:, :-1, -1] + prior.pull + apply(transposed(prior.rows), prior.residual)
        push = prior.sigma * self.graph.volume_gradient(self.path.field_dof) if self.path else 0.0
        self.unit_cov = np.linalg.inv(self.unit_normal)
        self.unit_step = apply(self.unit_cov, gradient + push)
        self.cov: Array = self.unit_cov * scales  # (k, p, p)
        self.step: Array = prior.sigma * self.unit_step  # (k, p)
        self.log_det += np.linalg.slogdet(self.unit_normal)[1]
        self.promised += dot(gradient + push, self.unit_step)
        before = gram[:, -1, -1] + dot(prior.pull, prior.pull) + dot(prior.residual, prior.residual)
        self.chi2 = before - dot(gradient - push, self.unit_step)  # after the step

    def _leave_each_out(self) -> None:
        jacobian = self._reduced[..., :-1]
        self.residual = self._reduced[..., -1] - times(jacobian, self.step[..., None])[..., 0]  # (k, n, 3)
        self.cross_cov = times(jacobian, self.cov)  # (k, n, 3, p): of each prediction with the states
        self.shared_leverage = self.cross_cov @ transposed(jacobian)
        self.leverage += self.shared_leverage
        side = np.where(self.weight > 0, -self.weight, 1.0)[..., None, None]
        root, self.loo_log_scale = inverse_root(np.eye(3) + side * self.leverage)
        # It takes a residual to the one that the observation would have, had it been left out.
        self.loo_precision = transposed(root) @ root


def _gram(system: Floats, weight: Floats) -> Floats:
    flat = (system * np.sqrt(weight)[..., None, None]).reshape(len(system), -1, system.shape[-1])
    return transposed(flat) @ flat
