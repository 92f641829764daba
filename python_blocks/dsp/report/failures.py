"""Stretches of signal on which the detector failed: their count, and what a bug report needs."""

import collections
import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from avaloc.arrays import Complexes
from avaloc.records import Note
from avaloc.troubles import Trouble

_KEPT_TICKS = 60  # 12 s, in which a replay learns the noise and the beacons much as the run had

log = logging.getLogger(__name__)


class Failure(NamedTuple):
    error: Exception
    samples: Complexes  # the baseband that led up to it


class FailureLog:
    """Lasts for a run. `save` may store a failure, and returns where."""

    def __init__(self, save: Callable[[Failure], str] = lambda failure: "") -> None:
        self._save = save
        self._heard: collections.deque[Complexes] = collections.deque(maxlen=_KEPT_TICKS)
        self.count = 0
        self._seconds = 0.0
        self._path = ""

    def hear(self, samples: Complexes) -> None:
        self._heard.append(samples)

    def forget_samples(self) -> None:
        self._heard.clear()

    def add(self, error: Exception, seconds: float) -> None:
        log.debug("the detector failed, and goes on", exc_info=error)
        self.count += 1
        self._seconds += seconds
        self._path = self._save(Failure(error, np.concatenate(self._heard, axis=1))) or self._path

    def troubles(self) -> list[Note]:
        if not self.count:
            return []
        return [Trouble.FIT_FAILED(count=self.count, seconds=self._seconds, path=self._path)]
