"""Burials measured at a few points. The fields are magpylib's, not ours, so this needs the `test` extra."""

from dataclasses import dataclass

import magpylib
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from avaloc.localizer.estimation import Points

from ..arrays import Floats
from ..records import Fix

MOMENT_AM2 = 0.01
JITTER_M = 0.3  # the paper gives no size


def field(positions: ArrayLike, beacon: ArrayLike, moment: ArrayLike) -> Floats:
    offsets = np.asarray(positions, dtype=float) - beacon
    return magpylib.mu_0 * magpylib.core.dipole_Hfield(offsets, np.broadcast_to(moment, offsets.shape))


def direction(rng: Generator) -> Floats:
    vector = rng.normal(size=3)
    return vector / np.linalg.norm(vector)


def ring(rng: Generator, count: int = 5, radius: float = 3.0) -> Floats:
    """The paper's points: a regular polygon around the origin, jittered along all three axes."""
    angle = 2 * np.pi * (np.arange(count) / count + rng.uniform())
    corners = radius * np.column_stack([np.cos(angle), np.sin(angle), np.zeros(count)])
    return corners + rng.uniform(-JITTER_M, JITTER_M, (count, 3))


@dataclass
class Burial:
    beacon: np.ndarray
    moment: np.ndarray
    positions: np.ndarray
    b: np.ndarray
    p: float

    @property
    def points(self) -> Points:
        return Points.of(self.positions, self.b)

    def error(self, fix: Fix) -> Floats:
        return np.array([fix.x, fix.y, fix.z]) - self.beacon

    def miss(self, fix: Fix) -> float:
        return float(np.hypot(*self.error(fix)[:2]))

    def bound(self) -> Floats:
        """The Cramér-Rao covariance of the position, by central differences of magpylib's field.

        It grants a known p and known signs, and counts what the noise's size tells of |B|.
        """
        true = field(self.positions, self.beacon, self.moment)
        strength = np.linalg.norm(true, axis=1, keepdims=True)
        slopes = []
        for step in 1e-5 * np.eye(6):
            ahead, behind = (
                field(self.positions, self.beacon + s[:3], self.moment + s[3:] * MOMENT_AM2)
                for s in (step, -step)
            )
            slopes.append((ahead - behind) / 2e-5 / strength)
        mean = np.reshape(slopes, (6, -1))
        size = (np.array(slopes) * true / strength).sum(axis=2)
        return np.linalg.inv(mean @ mean.T / self.p**2 + 6 * size @ size.T)[:3, :3]


def measure(rng: Generator, positions: ArrayLike, beacon: ArrayLike, p: float) -> Burial:
    """A beacon at any angle, read with random signs and an error of p·|B| on each component."""
    beacon, moment = np.asarray(beacon, dtype=float), MOMENT_AM2 * direction(rng)
    b = field(positions, beacon, moment)
    b += p * np.linalg.norm(b, axis=1, keepdims=True) * rng.normal(size=b.shape)
    return Burial(beacon, moment, np.array(positions, dtype=float), b * rng.choice([-1, 1], (len(b), 1)), p)


def pentagon(rng: Generator, depth: float, p: float) -> Burial:
    """The paper's simulation."""
    return measure(rng, ring(rng), (0, 0, -depth), p)
