"""The path's elimination from the normal equations."""

import numpy as np

from avaloc.arrays import Array, Floats, apply, transposed

from ..factors.chain import PathPrior
from ..factors.marginal import HeadFactor
from ..linalg import Tridiagonal, times
from ..states import HEADING, Component


class Elimination:
    """The path solved for, as a function of the other states: the Schur complement.

    `system` (k, n, rows, p + 1) is the whitened Jacobian by those states, and last the residual.
    """

    def __init__(
        self, prior: PathPrior, by_path: Floats, system: Floats, weight: Floats, head: HeadFactor | None
    ) -> None:
        across = transposed(by_path * weight[..., None, None]).copy()
        own, before = transposed(prior.own), transposed(prior.before)
        pose = by_path.shape[-1]  # the states that the field depends on come first
        diagonal: Array = own @ prior.own
        diagonal[..., :pose, :pose] += across @ by_path
        np.einsum("knii->kni", diagonal)[...] += prior.holding
        diagonal[:, :-1] += (before @ prior.before)[:, 1:]
        coupling = np.zeros((*diagonal.shape[:3], system.shape[-1]))
        coupling[..., :pose, :] = across @ system
        coupling[..., -1] -= apply(own, prior.innovation)
        coupling[:, :-1, :, -1] -= apply(before, prior.innovation)[:, 1:]
        if head:
            diagonal[:, 0] += transposed(head.by_node) @ head.by_node
            coupling[:, 0] += transposed(head.by_node) @ head.system
        diagonal *= 1 + 1e-13 * np.eye(diagonal.shape[-1])
        matrix = Tridiagonal(diagonal, own @ prior.before)
        self._prior, self._response = prior, matrix.solve(coupling)
        self._cov, self._cross = matrix.inverse_blocks()
        flat = (len(system), -1, system.shape[-1])
        self.log_det = matrix.log_det
        # What the path takes from systemᵀ·system.
        self.explained = transposed(coupling.reshape(flat)) @ self._response.reshape(flat)
        by_path = by_path[..., :3, :]  # the major axis alone decides what is an outlier
        self.reduced = system[..., :3, :] - by_path @ self._response[..., :pose, :]
        cross_cov = by_path @ self._cov[..., :pose, :pose]
        self.leverage = cross_cov @ transposed(by_path)  # (k, n, 3, 3)
        self.field_dof = np.einsum("knij,knji->kn", across[..., :HEADING, :3], cross_cov[..., :HEADING])

    def step(self, states_step: Floats) -> Floats:
        """(k, n, d)"""
        return self._response[..., -1] - times(self._response[..., :-1], states_step[..., None])[..., 0]

    def node(self, row: int) -> tuple[Floats, Floats]:
        """How it follows the other states (k, d, p), and its covariance given them (k, d, d)."""
        return -self._response[:, row, :, :-1], self._cov[:, row]

    def innovation_sums(self, states_step: Floats, states_cov: Floats) -> tuple[Floats, Floats]:
        """(k, components) twice, for REML: the innovations' squares after the step, and their mean."""
        own, before = self._prior.own, self._prior.before
        response = own @ self._response + before @ np.roll(self._response, 1, axis=1)
        left = self._prior.innovation + response[..., -1]
        left -= times(response[..., :-1], states_step[..., None])[..., 0]
        unsure = [
            times(response[..., :-1], states_cov) * response[..., :-1],
            (own @ self._cov) * own + 2 * (own @ self._cross) * before,
            (before @ np.roll(self._cov, 1, axis=1)) * before,
        ]
        expected = 1 - sum(part.sum(axis=-1) for part in unsure)
        which = np.eye(len(Component) + 1, len(Component))[self._prior.components.ravel()]
        return (left**2).reshape(len(left), -1) @ which, np.reshape(expected, (len(left), -1)) @ which
