"""Runs the session on a worker thread, so that a slow fit delays neither the heartbeat nor the page."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import TypeVar

from avaloc.records import Guidance, Pose
from avaloc.settings import Settings

from .checkpoint import Bookmark, freeze
from .entries import Damage, Entry
from .session import Latest, Session
from .views import Findings

IDLE_S = 0.02
BATCH_S = 0.25  # with a backlog, findings are made afresh this often
CHECKPOINT_S = 0.7  # of computing, which is then the most that a restart has to repeat

T = TypeVar("T")
Booked = tuple[Entry | Damage | None, Bookmark | None]  # with no bookmark while the journal lags behind


class SolverWorker:
    def __init__(self, settings: Settings, on_findings: Callable[[Findings], None]) -> None:
        self.findings = Findings()
        self.guidance: dict[str, Guidance] = {}
        self.tracks: list[list[Pose]] = []
        self.antennas: dict[str, Pose] = {}  # where each receiver is now, in the frame of the fixes
        self.heard: dict[str, float] = {}  # when each beacon last was, unless that was before this start
        self.found = -float("inf")  # when a beacon last joined the search
        self.frozen: tuple[Bookmark, bytes] | None = None  # a checkpoint, for the service to take and save
        self.error = ""  # why the above are out of date
        self.submitted = self.settled = 0  # entries given, and those that `findings` reflects
        self._settings, self._on_findings = settings, on_findings
        self._session = Session(settings)
        self._past: Iterator[Booked] | None = None
        self._queue: deque[tuple[float, Booked]] = deque()
        self._applied = self._recalled = 0
        self._spent_s = 0.0  # since the last checkpoint
        self._whereabouts: dict[str, Latest] = {}
        self._guided: dict[str, Latest] = {}
        self._busy_since: float | None = None  # arrival of the oldest input that is not in `findings`
        self._lock = asyncio.Lock()

    def recall(self, session: Session | None, entries: Iterator[Booked], count: int) -> None:
        """Go on from a checkpoint, if any, with the journal's entries. Nothing is shown until all are in."""
        self._session = session or self._session
        self._past, self.submitted, self._recalled = entries, count, count

    def submit(self, entry: Entry | None, bookmark: Bookmark | None = None) -> None:
        """None begins a new search."""
        self._queue.append((time.monotonic(), (entry, bookmark)))
        self.submitted += 1

    def follow(self, whereabouts: dict[str, Latest]) -> None:
        self._whereabouts = whereabouts

    @property
    def recalling(self) -> bool:
        return self._past is not None

    @property
    def backlog(self) -> int:
        return self.submitted - self._applied

    @property
    def delay_s(self) -> float:
        return 0.0 if self._busy_since is None else time.monotonic() - self._busy_since

    async def settle(self) -> None:
        """Wait until `findings` reflects everything submitted so far."""
        ticket = self.submitted
        while self.settled < ticket:
            await asyncio.sleep(IDLE_S)

    async def ask(self, question: Callable[[Session], T]) -> T:
        async with self._lock:
            return await asyncio.to_thread(question, self._session)

    async def run(self) -> None:
        while True:
            if self.recalling or self._queue or self._whereabouts != self._guided:
                self._busy_since = self._queue[0][0] if self._queue else time.monotonic()
                async with self._lock:
                    await asyncio.to_thread(self._step, self._whereabouts)
            else:
                self._busy_since = None
                await asyncio.sleep(IDLE_S)

    def _step(self, whereabouts: dict[str, Latest]) -> None:
        deadline = time.monotonic() + BATCH_S
        for booked in self._past or ():
            self._apply(*booked)
            if time.monotonic() > deadline:
                return
        self._applied = max(self._applied, self._recalled)  # the file may have been put aside meanwhile
        while self._queue and time.monotonic() < deadline and not self.recalling:
            self._apply(*self._queue.popleft()[1])
        try:
            self._publish(whereabouts)
            self.error = ""
        except Exception as error:  # the next pulse may mend it, and meanwhile the page says so
            self.error = f"{type(error).__name__}: {error}"
        self._on_findings(self.findings)
        self._past, self._guided, self.settled = None, whereabouts, self._applied

    def _publish(self, whereabouts: dict[str, Latest]) -> None:
        session, is_news = self._session, self.settled < self._applied or self.error or self.recalling
        findings = session.findings() if is_news else self.findings
        guidance = {name: session.guidance(name, latest, findings) for name, latest in whereabouts.items()}
        if not self.recalling:
            self._time(findings)
        self.findings, self.guidance, self.tracks = findings, guidance, session.tracks.copy()
        antennas = {name: session.antenna(name, latest) for name, latest in whereabouts.items()}
        self.antennas = {name: antenna for name, antenna in antennas.items() if antenna}

    def _time(self, findings: Findings) -> None:
        now, counts = time.monotonic(), {beacon.beacon: beacon.pulses for beacon in self.findings.beacons}
        fresh = {b.beacon: now for b in findings.beacons if b.pulses != counts.get(b.beacon)}
        if any(
            name not in counts or name in self.findings.earlier for name in fresh.keys() & findings.hearings
        ):
            self.found = now
        self.heard = {
            b.beacon: self.heard[b.beacon] for b in findings.beacons if b.beacon in self.heard
        } | fresh

    def _apply(self, entry: Entry | Damage | None, bookmark: Bookmark | None) -> None:
        began = time.thread_time()
        if entry is None:
            self._session, self.frozen = Session(self._settings), None
            self.findings = Findings()  # or a new victim 1 would pass for the last
        else:
            self._session.apply(entry)
        self._applied += 1
        self._spent_s += time.thread_time() - began
        if bookmark and self._spent_s > CHECKPOINT_S:
            self.frozen, self._spent_s = freeze(self._session, bookmark), 0.0
