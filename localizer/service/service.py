"""The running localizer: takes messages and operators' actions, journals them and keeps the state."""

import asyncio
import contextlib
import copy
import itertools
import time
from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace

from avaloc.errors import AvalocError
from avaloc.records import Pulse
from avaloc.settings import Settings

from .checkpoint import Bookmark, Checkpoint
from .entries import (
    Action,
    Choose,
    Damage,
    Entry,
    Mark,
    Measure,
    Move,
    NewSearch,
    Point,
    Refused,
    Remove,
    SelfTest,
)
from .journal import Journal, JournalReader, header, rescued
from .link import ENDED, SILENCE_S, LinkState
from .measurement import PointListener
from .self_test import SelfTestRun
from .session import Latest
from .spool import Spool
from .subscriber import Subscriber
from .views import Findings
from .worker import IDLE_S, SolverWorker

MAX_BACKLOG = 100_000  # entries; beyond it, messages wait in ZeroMQ's queue
MAX_POINTS = 200
SYNC_S = 1.0  # a power cut loses at most this much of the journal
ANSWER_S = 10.0  # an action is answered by now, even if the solver is still behind
GIVE_UP_S = 20.0  # of silence, when waiting for a receiver to finish
STARTING_S = 30.0  # for a receiver that is started after us to load GNU Radio on a small computer


