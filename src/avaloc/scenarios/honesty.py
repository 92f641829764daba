"""Measured points with awkward geometry, or with faults."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from avaloc.localizer.estimation import Points, fit

from ..arrays import Floats
from ..frames import antenna_to_world
from ..records import Fix
from .burials import Burial, direction, measure, ring


def _usual(rng: Generator, positions: ArrayLike, beacon: ArrayLike | None = None) -> Burial:
    """Unless given, 0.5 to 3 m deep and up to 1 m off centre. Errors are 0.5 to 8 %."""
    if beacon is None:
        beacon = (*rng.uniform(-1, 1, 2), -rng.uniform(0.5, 3))
    return measure(rng, positions, beacon, np.exp(rng.uniform(np.log(0.005), np.log(0.08))))


def _scattered(rng: Generator, count: int, side: float = 6.0) -> Floats:
    return np.column_stack([rng.uniform(-side / 2, side / 2, (count, 2)), rng.uniform(-0.1, 0.1, count)])


def _line(rng: Generator) -> Burial:
    return _usual(rng, np.linspace(-3, 3, 5)[:, None] * (1, 0, 0))


def _calibrated_line(rng: Generator) -> tuple[Burial, Points]:
    burial = _line(rng)
    return burial, Points.of(burial.positions, burial.b, calibrated=True)


def _through(response: ArrayLike, scene: Callable[[Generator], Burial]) -> Callable[[Generator], Burial]:
    def spoilt(rng: Generator) -> Burial:
        burial = scene(rng)
        burial.b = burial.b @ np.transpose(response)
        return burial

    return spoilt


def _five(rng: Generator) -> Burial:
    return _usual(rng, ring(rng))


def _repeated(rng: Generator) -> Burial:
    burial = _usual(rng, ring(rng, 3))
    burial.positions, burial.b = np.tile(burial.positions, (3, 1)), np.tile(burial.b, (3, 1))
    return burial


def _outside(rng: Generator) -> Burial:
    angle = rng.uniform(0, 2 * np.pi)
    aside = rng.uniform(3, 10) * np.array([np.cos(angle), np.sin(angle)])
    return _usual(rng, ring(rng, 5, 2.0), (*aside, -rng.uniform(0.5, 3)))


def _slope(rng: Generator) -> Burial:
    gradient = np.tan(np.radians(40))
    positions = ring(rng)
    positions[:, 2] += gradient * positions[:, 1]
    x, y = rng.uniform(-2, 2), rng.uniform(-2, 5)
    return _usual(rng, positions, (x, y, gradient * y - rng.uniform(0.5, 2)))


def _wrong_vectors(count: int, wrong: int) -> Callable[[Generator], Burial]:
    def scene(rng: Generator) -> Burial:
        burial = _usual(rng, ring(rng, count) if count < 8 else _scattered(rng, count))
        for i in rng.choice(count, wrong, replace=False):
            burial.b[i] = direction(rng) * np.linalg.norm(burial.b[i]) * 10 ** rng.uniform(-1, 1)
        return burial

    return scene


def _wrong_place(rng: Generator) -> Burial:
    burial = _usual(rng, ring(rng))
    burial.positions[0, rng.integers(2)] += rng.choice([-10, -2, -1, 1, 2, 10])
    return burial


def _miswired(count: int, level: bool = False) -> Callable[[Generator], Burial]:
    def scene(rng: Generator) -> Burial:
        burial = _usual(rng, ring(rng, count) * (1, 1, not level))
        if rng.integers(2):
            burial.b[:, rng.integers(3)] *= -1
        else:
            pair = rng.choice(3, 2, replace=False)
            burial.b[:, pair] = burial.b[:, pair[::-1]]
        return burial

    return scene


def _dead_channel(rng: Generator) -> Burial:
    burial = _usual(rng, ring(rng))
    burial.b[:, rng.integers(3)] *= 1e-3
    return burial


def _uniform(rng: Generator) -> Burial:
    burial = _usual(rng, ring(rng) * (1, 1, 0))
    burial.b = 1e-10 * ((0, 0, 1) + burial.p * rng.normal(size=(5, 3)))
    return burial


def _two_beacons(rng: Generator) -> Burial:
    burial = _usual(rng, _scattered(rng, 12))
    burial.b[7:] = _usual(rng, burial.positions, (4, 0, -1)).b[7:]
    return burial


def _uncalibrated(count: int) -> Callable[[Generator], Burial]:
    def scene(rng: Generator) -> Burial:
        burial = measure(rng, _scattered(rng, count), (0, 0, -rng.uniform(0.5, 3)), 0.005)
        burial.b = burial.b @ (np.eye(3) + 0.04 * rng.normal(size=(3, 3)))
        return burial

    return scene


def _no_dipole(count: int) -> Callable[[Generator], Burial]:
    def scene(rng: Generator) -> Burial:
        burial = _usual(rng, ring(rng, count))
        burial.b = 1e-10 * rng.normal(size=burial.b.shape)
        return burial

    return scene


def interfered(rng: Generator) -> tuple[Burial, Points]:
    """A burial and its points, with noise along one direction that is three times a typical field."""
    burial = _usual(rng, ring(rng))
    noise = direction(rng) * 3 * np.median(np.linalg.norm(burial.b, axis=1))
    burial.b += rng.normal(size=(5, 1)) * noise
    return burial, Points.of(burial.positions, burial.b, b_cov=np.outer(noise, noise))


SCENES: dict[str, Callable[[Generator], Burial | tuple[Burial, Points]]] = {
    "Five points": _five,
    "Five points anywhere": lambda rng: _usual(rng, _scattered(rng, 5)),
    "Four points": lambda rng: _usual(rng, ring(rng, 4)),
    "Three points": lambda rng: _usual(rng, ring(rng, 3)),
    "Three points, each entered three times": _repeated,
    "Twelve points": lambda rng: _usual(rng, _scattered(rng, 12)),
    "Five points on a line": _line,
    "Five points on a line, calibrated": _calibrated_line,
    "Five points on a line, channel 2 reversed": _through(np.diag([1, -1, 1]), _line),
    "Five points within 0.5 m": lambda rng: _usual(rng, _scattered(rng, 5, 0.5)),
    "Beacon 3 to 10 m from a 4 m ring": _outside,
    "40° slope": _slope,
    "6 m deep": lambda rng: _usual(rng, ring(rng), (0, 0, -6)),
    "Noise 3·B along one direction": interfered,
    "One wrong vector of four": _wrong_vectors(4, 1),
    "One wrong vector of five": _wrong_vectors(5, 1),
    "Two wrong vectors of five": _wrong_vectors(5, 2),
    "One wrong vector of seven": _wrong_vectors(7, 1),
    "Four wrong vectors of twenty": _wrong_vectors(20, 4),
    "One coordinate 1 to 10 m off": _wrong_place,
    "Miswired, five points": _miswired(5),
    "Miswired, five level points": _miswired(5, level=True),
    "Miswired, three points": _miswired(3),
    "Compass 15° off, five points": _through(antenna_to_world(-15), _five),
    "Gains 20 % off, five points": _through(np.diag([1.2, 0.8, 1]), _five),
    "One channel dead": _dead_channel,
    "Five of twelve points from another beacon": _two_beacons,
    "The same vector everywhere": _uniform,
    "Antenna 4 % off, five points": _uncalibrated(5),
    "Antenna 4 % off, thirty points": _uncalibrated(30),
    "Random vectors, three points": _no_dipole(3),
    "Random vectors, five points": _no_dipole(5),
}


def run(name: str, trials: int) -> tuple[list[Fix], Floats]:
    """The fixes of a scene, and for each its horizontal miss."""
    rng = np.random.default_rng(list(name.encode()))
    fixes, misses = [], []
    for _ in range(trials):
        scene = SCENES[name](rng)
        burial, points = scene if isinstance(scene, tuple) else (scene, scene.points)
        fixes.append(fit(points))
        misses.append(burial.miss(fixes[-1]))
    return fixes, np.array(misses)
