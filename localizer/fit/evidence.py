"""How probable an explanation of the points is.

An explanation is a dipole, a wiring of the channels, and the points that it keeps. Its evidence is the
likelihood with position, moment and scatter integrated out (Laplace's method), times its prior. One number
then decides between rival positions, setting a point aside, and blaming the wiring.
"""

import math
from typing import NamedTuple

import numpy as np

from avaloc.arrays import Array, Bools, Floats
from avaloc.dipole import WAVENUMBER
from avaloc.localizer.fit import model
from avaloc.localizer.fit.data import Data
from avaloc.localizer.fit.model import apply, dot

# Priors, against an explanation that keeps every point, as wired, under the snow.
WRONG_POINT_ODDS = 0.01
WRONG_WIRING_ODDS = 1e-3
ABOVE_SNOW_ODDS = 1e-4

LEAST_MISFIT = 0.005  # added once to the residuals: a closer fit is luck, not precision
GROSS_ERROR = 0.05  # of |B|; no point within this is called wrong
_LOST = 0.3  # of |B|
_JAMMED = 0.01  # of |B|
_NEAR_M = 5.0  # beyond this from the points, each doubling of the distance is as likely as the last
_ROUGHNESS_M = 0.2
_SLOPE = 0.6  # standard deviation of the snow's gradient, where the points do not show it
_BENDING = 0.1  # how far the snow leaves its plane, per metre


class Guesses(NamedTuple):
    position: Floats  # (k, 3)
    moment: Floats  # (k, 3)
    wiring: Array  # (k,) into WIRINGS
    kept: Bools  # (k, n)

    def take(self, which: Array) -> "Guesses":
        return Guesses._make(part[which] for part in self)


