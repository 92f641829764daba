"""How late a live stream is, and what is given up to keep that bounded.

         lag │
      SKIP_S │ ┄┄┄┄┄╱│┄┄┄┄╱│┄┄┄┄    a block that finds its input this old skips to the present
    BEHIND_S │ ┄┄┄┄╱┄│┄┄┄╱┄│┄┄┄┄    the status says `behind`
             │ ───╱  ╰──╱  ╰────
             └────────────────── time

The source tags its stream with a Schedule. Each block follows it, since any of them may be the slow one.
An unpaced file has none, and so loses nothing.
"""

import math
import time
import uuid
from typing import Any

import msgspec

from . import messages

BEHIND_S = 1.2  # batches and frames alone make a lag of up to 0.5 s
SKIP_S = 2.5  # with half the CPU that it needs, a receiver then hears two periods at a stretch
STEP_S = 0.2  # of signal, between two looks at the clock: one hop of the detector

_SETTLING_S = 1.0  # after the lag has gone, while the old pulses leave
_SKIP_TOLD_S = 5.0  # bridges the time between skips, down to a loss of an eighth
_PROCESS = uuid.uuid4().hex


class Schedule(msgspec.Struct):
    """Times are those of `time.monotonic`."""

    due: float  # when the next sample was there to be taken
    speed: float = 1.0  # seconds of signal in one of the clock
    given_up: float = 0.0  # samples that were due before this are skipped
    process: str = _PROCESS

    @property
    def lag_s(self) -> float:
        """In seconds of signal."""
        return (time.monotonic() - self.due) * self.speed

    def advance(self, seconds: float) -> None:
        self.due += seconds / self.speed

    def stale_s(self) -> float:
        """How much signal to skip now."""
        if self.due >= self.given_up and self.lag_s > SKIP_S:
            self.given_up = time.monotonic()
        return max(self.given_up - self.due, 0.0) * self.speed


def follow(known: Schedule | None, tag_value: Any, ahead_s: float) -> Schedule | None:
    """The schedule of the next sample, by a tag that lies so far ahead of it."""
    tagged = msgspec.json.decode(messages.pdu_json(tag_value), type=Schedule)
    if tagged.process != _PROCESS:
        return None  # a stock block has stored the tag, or brought it from another computer's clock
    tagged.advance(-ahead_s)
    tagged.given_up = max(tagged.given_up, known.given_up if known else 0.0)
    return tagged


class LagWatch:
    """What the heartbeat knows of it. The lag grows by the clock, so a block that is stuck shows too."""

    def __init__(self) -> None:
        self.schedule: Schedule | None = None  # the detector's
        self.idle_at = 0.0  # when the device last had nothing to give
        self.skipped_s = 0.0
        self._late_at = -math.inf
        self._skipped_at = -math.inf

    def hear(self, schedule: Schedule, skipped_s: float) -> None:
        if skipped_s > self.skipped_s:
            self._skipped_at = self._late_at = time.monotonic()
        self.schedule = schedule
        self.skipped_s = skipped_s

    @property
    def lag_s(self) -> float:
        if self.schedule is None:
            return 0.0
        return max(0.0, min(self.schedule.lag_s, time.monotonic() - self.idle_at))

    @property
    def has_just_skipped(self) -> bool:
        return time.monotonic() - self._skipped_at < _SKIP_TOLD_S

    def is_behind(self) -> bool:
        if self.lag_s > BEHIND_S:
            self._late_at = time.monotonic()
        return time.monotonic() - self._late_at < _SETTLING_S
