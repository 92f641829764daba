"""What one more observation would add, at each of some places."""

from dataclasses import replace

import numpy as np

from avaloc import dipole
from avaloc.arrays import Floats

from ..data.points import Points
from ..data.window import Window
from ..errors import ErrorModel
from ..factors.field_model import Prediction
from ..record_array import joined
from ..solve import gauss_newton, ranking
from ..starts.places import blank
from ..states import Hypotheses

_LIVE = 9.0  # in log evidence: a rival this close can still forbid `located`
_TELLING = 0.1  # of the field: a smaller difference between two rivals is lost in the pose's errors


def gains(window: Window, h: Hypotheses, places: Floats) -> Floats:
    """The share of the horizontal variance that each place would remove, plus how it tells rivals apart."""
    own, latest = window.order, window.order[-1]
    nearest = window.rows[own[np.linalg.norm(window.rows.position[own] - h.position[0, 0], axis=1).argmin()]]
    trials = window.rows[latest].repeated(len(places))
    trials.position, trials.noise, trials.strength = places, nearest.noise, nearest.strength
    trials.time += 1  # the path's errors will be much as they are now
    order = np.argsort(np.append(window.rows.platform, trials.platform), kind="stable")
    tried = order >= len(window)
    h = h[ranking.evidence_with_flat_wiring_prior(window, h) > h.evidence[0] - _LIVE]
    h = h.reindexed(np.where(tried, latest, order))
    h.kept[:, tried], h.jitter[:, tried] = False, 0
    window = replace(window, rows=joined(window.rows, trials)[order])
    gain = gauss_newton.step(window, h[:1], tolerance=0, sift=False).variance_reduction[0, tried]
    if len(h) > 1:
        with np.errstate(all="ignore"):
            ours, *theirs = Prediction(window, h).field.real[:, tried]
            apart = np.minimum(np.linalg.norm(ours - theirs, axis=-1), np.linalg.norm(ours + theirs, axis=-1))
            gain += np.maximum(apart / np.linalg.norm(ours, axis=-1) - _TELLING, 0).sum(axis=0)
    return gain


def gains_of_points(used: Floats, centre: Floats, axis: Floats, places: Floats) -> Floats:
    """The same for a beacon at `centre` with that `axis`, which was measured at the points `used`."""
    with np.errstate(all="ignore"):
        rows = Points.of(used, dipole.static_field(used - centre, axis), unit="").rows
    window = Window(rows, ErrorModel())
    h = blank(window, 1)
    h.position = centre
    h.moment = axis
    return np.nan_to_num(gains(window, h, places))
