"""A stored search with marks, and what is left of them when its journal is damaged."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.random import Generator

from avaloc.localizer.service.entries import Choose, Entry, Mark
from avaloc.localizer.service.journal import BLOCK_BYTES, Journal, JournalReader, header
from avaloc.localizer.service.session import Session
from avaloc.localizer.service.views import Findings

from ..settings import Settings
from ..standard import CARRIER_HZ
from .avalanche import Avalanche, random_avalanche
from .rigs import Bearer, Kit

OFFSETS_HZ = (-40, 0, 40)
FOUND, MISTAKEN, CHOSEN = OFFSETS_HZ  # the second is marked, and its mark taken back


class Aftermath(NamedTuple):
    """Victims go by their carriers, which no damage to their names can change."""

    marked: set[int]
    chosen: set[int]
    is_told: bool  # of the damage


def write_search(path: Path, seed: int, kit: Kit, seconds: int = 14) -> None:
    """Three victims are heard within a second, so that any lost pulse can change their numbers."""
    random = np.random.default_rng(seed)
    scene = random_avalanche(random, len(OFFSETS_HZ), start_m=12.0)
    victims = tuple(replace(one, offset_hz=hz) for one, hz in zip(scene.victims, OFFSETS_HZ, strict=True))
    walker = Bearer(Avalanche(victims, scene.gradient, scene.start, scene.heading), random, kit=kit)
    session, journal = Session(Settings()), Journal(path)
    journal.open()

    def store(entry: Entry) -> None:
        journal.write(entry)
        session.apply(entry)

    store(header(Settings()))
    actions: list[tuple[float, int, Mark | Choose]] = [
        (6, MISTAKEN, Mark(beacon="")),
        (8, FOUND, Mark(beacon="")),
        (seconds - 2, CHOSEN, Choose()),
        (seconds, MISTAKEN, Mark(beacon="", marked=False)),
    ]
    for until, offset_hz, action in actions:
        while walker.t < until:
            for pulse in walker.step():
                store(pulse)
        findings = session.findings()
        name = next(name for name, hz in _offsets(findings).items() if hz == offset_hz)
        store(replace(action, beacon=name, pulses=findings.witnesses_of(name, None)))
    journal.close()


def damaged_bytes(whole: bytes, random: Generator, every: int = 1) -> Iterator[bytes]:
    """Each byte becomes any other, or one that means something to JSON."""
    for place in range(0, len(whole), every):
        others = [
            value for value in (*b'\n"}2 \0', random.integers(256), whole[place] ^ 1) if value != whole[place]
        ]
        yield whole[:place] + bytes([others[random.integers(len(others))]]) + whole[place + 1 :]


def damaged_blocks(whole: bytes, random: Generator, every: int) -> Iterator[bytes]:
    """As zeros, as erased flash, and as noise. Blocks lie anywhere, since a journal may start anywhere."""
    for place in range(0, len(whole), every):
        size = min(BLOCK_BYTES, len(whole) - place)
        for block in (bytes(size), b"\xff" * size, random.bytes(size)):
            yield whole[:place] + block + whole[place + size :]


class Examiner:
    """Replays each set of surviving entries only once."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._known: dict[bytes, tuple[set[int], set[int]]] = {}

    def __call__(self, content: bytes) -> Aftermath:
        self._path.write_bytes(content)
        reader = JournalReader(self._path)
        entries = list(reader.with_damage())
        key = hashlib.sha256(msgspec.json.encode(entries)).digest()
        if key not in self._known:
            session = Session(Settings())
            for entry in entries:
                session.apply(entry)
            findings = session.findings()
            offsets = _offsets(findings)
            marked = {offsets[fix.beacon] for fix in findings.fixes if fix.marked}
            self._known[key] = marked, {offsets[name] for name in findings.chosen.values()}
        return Aftermath(*self._known[key], is_told=bool(reader.warning))


def _offsets(findings: Findings) -> dict[str, int]:
    return {
        b.beacon: min(OFFSETS_HZ, key=lambda hz: abs(CARRIER_HZ + hz - b.freq_hz)) for b in findings.beacons
    }
