"""Which observations are wrong, by what all the others foretell of each."""

import numpy as np

from avaloc.arrays import apply, dot

from ..data.observations import MIN_PLACES
from .posterior import Posterior


def reclassify_outliers(posterior: Posterior) -> bool:
    """Set aside those that are likelier wrong than right, and take back the others. True if any changed."""
    graph = posterior.graph
    h = graph.h
    loo_chi2 = dot(posterior.residual, apply(posterior.loo_precision, posterior.residual))
    log_inlier = graph.field.log_peak + np.where(h.kept, -1, 1) * posterior.loo_log_scale - loo_chi2 / 2
    is_close = h.misfit < graph.window.errors.gross_error
    outlier_log_odds = np.where(is_close, -1.0, graph.field.log_outlier - log_inlier)
    # One wrong observation makes its neighbours look wrong too, so the worst go first.
    worst = np.where(h.kept, outlier_log_odds, 0).max(axis=1, keepdims=True)
    kept = outlier_log_odds <= np.where(h.kept, np.maximum(worst / 2, 0), 0)
    share = graph.window.rows.share * graph.window.own
    has_enough = kept @ share > max(MIN_PLACES, share.sum() / 2)
    changed = (kept != h.kept).any(axis=1) & has_enough
    h.kept[changed] = kept[changed]
    return bool(changed.any())
