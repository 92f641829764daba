"""A session, rebuilt from its journal."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from avaloc import toml_files
from avaloc.errors import InputError
from avaloc.records import Pulse
from avaloc.settings import Settings

from ..output.report import Times, event
from ..output.wording import is_pinpointed
from .entries import Damage, Entry, Header, Keep, Move, Point, Remove, Stamped
from .journal import JournalReader, rescued
from .reserve import Reserve
from .session import Session


class Replay(NamedTuple):
    session: Session
    log: list[tuple[float, str]]  # Unix time and event
    warnings: list[str]
    times: Times


@dataclass
class _Timekeeper:
    """Notes when each victim was first heard, and first located."""

    times: Times = field(default_factory=Times)
    now: float = 0.0
    epochs: dict[tuple[str, str], float] = field(default_factory=dict)

    def follow(self, entry: Entry, session: Session) -> None:
        if isinstance(entry, Pulse):
            # A played file may state no time. It then began when the entry before it was made.
            guess = self.epochs.setdefault((entry.receiver, entry.run), self.now - entry.t)
            self.now = (entry.epoch or guess) + entry.t
            fixes = session.search.fixes()
        else:
            self.now = entry.at or self.now
            fixes = session.findings().fixes if isinstance(entry, Point | Move | Remove) else []
        for fix in fixes:
            if fix.beacon not in self.times.heard:
                self.times.heard[fix.beacon] = self.now - session.search.heard_for(fix.beacon)
            if fix.status == "located" or is_pinpointed(fix):
                self.times.located.setdefault(fix.beacon, self.now)


def replay(path: Path, progress: Callable[[float], None] = lambda fraction: None) -> Replay:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: not an ordinary file")
    # A localizer that resumes applies its own settings to the whole journal, so the last ones count.
    headers = [entry for entry in JournalReader(path) if isinstance(entry, Header)]
    try:
        settings, warnings = (
            toml_files.convert(headers[-1].settings if headers else {}, Settings, str(path)),
            [],
        )
    except InputError as error:
        settings, warnings = Settings(), [f"{error}; replaying with the default settings"]
    session = Session(settings)
    reader, log, keeper = JournalReader(path, progress), [], _Timekeeper()
    for entry in itertools.chain(reader.with_damage(), rescued(Reserve(path))):
        session.apply(entry)
        if not isinstance(entry, Damage):
            keeper.follow(entry, session)
        if isinstance(entry, Stamped) and (text := event(entry)):
            log.append((entry.at, text))
    session.apply(Keep())  # a report is of the whole journal
    findings = session.findings()
    dropped = [
        f"{path}: dropped the mark stored for victim {name}: it is not sure whom that means"
        for name in findings.dropped_marks
    ]
    warnings += filter(None, [reader.warning, *dropped, findings.fault])
    return Replay(session, log, warnings, keeper.times)
