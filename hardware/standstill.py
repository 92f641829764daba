"""Tells a device that is silent from a process that stood still, and so could not hear it."""

import math
import threading
import time
from collections import deque

_TICK_S = 0.07  # no multiple of the 0.1 s in which Linux hands out a quota
_BREAK_S = 0.2  # between two ticks. A busy interpreter delays one by a few turns of 5 ms
_TICKS = 6
_SLOW = 1.3  # their span, over what it should be. Under a quota it is 1.4 or more


class StandstillWatch(threading.Thread):
    """Times are those of `time.monotonic`."""

    def __init__(self) -> None:
        super().__init__(name="avaloc standstill", daemon=True)
        self._ticked = time.monotonic()
        self._resumed = -math.inf
        self._ending = threading.Event()

    def run(self) -> None:
        spans: deque[float] = deque(maxlen=_TICKS)
        while not self._ending.wait(_TICK_S):
            now = time.monotonic()
            spans.append(min(now - self._ticked, 2 * _TICK_S))
            if now - self._ticked > _BREAK_S or sum(spans) > _SLOW * _TICKS * _TICK_S:
                self._resumed = now
            self._ticked = now

    def end(self) -> None:
        self._ending.set()

    def awake_s(self, since: float = -math.inf) -> float:
        """For how much of the time since then the process has now run without a break."""
        now = time.monotonic()
        return 0.0 if now - self._ticked > _BREAK_S else now - max(since, self._resumed)
