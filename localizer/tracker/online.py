"""Following beacons through one receiver's run."""

import itertools
import math
from collections import deque

from avaloc.localizer.tracker import compare
from avaloc.localizer.tracker.rhythm import Train, find_train
from avaloc.localizer.tracker.summary import describe
from avaloc.localizer.tracker.track import MEMORY, Track
from avaloc.records import Beacon, Flag, Pulse

MAX_BEACONS = 64  # beyond it the one silent for longest is forgotten

_POOL_S = 20.0
_POOL_PULSES = 128
_CLEAR_MARGIN = 2.0  # in log-likelihood: a pulse that two beacons fit about as well goes to neither


class Tracker:
    """Gives the pulses of one receiver's run to beacons named "1", "2", ... in order of confirmation.

    Memory and cost per pulse are bounded. `merged` maps each name that proved to be an earlier beacon
    to that beacon's name.
    """

    def __init__(self) -> None:
        self.merged: dict[str, str] = {}
        self._tracks: dict[str, Track] = {}
        self._names = map(str, itertools.count(1))
        self._pool: list[Pulse] = []  # given to no beacon yet
        self._latest: deque[Pulse] = deque(maxlen=12)

    def add(self, pulse: Pulse) -> list[tuple[str, Pulse]]:
        """The pulses newly given to a beacon: none, this one, or all that a new beacon has sent so far."""
        if not compare.plausible(pulse):
            return []
        echo = any(compare.is_echo(pulse, of=other) for other in self._latest)
        self._latest.append(pulse)
        self._pool = [
            waiting
            for waiting in self._pool[-_POOL_PULSES:]
            if abs(pulse.t - waiting.t) < _POOL_S and (echo or not compare.is_echo(waiting, of=pulse))
        ]
        costs = sorted((track.cost(pulse), name) for name, track in self._tracks.items())
        if costs and costs[0][0] < math.inf:
            if len(costs) > 1 and costs[1][0] - costs[0][0] < _CLEAR_MARGIN:
                return []
            return [(self._give(costs[0][1], pulse), pulse)]
        masked = sum(track.masked_by(pulse) for track in self._tracks.values())
        if echo or (masked > 1 and Flag.OVERLAP not in pulse.flags):
            return []  # a by-product, or a blend, of beacons already heard
        if compare.whole(pulse) and (train := find_train(pulse, self._pool)):
            return self._confirm(train)
        self._pool.append(pulse)
        return []

    def beacons(self) -> list[Beacon]:
        """Every beacon confirmed in this run, as its latest pulses show it."""
        return [
            describe(name, [track.recent], track.count, track.rhythm) for name, track in self._tracks.items()
        ]

    def _give(self, name: str, pulse: Pulse) -> str:
        track = self._tracks[name]
        track.add(pulse)
        if compare.whole(pulse):
            self._note_rivals(track, pulse)
        # A young track's signature sharpens with every pulse, and may yet prove to be an old one's.
        if len(track.recent) < MEMORY and (earlier := self._predecessor(track)):
            keep, drop = sorted((name, earlier), key=int)
            self._replace(earlier, track)
            self._tracks[keep] = self._tracks.pop(drop)
            self.merged = {old: keep if new == drop else new for old, new in self.merged.items()}
            self.merged[drop] = keep
            return keep
        return name

    def _confirm(self, train: Train) -> list[tuple[str, Pulse]]:
        self._pool = [pulse for pulse in self._pool if all(pulse is not member for member in train.pulses)]
        for known, track in self._tracks.items():
            if track.subdivide(train):
                for pulse in train.pulses:
                    track.add(pulse)
                return [(known, pulse) for pulse in train.pulses]
        track, given, waiting = Track(train), list(train.pulses), []
        for pulse in reversed(self._pool):
            if track.cost(pulse) < math.inf:
                track.add(pulse)
                given.append(pulse)
            else:
                waiting.append(pulse)
        self._pool = waiting[::-1]
        for pulse in track.recent:
            self._note_rivals(track, pulse)
        if name := self._predecessor(track):
            self._replace(name, track)
        else:
            self._make_room()
            name = next(self._names)
            self._tracks[name] = track
        return [(name, pulse) for pulse in sorted(given, key=lambda p: p.t)]

    def _note_rivals(self, track: Track, pulse: Pulse) -> None:
        for other in self._tracks.values():
            if other is not track and other not in track.rivals and other.excludes(track, pulse):
                track.rivals.add(other)
                other.rivals.add(track)

    def _predecessor(self, track: Track) -> str | None:
        options = [
            (abs(old.last.freq_hz - track.last.freq_hz), name)
            for name, old in self._tracks.items()
            if old is not track and track.continues(old)
        ]
        return min(options)[1] if options else None

    def _replace(self, name: str, track: Track) -> None:
        old, self._tracks[name] = self._tracks[name], track
        track.inherit(old)
        for rival in old.rivals:
            rival.rivals.discard(old)
            rival.rivals.add(track)

    def _make_room(self) -> None:
        if len(self._tracks) < MAX_BEACONS:
            return
        name = min(self._tracks, key=lambda name: self._tracks[name].last.t)
        stalest = self._tracks.pop(name)
        for rival in stalest.rivals:
            rival.rivals.discard(stalest)
        self.merged = {old: new for old, new in self.merged.items() if new != name}