class Service:
    def __init__(
        self, settings: Settings, on_findings: Callable[[Findings], None], spool: Spool | None = None
    ) -> None:
        self.settings = settings
        self.subscriber = Subscriber(settings.serve.connect or [settings.receiver.address], spool)
        self.worker = SolverWorker(settings, on_findings)
        self.journal = Journal(Path(settings.serve.journal)) if settings.serve.journal else None
        self.measurement: PointListener | None = None
        self.trials: dict[str, SelfTestRun] = {}  # each receiver's last self-test
        self.due = time.monotonic() + SILENCE_S  # until then, having no receiver is no fault
        self._checkpoint = Checkpoint(self.journal.path, settings) if self.journal else None
        self._points: dict[str, int] = {}  # their tapes; ahead of the worker's, which may lag
        self._stored: set[str] = set()  # victims whose first pulses are on the disk
        self._begun = 0  # the number of the entry that began this search

    def open(self, *, fresh: bool = False, announce: bool = True) -> list[str]:
        """Subscribe and take up the journal; returns notes for the operator.

        `fresh` puts an existing journal aside. Without `announce` this start is only recovery from a crash.
        """
        self.subscriber.open()
        self.due = time.monotonic() + (STARTING_S if self.subscriber.spool and announce else SILENCE_S)
        notes: list[str] = []
        if self.journal:
            self.journal.open()
            was_used, lacking = self.journal.used, rescued(self.journal.reserve)
            for entry in lacking if fresh else ():
                self.journal.write(entry, is_rescued=True)
            if fresh and self.journal.used:
                return [f"new search; the last one is kept as {self.begin_anew()}"]
            if was_used or lacking:
                notes = self._recall(self.journal, lacking)
            elif self.subscriber.spool and announce:
                self.subscriber.spool.clear()  # left by a search whose journal was deleted or moved
        if announce or not notes:
            self._record(start := header(self.settings))
            self._secure(start)
        return list(filter(None, notes))

    def _recall(self, journal: Journal, lacking: list[Entry]) -> list[str]:
        """What the spool holds beyond the journal is past too: it must not count as heard again."""
        session, bookmark = (self._checkpoint and self._checkpoint.load()) or (None, Bookmark())
        subscriber, spool = self.subscriber, self.subscriber.spool
        if session:
            subscriber.sequences = copy.deepcopy(session.sequences)
            self._points = {
                point.name: point.tape for tape in session.tapes.values() for point in tape.points
            }
        reader, count = JournalReader(journal.path, start=bookmark.journal), 0
        for entry in itertools.chain(reader.with_damage(), lacking):
            count += 1
            self._note(entry)
            if isinstance(entry, Pulse):
                subscriber.sequences.admit(entry)
        again = JournalReader(journal.path, start=bookmark.journal)
        stored = itertools.islice(again.with_damage(), count - len(lacking))
        booked = ((entry, Bookmark(again.offset, bookmark.spool)) for entry in stored)
        if spool:
            spool.offset = bookmark.spool
        spooled = list(subscriber.spooled())
        for number, entry in enumerate(unbooked := [*lacking, *spooled]):
            journal.write(entry, is_rescued=number < len(lacking))
        past = itertools.chain(booked, ((entry, None) for entry in unbooked))
        self.worker.recall(session, past, count + len(spooled))
        since = " after its checkpoint" if session else ""
        return [f"resuming {journal.path}: {count} entries{since}", reader.warning]

    def expect_receiver(self) -> None:
        """Forget the receivers: another is being started."""
        self.subscriber.link_states.clear()
        self.trials.clear()
        self.due = time.monotonic() + STARTING_S

    def close(self) -> None:
        self.subscriber.close()
        if self.journal:
            self.journal.close()

    async def listen(self) -> None:
        while True:
            if self.worker.recalling or self.worker.backlog < MAX_BACKLOG:
                for entry in self.subscriber.poll():
                    self._record(entry)
                    if isinstance(entry, Pulse):
                        self._offer(entry)
            links = self.subscriber.link_states.items()
            self.worker.follow(
                {name: Latest(link.run, link.t, link.pose, link.motion) for name, link in links}
            )
            await asyncio.sleep(
                IDLE_S if self.subscriber.drained or self.worker.backlog >= MAX_BACKLOG else 0
            )

    def _offer(self, pulse: Pulse) -> None:
        if self.measurement:
            self.measurement.offer(pulse)
        if trial := self.trials.get(pulse.receiver):
            trial.offer(pulse)

    async def keep_journal(self) -> None:
        while True:
            await asyncio.sleep(SYNC_S)
            frozen, self.worker.frozen = self.worker.frozen, None
            is_ours = self.worker.settled >= self._begun  # and not the last search's
            await self._sync()
            if frozen and is_ours and self._checkpoint:
                await asyncio.to_thread(self._checkpoint.save, *frozen)

    async def finished(self) -> None:
        """Return once every receiver has finished and its last pulse is in the findings."""
        while not self._ended():
            await asyncio.sleep(IDLE_S)
        await self.worker.settle()

    def _ended(self) -> bool:
        link_states = self.subscriber.link_states
        over = [self._is_over(name, link) for name, link in link_states.items()]
        return self.subscriber.drained and len(link_states) >= len(self.subscriber.addresses) and all(over)

    def _is_over(self, name: str, link: LinkState) -> bool:
        now = time.monotonic()
        state, silence = link.state(now), now - link.heard
        if state != "finished" and (self.subscriber.spool or link.status is None):
            return False  # a supervised receiver will be back, and of a foreign one we cannot tell
        if state == "failed" and link.status:
            raise AvalocError(f"receiver {name} failed: {link.status.message}")
        if state == "silent" and silence > GIVE_UP_S:
            raise AvalocError(f"receiver {name} fell silent before it had finished")
        return state in ENDED

    def _record(self, entry: Entry) -> Entry:
        """Gives the entry as it was stored."""
        if isinstance(entry, Mark | Choose):
            entry = replace(entry, pulses=self.worker.findings.witnesses_of(entry.beacon, entry.receiver))
        bookmark, spool = None, self.subscriber.spool
        if journal := self.journal:
            journal.write(entry)
            if not (journal.file.is_behind or journal.file.dropped):
                bookmark = Bookmark(journal.file.size, spool.offset if spool else 0)
                self._stored = set(self.worker.findings.hearings)
        self._note(entry)
        self.worker.submit(entry, bookmark)
        return entry

    def _note(self, entry: Entry | Damage) -> None:
        if isinstance(entry, Point):
            self._points[entry.name] = entry.tape
        elif isinstance(entry, Remove):
            self._points.pop(entry.name, None)

    def _secure(self, action: Entry) -> None:
        if journal := self.journal:
            named = action.beacon if isinstance(action, Mark | Choose) else None
            journal.secure(action, stands_alone=named is None or named in self._stored)
            if journal.is_whole:
                self._stored = set(self.worker.findings.hearings)

    async def _sync(self) -> None:
        if journal := self.journal:
            journal.file.flush()
            was_behind = journal.file.is_behind
            await asyncio.to_thread(journal.file.sync)
            if not was_behind:
                journal.tidy()

    async def act(self, action: Action) -> None:
        """Carry out an operator's action. Then it is on the disk, or counts as unstored. Raises Refused."""
        entry: Entry | None = None
        match action:
            case Measure():
                entry = await self._measure(action)
            case NewSearch():
                self.begin_anew()
            case SelfTest():
                name = self._receiver(action.receiver)
                self.trials[name] = SelfTestRun(name, time.monotonic())
            case Mark() | Choose() if action.beacon not in (
                None,
                *(f.beacon for f in self.worker.findings.fixes),
            ):
                raise Refused("too_early" if self.worker.recalling else "no_victim", name=action.beacon)
            case Move() | Remove() if action.name not in self._points:
                raise Refused("no_point", name=action.name)
            case _:
                entry = replace(action, at=time.time())
        if entry:
            self._secure(self._record(entry))
        await self._sync()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self.worker.settle(), ANSWER_S)

    def begin_anew(self) -> Path | None:
        """Gives the name under which the last journal is kept."""
        if self.measurement:
            raise Refused("measuring", name=self.measurement.name)
        if self.subscriber.spool:
            self.subscriber.spool.clear()  # first, or a crash now would carry old pulses into the new search
        try:
            aside = self.journal.put_aside() if self.journal else None
        except OSError as error:
            raise Refused("cannot_put_aside", cause=error.strerror) from None
        self.worker.submit(None)
        self._begun, self._points = self.worker.submitted, {}
        self._record(start := replace(header(self.settings), follows=aside.name if aside else ""))
        self._secure(start)
        self._stored = set()
        return aside

    def _receiver(self, wanted: str | None) -> str:
        links = self.subscriber.link_states
        if wanted is None and len(links) > 1:
            raise Refused("which_receiver", names=", ".join(links))
        if not links:
            raise Refused("no_receiver")
        if (name := wanted or next(iter(links))) not in links:
            raise Refused("unheard", name=name)
        return name

    async def _measure(self, request: Measure) -> Point:
        if self.measurement:
            raise Refused("measuring", name=self.measurement.name)
        if len(self._points) >= MAX_POINTS and request.name not in self._points:
            raise Refused("too_many_points", count=MAX_POINTS)
        receiver = self._receiver(request.receiver)
        numbered = (f"P{n}" for n in itertools.count(len(self._points) + 1))
        name = request.name or next(name for name in numbered if name not in self._points)
        tape = request.tape or self._points.get(name) or self.worker.findings.tape
        link = self.subscriber.link_states[receiver]
        self.measurement = PointListener(name, receiver, link, self.settings.serve.measure_s)
        try:
            return await self.measurement.result(request, tape)
        finally:
            self.measurement = None
