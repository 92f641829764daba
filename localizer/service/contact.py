"""What is known of a receiver from the arrival of its messages."""

from dataclasses import dataclass

from avaloc.records import Status

SILENCE_S = 2.0  # four missed heartbeats, which leaves a second to tell the operator


@dataclass
class Contact:
    """One receiver as last heard. Times are monotonic."""

    heard: float
    run: str
    former_run: str | None = None
    doubled: float | None = None  # when it last went back to that run: two receivers share the name
    status: Status | None = None  # a foreign publisher may send none
    pulsed: float | None = None
    t: float = 0.0  # the signal time that it has reached

    def state(self, now: float) -> str:
        reported = self.status.state if self.status else "ok"
        ended = reported in ("finished", "failed")
        return "silent" if now - self.heard > SILENCE_S and not ended else reported
