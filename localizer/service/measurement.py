"""Listening at one tape-measured point."""

import asyncio
import math
import time

from msgspec.structs import replace

from avaloc.records import Pulse

from .entries import MAX_POINT_PULSES, Measure, Point, Refused
from .link import SILENCE_S, LinkState
from .views import Measuring

CHECK_S = 0.05


class PointListener:
    """A point is withdrawn for silence only if the receiver was listening throughout."""

    def __init__(self, name: str, receiver: str, link: LinkState, duration_s: float) -> None:
        self.name = name
        self._receiver, self._link, self._run = receiver, link, link.run
        self._began, self._duration_s = time.monotonic(), duration_s
        self._pulses: list[Pulse] = []
        # Pulses from before the press are still on their way, and the antenna was then being placed.
        self._from_t = link.t + min(self._began - link.heard, SILENCE_S) if link.status else -math.inf

    def offer(self, pulse: Pulse) -> None:
        if (
            pulse.receiver == self._receiver
            and pulse.t >= self._from_t
            and len(self._pulses) < MAX_POINT_PULSES
        ):
            self._pulses.append(replace(pulse, pose=None))

    def progress(self) -> Measuring:
        done = (time.monotonic() - self._began) / self._duration_s
        return Measuring(self.name, min(done, 1.0), len(self._pulses))

    async def result(self, request: Measure, tape: int) -> Point:
        """Raises Refused."""
        link, end = self._link, self._began + self._duration_s
        # Only a heartbeat from after the end shows that it listened to the end.
        while (link.heard if link.status else time.monotonic()) < end:
            if link.status and link.state(time.monotonic()) != "ok":
                raise Refused("interrupted")
            await asyncio.sleep(CHECK_S)
        if link.run != self._run or (link.status and link.status.state != "ok"):
            raise Refused("interrupted")
        if not self._pulses and link.is_deaf:
            raise Refused("interrupted")
        if not self._pulses and link.status is None:
            raise Refused("unheard", name=self._receiver)
        return Point(
            at=time.time(),
            name=self.name,
            pose=request.pose,
            pulses=self._pulses,
            tape=tape,
            height=request.height,
        )
