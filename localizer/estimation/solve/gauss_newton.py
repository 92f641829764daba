"""One Gauss-Newton step for many hypotheses at once, and the evidence for each by Laplace's method."""

import numpy as np

from avaloc.arrays import Floats, dot

from ..data.window import Window
from ..factors.graph import Graph
from ..record_array import joined
from ..states import Hypotheses
from . import marginals, variances
from .outliers import reclassify_outliers
from .posterior import Posterior
from .update import Update

_RECLASSIFICATIONS = 3  # in one step


def step(
    window: Window, h: Hypotheses, tolerance: float, sift: bool, damping: Floats | float = 1.0
) -> Hypotheses:
    """The hypotheses one step on, with what was found on the way. Failed ones have no finite evidence.

    They have converged if the χ² that the step cannot foresee is under `tolerance`. With `sift`, each
    observation is tested against what all the others foretell of it.
    """
    h = h.copy()
    with np.errstate(all="ignore"):
        try:
            graph = Graph(window, h)
            posterior = Posterior(graph)
            for _ in range(_RECLASSIFICATIONS):
                if not (sift and reclassify_outliers(posterior)):
                    break
                posterior = Posterior(graph)
            _advance(posterior, tolerance, damping)
        except np.linalg.LinAlgError:
            if len(h) > 1:  # one spoils the batch, so find out which
                each = zip(h[:, None], np.broadcast_to(damping, len(h)), strict=True)
                return joined(*(step(window, one, tolerance, sift, its) for one, its in each))
            h.evidence = np.nan
        is_sound = np.isfinite(h.evidence + h.cov.sum(axis=(1, 2)) + h.moment.sum(axis=(1, 2)))
    h.evidence[~is_sound] = -np.inf
    return h


def _advance(posterior: Posterior, tolerance: float, damping: Floats | float) -> None:
    graph = posterior.graph
    h = graph.h
    sums = variances.sums(posterior)
    variance_scale, log_scales = variances.learn(graph.window, h, sums)
    marginals.describe(posterior, sums)
    update = Update(posterior)
    relearnt = (sums.expected * np.log(variance_scale / h.variance_scale) ** 2).sum(axis=1) / 2

    h.evidence = dot(posterior.weight, graph.field.log_peak + graph.field.log_quadrature)
    h.evidence += dot(graph.window.rows.share - posterior.weight, graph.field.log_outlier)
    h.evidence += graph.prior.log_density + log_scales
    h.evidence -= (posterior.chi2 + update.unforeseen + posterior.log_det) / 2
    if graph.path:
        h.evidence += graph.path.log_density
    h.expected_gain = (update.unforeseen + relearnt) / 2
    h.converged = update.unforeseen + relearnt < tolerance
    h.variance_scale = variance_scale
    update.apply(damping)
