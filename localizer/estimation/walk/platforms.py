"""Which receivers are carried together, and so share the errors of one path. No record says it."""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from avaloc.arrays import Floats

from ...numbering import Numbering

MAX_RECEIVERS = 32

_SAME_TIME_S = 2.0  # two receivers report one pulse within this
_TOGETHER_M, _APART_M = 0.75, 3.0  # an arm's reach; and that, plus the walk between two reports
_STEP_S = (0.6, 3.0)  # between the poses whose roughness is judged: about a pulse's period
_MEMORY = 15  # steps


@dataclass
class _Rider:
    number: int
    platform: int
    time: float
    place: Floats
    steps: deque[tuple[float, Floats]] = field(default_factory=lambda: deque(maxlen=3))
    gaps: dict[int, deque[float]] = field(default_factory=dict)  # the latest distances to each other one
    roughness: float = 0.0
    count: int = 0


class Platforms:
    def __init__(self) -> None:
        self._receivers: dict[str, _Rider] = {}  # the most recently heard comes last
        self._numbers = Numbering()

    def note(self, name: str, time: float, place: Floats) -> None:
        if (receiver := self._receivers.pop(name, None)) is None:
            receiver = _Rider(number := self._numbers.take(), number, time, place)
        if len(self._receivers) == MAX_RECEIVERS:
            del self._receivers[next(iter(self._receivers))]
        receiver.time, receiver.place = time, place
        for other in self._receivers.values():
            if abs(other.time - time) < _SAME_TIME_S:
                self._compare(*sorted((receiver, other), key=lambda one: one.number))
        self._receivers[name] = receiver
        self._step(receiver)

    def platform(self, name: str) -> int:
        """Equal for receivers that ride together. −1 for one long unheard."""
        return self._receivers[name].platform if name in self._receivers else -1

    def roughness(self, name: str) -> float:
        """The mean square second difference of its track, per horizontal axis."""
        return self._receivers[name].roughness if name in self._receivers else 0.0

    def _compare(self, elder: _Rider, younger: _Rider) -> None:
        if elder.number not in younger.gaps and len(younger.gaps) == MAX_RECEIVERS:
            younger.gaps.clear()
        gaps = younger.gaps.setdefault(elder.number, deque(maxlen=6))
        gaps.append(math.dist(elder.place, younger.place))
        if min(gaps) < _TOGETHER_M and max(gaps) < _APART_M:
            younger.platform = elder.platform
        elif younger.platform == elder.platform:
            younger.platform = younger.number

    def _step(self, receiver: _Rider) -> None:
        steps = receiver.steps
        since = abs(receiver.time - steps[-1][0]) if steps else math.inf
        if since < _STEP_S[0]:
            return
        if since > _STEP_S[1]:
            steps.clear()
        steps.append((receiver.time, receiver.place[:2]))
        if len(steps) == 3 and steps[0][0] < steps[1][0] < steps[2][0]:
            (t0, first), (t1, middle), (t2, last) = steps
            departure = middle - first - (last - first) * (t1 - t0) / (t2 - t0)
            receiver.count = min(receiver.count + 1, _MEMORY)
            receiver.roughness += (
                2 * float(np.dot(departure, departure)) - receiver.roughness
            ) / receiver.count
