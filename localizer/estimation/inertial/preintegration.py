"""An IMU's steps, and their preintegration between two moments (Lupton and Sukkarieh; Forster and others)."""

import copy
import math

import numpy as np

from avaloc.arrays import Floats, apply, cross_matrix
from avaloc.frames import rotation
from avaloc.records import IMU_STEP_S, Increments

from ..record_array import Member, RecordArray

GRAVITY = np.array([0.0, 0.0, -9.807])  # within 0.03 m/s² anywhere, which the bias takes up
# The accelerometer's bias, the gyro's, and what the gyro adds to each axis of a turn about the upright one.
# That last part of its scale and cross-axis errors matters, since a searcher turns far more than tilts.
# Last comes what the stated lever arm lacks, which is as constant as a bias.
BIASES = 12
GYRO = slice(3, 6)
LEVER_ARM = slice(9, 12)
MAX_LINK_S = 15.0  # beyond this, a cheap IMU says nothing of the place


class PreintegratedImu(RecordArray):
    """From one observation to the next, in the antenna's axes at the first, and without gravity."""

    __slots__ = ()
    duration = Member()  # zero where the IMU does not span it
    bias = Member(3)  # of the gyro, as taken off
    rotation = Member(3, 3)
    turn = Member(3, 6)  # its derivatives by the gyro's `BIASES`
    # Each is the change itself, then its derivatives by all the `BIASES`.
    velocity = Member(3, 1 + BIASES)
    position = Member(3, 1 + BIASES)


_MEMORY = round(90 / IMU_STEP_S)  # steps


class ImuSteps:
    """The latest ones of a run. NaN stands for those that never came."""

    def __init__(self) -> None:
        self._first, self._steps = 0, np.empty((0, 6))
        self._lever_arm = np.zeros(3)

    def __bool__(self) -> bool:
        return len(self._steps) > 0

    @property
    def stop(self) -> int:
        """The number of the step after the last."""
        return self._first + len(self._steps)

    def extended(self, news: Increments | None) -> "ImuSteps":
        if news is None or not news.steps:
            return self
        grown, stop = ImuSteps(), news.first + len(news.steps)
        if self and self.stop - _MEMORY < news.first < self.stop + _MEMORY:
            stop = max(stop, self.stop)
        grown._first, grown._steps = stop - _MEMORY, self.between(stop - _MEMORY, stop)
        grown._steps[news.first - grown._first :][: len(news.steps)] = news.steps
        grown._lever_arm = np.array(news.lever_arm)
        return grown

    def filled_from(self, other: "ImuSteps") -> "ImuSteps":
        filled = copy.copy(self)
        filled._steps = np.where(np.isnan(self._steps), other.between(self._first, self.stop), self._steps)
        return filled

    def between(self, first: int, stop: int) -> Floats:
        steps = np.full((stop - first, 6), np.nan)
        low, high = max(first, self._first), min(stop, self.stop)
        if low < high:
            steps[low - first : high - first] = self._steps[low - self._first : high - self._first]
        return steps

    def attitudes(self, gyro_bias: Floats) -> tuple[int, Floats]:
        """The first step of the latest unbroken run, and the turn from there to each step's start."""
        start = int(np.flatnonzero(np.append(True, np.isnan(self._steps[:, 0])))[-1])
        return self._first + start, _running_product(
            rotation(self._steps[start:, :3] - gyro_bias * IMU_STEP_S)
        )

    def rate(self, t: float) -> Floats:
        """The angular rate about that time; zero where it is not known."""
        step = round(t / IMU_STEP_S)
        return np.nan_to_num(self.between(step - 1, step + 1)[:, :3].mean(axis=0)) / IMU_STEP_S

    def link(self, start_s: float, stop_s: float, gyro_bias: Floats) -> PreintegratedImu:
        """One alone."""
        link = PreintegratedImu.zeros(())
        start, stop = start_s / IMU_STEP_S, stop_s / IMU_STEP_S
        if not 1e-3 < stop - start < MAX_LINK_S / IMU_STEP_S:
            return link
        first, last = math.floor(start + 1e-6), math.ceil(stop - 1e-6)
        if np.isnan(steps := self.between(first, last)).any():
            return link
        share = np.diff(np.clip(np.arange(first, last + 1), start, stop))[:, None]
        turns = (steps[:, :3] - gyro_bias * IMU_STEP_S) * share
        # A step's velocity holds half of its raw turn, where it should hold half of this one.
        gains = share * (steps[:, 3:] + apply(cross_matrix(turns - steps[:, :3]), steps[:, 3:]) / 2)
        attitudes = _running_product(rotation(turns))
        seconds = share[..., None] * IMU_STEP_S
        by_bias = -(attitudes[:-1] + attitudes[1:]) / 2 * seconds
        by_gyro = np.concatenate([by_bias, by_bias * turns[:, 2, None, None] / seconds], axis=-1)
        drift, gains = by_gyro.cumsum(axis=0), apply(attitudes[:-1], gains)
        terms = np.concatenate([gains[..., None], by_bias, -cross_matrix(gains) @ (drift - by_gyro / 2)], -1)
        velocity = terms.cumsum(axis=0)
        link.duration, link.bias = stop_s - start_s, gyro_bias
        link.rotation, link.turn, link.velocity[:, :10] = attitudes[-1], drift[-1], velocity[-1]
        link.position[:, :10] = ((velocity - terms / 2) * seconds).sum(axis=0)
        swing = attitudes[-1] - np.eye(3)
        link.position[:, 0] += swing @ self._lever_arm
        link.position[:, 1:][:, LEVER_ARM] = swing
        return link


def increments(link: PreintegratedImu, biases: Floats) -> tuple[Floats, Floats, Floats]:
    """The link's rotation, velocity and position, given the `BIASES`."""
    terms = np.concatenate([np.ones_like(biases[..., :1]), biases], axis=-1)
    terms[..., 1:][..., GYRO] -= link.bias
    turned = rotation(apply(link.turn, terms[..., 4:10])) @ link.rotation
    return turned, apply(link.velocity, terms), apply(link.position, terms)


def propagated(
    link: PreintegratedImu, attitude: Floats, velocity: Floats, biases: Floats
) -> tuple[Floats, Floats, Floats]:
    """The attitude and the velocity at the link's end, and the way there, in the world frame."""
    turned, gained, moved = increments(link, biases)
    seconds = link.duration[..., None]
    way = (velocity + GRAVITY * seconds / 2) * seconds + apply(attitude, moved)
    return attitude @ turned, velocity + GRAVITY * seconds + apply(attitude, gained), way


def _running_product(matrices: Floats) -> Floats:
    """The identity, then the product of the first one, two and so on, by doubling."""
    products, span = np.concatenate([np.eye(3)[None], matrices]), 1
    while span < len(matrices):
        products[span:] = products[:-span] @ products[span:]
        span *= 2
    return products
