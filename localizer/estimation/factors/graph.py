"""Every factor of a window, linearised at each hypothesis."""

import numpy as np

from avaloc.arrays import Floats, dot

from ..data.snow import SnowPlane, snow_plane
from ..data.window import Window
from ..states import HEADING, Hypotheses, Unknowns
from . import barometer, compass, gnss, imu, pace, pose_errors, stillness, terrain, tilt
from .chain import Chain, PathPrior, whitened
from .field import FieldFactor
from .marginal import HeadFactor, head_factor
from .priors import state_prior

ALONG_THE_PATH = (imu, stillness, tilt, terrain, pace, gnss, compass, barometer)


class Graph:
    """It also gives the hypotheses their range and their place under the snow, which the priors need."""

    def __init__(self, window: Window, h: Hypotheses) -> None:
        self.window = window
        self.h = h
        self.field = FieldFactor(window, h)
        weight = np.where(h.kept & window.own, window.rows.share, 0.0)
        ranges = self.field.prediction.range
        self.nearest = np.where(weight > 0, ranges, np.inf).argmin(axis=1)
        h.range = ranges[np.arange(len(h)), self.nearest]
        self.prior = state_prior(window, h, self.field.owners, self._snow(weight))
        self.path: PathPrior | None = None
        self.head: HeadFactor | None = None
        if window.navigated:
            chain = Chain(window, h)
            self.path = whitened(window, h, [one for kind in ALONG_THE_PATH for one in kind.factors(chain)])
            if window.marginal:
                self.head = head_factor(chain, window.marginal, self.prior.columns)
        elif window.walking:
            self.path = pose_errors.path_prior(window, h)

    def _snow(self, weight: Floats) -> SnowPlane:
        h = self.h
        rows = self.window.rows
        offsets = rows.position - h.position[:, :1] - h.path[..., :HEADING]
        offsets[..., 2] -= rows.lift
        snow = snow_plane(offsets, weight, 0.0 if self.window.navigated else rows.position_var[:, 1])
        h.drop = snow.height
        h.slope = snow.slope
        h.buried = snow.buried
        return snow

    def volume_gradient(self, field_dof: Floats) -> Floats:
        """(k, p): what the path's determinant adds to the gradient of the evidence.

        A smaller scene has smaller errors in metres, so the joint maximum shrinks it. The marginal one does
        not: each of the (k, n) coordinates that the field determines spreads with the cube root of its scale.
        """
        push = np.zeros_like(self.prior.sigma)
        if not self.window.navigated:
            return push
        moment = self.h.moment[:, 0]
        by_moment = moment / dot(moment, moment)[:, None]
        push[:, self.prior.columns[Unknowns.moment]] = by_moment * field_dof.sum(axis=1, keepdims=True) / 3
        response = self.prior.columns[Unknowns.response]
        push[:, response] = np.einsum("kn,knp->kp", field_dof / 3, self.field.log_strength_by(response))
        return push
