"""A searcher's motion in enough detail to feed an IMU: uneven steps, debris, a swaying hand and stumbles."""

import cmath
import math

import numpy as np

from ..arrays import Floats
from .avalanche import ANTENNA_HEIGHT_M, Avalanche

RATE_HZ = 100
SPEED_M_S = 1.0
TURN_DEG_S = 120.0

_LAG_S = 0.15  # of each of the two stages between wish and motion
_REACH_M = 0.4  # this far the hand moves without the body turning
_STRIDE_M, _UNEVEN = 0.6, 0.25
_STUMBLE_EVERY_M, _STUMBLE_S = 25.0, 1.2
# For right, forward, up in metres, and heading, pitch, roll in degrees:
_STEP = np.array([0.03, 0.02, 0.025, 3.0, 3.0, 3.0])  # amplitudes. Right, heading and roll take two steps
_STEPS_PER_CYCLE = np.array([2, 1, 1, 2, 1, 2])
_HAND = np.array([0.03, 0.03, 0.06, 4.0, 5.0, 4.0])  # slow wander, RMS
_STUMBLE = np.array([0.15, 0.25, 0.25, 15.0, 20.0, 15.0])  # RMS
_DEBRIS_M, _DEBRIS_WAVES_M = 0.1, (1.5, 8.0)  # RMS height, and wavelengths


class Body:
    def __init__(self, avalanche: Avalanche, random: np.random.Generator) -> None:
        self._avalanche, self._random = avalanche, random
        self.count, self.walked_m = 0, 0.0
        self.stick: tuple[float, float] | None = None  # steers in place of a course: walk and turn, each ±1
        self.roughness = 1.0  # 0 for smooth snow and a still hand
        self.speed_m_s = SPEED_M_S  # the most, along the snow
        self._lag_s = _LAG_S
        self._reach_m = _REACH_M
        self._stride_m = _STRIDE_M
        self._place, self._heading = complex(*avalanche.start), avalanche.heading
        self._velocities, self._rates = [0j, 0j], [0.0, 0.0]
        self._phase, self._stride, self._effort = 0.0, 1.0, 0.0
        self._stumbled_s, self._stumble = -math.inf, np.zeros(6)
        self._held = np.array([0, 0, 0, 0, random.uniform(-10, 30), random.uniform(-10, 10)])
        self._hand = random.uniform(0.1, 1.5, (4, 6)), random.uniform(0, 2 * math.pi, (4, 6))
        waves = 2 * math.pi / random.uniform(*_DEBRIS_WAVES_M, 6)
        self._debris = waves * np.exp(2j * math.pi * random.random(6)), random.uniform(0, 2 * math.pi, 6)

    def surface(self, place: np.ndarray) -> Floats:
        """The snow's height at complex places."""
        waves, phases = self._debris
        bumps = (
            np.sin((place[..., None] * waves.conj()).real + phases).sum(axis=-1) * _DEBRIS_M / math.sqrt(3)
        )
        return np.add(self._avalanche.surface(place.real, place.imag), self.roughness * bumps)  # type: ignore[arg-type]

    def move(self, course: float, ahead_m: float, count: int) -> tuple[Floats, float]:
        """`count` rows of the antenna's x, y, z, heading, pitch, roll, and the way that is left."""
        direction, dt, states = 1j * cmath.exp(-1j * math.radians(course)), 1 / RATE_HZ, []
        gradient = complex(*self._avalanche.gradient)
        pace = self.speed_m_s / math.hypot(1, (direction * gradient.conjugate()).real)
        for _ in range(count):
            off = math.remainder(course - self._heading, 360) * (ahead_m > self._reach_m)
            wish = direction * min(pace, max(ahead_m, 0) / (4 * self._lag_s)) * (abs(off) < 60)
            turning = min(max(off / (3 * self._lag_s), -TURN_DEG_S), TURN_DEG_S)
            if self.stick:
                wish = 1j * cmath.exp(-1j * math.radians(self._heading)) * SPEED_M_S * self.stick[0]
                turning = TURN_DEG_S / 2 * self.stick[1]
            (v, w), (r, s), gain = self._velocities, self._rates, dt / self._lag_s
            self._velocities = [v + (wish - v) * gain, w + (v - w) * gain]
            self._rates = [r + (turning - r) * gain, s + (r - s) * gain]
            self._place, self._heading = self._place + w * dt, self._heading + s * dt
            ahead_m -= (w * direction.conjugate()).real * dt
            way = math.hypot(abs(w), (w * gradient.conjugate()).real) * dt
            self.walked_m, self._effort = self.walked_m + way, self._effort + (way / dt - self._effort) * gain
            self._step_on(way)
            states.append((self._place, self._heading, self._phase, self._effort))
        return self._antenna(*map(np.array, zip(*states, strict=True))), ahead_m

    def _step_on(self, way: float) -> None:
        before, self._phase = self._phase, self._phase + way / (self._stride_m * self._stride)
        self.count += 1
        if int(before) != int(self._phase):
            self._stride = math.exp(self._random.normal(0, _UNEVEN))
            recovered = self.count / RATE_HZ - self._stumbled_s > _STUMBLE_S + 0.2
            if recovered and self._random.random() < _STRIDE_M / _STUMBLE_EVERY_M:
                self._stumbled_s, self._stumble = self.count / RATE_HZ, self._random.normal(0, _STUMBLE)

    def _antenna(self, place: np.ndarray, heading: Floats, phase: Floats, effort: Floats) -> Floats:
        t = (self.count + np.arange(1 - len(place), 1))[:, None] / RATE_HZ
        sway = self._held + _STEP * effort[:, None] * np.sin(2 * math.pi * phase[:, None] / _STEPS_PER_CYCLE)
        sway += _HAND * np.sin(t[:, None] * self._hand[0] + self._hand[1]).sum(axis=1) / math.sqrt(2)
        sway += self._stumble * np.sin(math.pi * np.clip((t - self._stumbled_s) / _STUMBLE_S, 0, 1)) ** 4
        sway *= self.roughness
        hand = place + (sway[:, 0] + 1j * sway[:, 1]) * np.exp(-1j * np.radians(heading))
        z = self.surface(place) + ANTENNA_HEIGHT_M + sway[:, 2]
        return np.column_stack([hand.real, hand.imag, z, heading + sway[:, 3], sway[:, 4:]])