class Residuals:
    """Guesses set against the data."""

    def __init__(self, data: Data, guesses: Guesses) -> None:
        self.data, self.guesses = data, guesses
        self.rows = data.rows(guesses.wiring)
        self.offsets = data.positions - guesses.position[:, None]
        self.response = model.response(self.offsets, self.rows)
        self.predicted = apply(self.response, guesses.moment[:, None])
        self.power = dot(self.predicted, self.predicted)[..., None] + 1e-60
        self.range2 = dot(self.offsets, self.offsets)
        # The static field leaves out terms of relative size (kr)².
        self.known = data.noise + self.power * (WAVENUMBER**2 * self.range2[..., None]) ** 2
        signs = np.copysign(1.0, dot(data.values / (data.noise + 0.01 * self.power), self.predicted))
        self.error = data.values * signs[..., None] - self.predicted
        self.weight = guesses.kept * data.share
        # A component that is lost in known noise checks nothing, and so is no degree of freedom.
        # Nor is one that interference has made far noisier than the others: its luck would pass for scatter.
        jammed = (data.noise - data.noise.min(axis=-1, keepdims=True)) / _JAMMED**2
        self.telling = self.weight[..., None] / (1 + (self.known / _LOST**2 + jammed) / self.power)
        self.freedom = np.maximum(self.telling.sum(axis=(1, 2)) - 6, 0.5)
        self.scatter = self._scatter()
        self.variance = self.known + self.scatter[:, None, None] ** 2 * self.power
        self.whitening = np.sqrt(self.weight[..., None] / self.variance)

    def _scatter(self) -> Floats:
        """The scatter at which χ² equals its degrees of freedom, by Newton's method on 1/χ²."""
        squares = self.telling * self.error**2 / self.power
        known = self.known / self.power
        u = LEAST_MISFIT**2 / self.freedom
        for _ in range(4):
            inverse = 1 / (known + u[:, None, None])
            terms = squares * inverse
            chi2 = terms.sum(axis=(1, 2)) + LEAST_MISFIT**2 / u
            slope = (terms * inverse).sum(axis=(1, 2)) + LEAST_MISFIT**2 / u**2
            u = u + chi2 * (chi2 / self.freedom - 1) / slope
        return np.sqrt(u)

    def problems(self) -> model.Problems:
        """The data weighted as these guesses suggest, for the next refinement."""
        positions = np.broadcast_to(self.data.positions, self.offsets.shape)
        return model.Problems(
            positions, self.rows * self.whitening[..., None], self.data.values * self.whitening
        )

    def jacobian(self) -> Floats:
        """(k, 3n, 6), whitened, by position and by the moment's relative change."""
        moment = self.guesses.moment
        size = np.sqrt(dot(moment, moment))[:, None, None, None]
        parts = np.concatenate(
            [model.gradient(self.offsets, self.rows, moment), self.response * size], axis=-1
        )
        return (parts * self.whitening[..., None]).reshape(len(moment), -1, 6)

    def wrong_point_density(self) -> Floats:
        """(k, n): log density of a wrong vector, which has any direction and a Cauchy log size."""
        size2 = dot(self.data.values, self.data.values)
        spread = np.log(size2 / self.power[..., 0]) / 2
        return np.log(WRONG_POINT_ODDS / (2 * np.pi**2 * (1 + spread**2))) - 1.5 * np.log(size2)

    def plausible(self, scatter: Floats) -> Bools:
        """(k, n): the points that are more likely right than wrong, given this much scatter."""
        variance = self.known + scatter[:, None, None] ** 2 * self.power
        density = -0.5 * (self.error**2 / variance + np.log(2 * np.pi * variance)).sum(axis=-1)
        return (density > self.wrong_point_density()) | (self.misfit() < GROSS_ERROR)

    def misfit(self) -> Floats:
        """(k, n): each point's error as a fraction of the predicted field."""
        return np.sqrt(dot(self.error, self.error) / self.power[..., 0])

    def evidence(self) -> tuple[Floats, Floats]:
        """Log evidence (k,), and the information matrix (k, 6, 6) that it rests on."""
        jacobian = self.jacobian()
        information = jacobian.transpose(0, 2, 1) @ jacobian
        # However little the data say, the posterior is no wider than the prior.
        reach2 = self.range2.min(axis=1) + _NEAR_M**2
        bounded = (
            model.regular(information) + np.eye(6) / np.where(np.arange(6) < 3, reach2[:, None], 1)[:, None]
        )
        half = self.freedom / 2
        total = np.array([math.lgamma(h) for h in half]) - half * np.log(2 * np.pi * half)
        total -= 0.5 * (np.linalg.slogdet(bounded)[1] + dot(self.weight, np.log(self.variance).sum(axis=-1)))
        lost = (self.weight[..., None] - self.telling) * (self.error**2 / self.variance + np.log(2 * np.pi))
        total -= 0.5 * lost.sum(axis=(1, 2))
        total += dot(self.data.share - self.weight, self.wrong_point_density())
        total += np.log(ABOVE_SNOW_ODDS + self.buried()) - 1.5 * np.log(reach2)
        return total + np.log(WRONG_WIRING_ODDS) * (self.guesses.wiring > 0), information

    def buried(self) -> Floats:
        """(k,): the chance that each guess lies under the snow, which the kept points' plane stands for."""
        middle, slope, slope_cov, rough2 = snow_plane(self.offsets, self.weight)  # as seen from the guess
        aside = middle[:, :2]
        depth = middle[:, 2] - dot(slope, aside)
        variance = rough2 + dot(aside, apply(slope_cov, aside) + _BENDING**2 * aside)
        return np.array([0.5 * math.erfc(-score) for score in depth / np.sqrt(2 * variance)])


def snow_plane(positions: Floats, weight: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Through (k, n, 3) points: a point on it, its slope, the slope's covariance, and its roughness²."""
    total = weight.sum(axis=1)
    middle = (weight[..., None] * positions).sum(axis=1) / total[:, None]
    around = positions - middle[:, None]
    spread = (weight[..., None] * around).transpose(0, 2, 1) @ around
    inverse = np.linalg.inv(model.regular(spread[:, :2, :2]) + np.eye(2) * (_ROUGHNESS_M / _SLOPE) ** 2)
    slope = apply(inverse, spread[:, :2, 2])
    uneven = np.abs(spread[:, 2, 2] - dot(slope, spread[:, :2, 2])) / total
    return middle, slope, _ROUGHNESS_M**2 * inverse, uneven + _ROUGHNESS_M**2
