"""What is known of a receiver from the arrival of its messages."""

import math
import time
from dataclasses import dataclass

from msgspec.structs import replace

from avaloc.records import SIMULATOR, Motion, Pose, Pulse, Status
from avaloc.troubles import Trouble

from .entries import Gap

SILENCE_S = 2.0  # four missed heartbeats, which leaves a second to tell the operator
ENDED = ("finished", "stopped", "failed")  # states after which silence is expected


@dataclass
class LinkState:
    """One receiver as last heard. Times are monotonic."""

    heard: float = 0.0
    status: Status | None = None  # a foreign publisher may send none
    t: float = 0.0  # the signal time that it has reached
    pulsed: float | None = None
    late: float = -math.inf  # when it was last known to be behind
    worked: float | None = None  # when it was last known to be listening
    run: str = ""  # and in which run
    former_run: str | None = None
    doubled: float | None = None  # when it last went back to that run: two receivers share the name
    gap: Gap | None = None  # the last one
    returned: float = 0.0  # from it

    def hear(self, record: Pulse | Status, now: float) -> Gap | None:
        """Take a message. If it ends a time in which the receiver was not listening, that is the result."""
        had_heartbeat, self.heard = self.status is not None, now
        if self._is_behind and record.run == self.run:
            self.late = now
        if isinstance(record, Status):
            is_simulated = record.source == SIMULATOR  # all that the first release said of it
            self.status, self.t = replace(record, staged=SIMULATOR) if is_simulated else record, record.t
            if record.state != "ok":
                return None
        else:
            if self.status and self.status.run not in ("", record.run) and record.run != self.former_run:
                self.status = None  # it was the last run's
            self.pulsed = now
            self.t = max(record.t + record.duration, self.status.t if self.status else 0.0)
            if self._is_behind:
                return None
        worked, self.worked = self.worked, now
        if record.run == self.former_run:
            self.doubled = now
            return None
        restarted = worked is not None and record.run != self.run
        if restarted:
            self.former_run, self.pulsed = self.run, now if isinstance(record, Pulse) else None
        self.run = record.run
        if worked is not None and (restarted or (had_heartbeat and now - worked > SILENCE_S)):
            self.gap = Gap(
                at=time.time(), receiver=record.receiver, duration=now - worked, restarted=restarted
            )
            self.returned = now
            return self.gap
        return None

    def state(self, now: float) -> str:
        reported = self.status.state if self.status else "ok"
        return "silent" if now - self.heard > SILENCE_S and reported not in ENDED else reported

    @property
    def _is_behind(self) -> bool:
        return self.status is not None and self.status.state == "behind"

    @property
    def present_t(self) -> float:
        """The signal time that its antenna has reached."""
        return self.t + self.status.lag_s if self.status and self._is_behind else self.t

    def is_pulsing(self, now: float, within_s: float) -> bool:
        """Whether it has sent a pulse of late that was not old already."""
        return self.pulsed is not None and self.pulsed > self.late and now - self.pulsed <= within_s

    def warns_of(self, *codes: Trouble) -> bool:
        return self.status is not None and any(note.code in codes for note in self.status.warning_codes)

    @property
    def is_deaf(self) -> bool:
        return self.warns_of(Trouble.DEAD_ANTENNA, Trouble.SILENT)

    @property
    def pose(self) -> Pose | None:
        """Where the antenna is now, if the heartbeat says."""
        status = self.status
        return status.pose if status and status.pose_state not in ("missing", "stale") else None

    @property
    def motion(self) -> Motion | None:
        return self.status.motion if self.status else None
