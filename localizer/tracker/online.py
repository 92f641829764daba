"""Sorting one run's pulses into trains, and naming the trains by how they sound."""

import math
from collections import deque

from avaloc.records import Beacon, Flag, Pulse

from ..numbering import Numbering
from . import compare
from .coarse import PULSES_NEEDED, CoarseTrack, find_coarse_track
from .deinterleaving import PulseSeries, find_crowded_train, find_loose_train, find_train
from .doubt import Doubt, differ_in_width, is_one_sender
from .evidence import HANDOVER_S, weigh
from .summary import doubted, is_faint
from .track import MEMORY, Track

MAX_BEACONS = 64  # beyond it the one silent for longest is forgotten

_MAX_COARSE = 32
_SIDEBAND_PERIOD_S, _SIDEBAND_COSINE = 0.005, 0.7  # as well as faint pulses tell a period and a field
_TAIL_COSINE = 0.95  # 18°, by which the antenna turns in a period
_POOL_S = 20.0
_CROWD_S = 40.0
_POOL_PULSES = 256  # eight periods of thirty beacons
_CLEAR_MARGIN = 2.0  # in log-likelihood: a pulse that two beacons fit about as well goes to neither

Train = Track | CoarseTrack


class Tracker:
    """Gives the pulses of one receiver's run to beacons named "1", "2", ... in order of confirmation.

    A name stands for a sound: a train that follows a like one takes its name, which lets a broadcast give
    itself away over its silences. Whether the two are one victim is for `identity` to say.

    Memory and cost per pulse are bounded. `merged` maps each name that proved to be an earlier one to that.
    """

    def __init__(self) -> None:
        self.merged: dict[str, str] = {}
        self._tracks: dict[str, Track] = {}
        self._coarse: dict[str, CoarseTrack] = {}
        self._names = Numbering(1)
        self._pool: list[Pulse] = []  # given to no beacon yet
        self._crowd: deque[Pulse] = deque(maxlen=_POOL_PULSES)  # likewise, with what seemed by-products
        self._latest: deque[Pulse] = deque(maxlen=12)

    def add(self, pulse: Pulse) -> list[tuple[str, Pulse]]:
        """The pulses newly given to a beacon: none, this one, or all that a new beacon has sent so far."""
        if not compare.plausible(pulse):
            return []
        given = self._sort(pulse)
        for name, track in self._tracks.items():
            if not given or name != given[0][0]:
                track.note_other(pulse)
        return given

    def beacons(self) -> list[Beacon]:
        """Every beacon confirmed in this run, as its latest pulses show it."""
        names = [*self._tracks, *self._coarse]
        return [doubted(self.train(name).describe(name), self.doubt(name)) for name in names]

    def current(self, name: str) -> str:
        return self.merged.get(name, name)

    def train(self, name: str) -> Train:
        """The latest of that name, which `add` has just given."""
        return self._tracks.get(name) or self._coarse[name]

    def doubt(self, name: str) -> Doubt | None:
        """A broadcast may make several tracks, and what tells against one tells against all."""
        if coarse := self._coarse.get(name := self.current(name)):
            return coarse.doubt()
        if not (track := self._tracks.get(name)):
            return None
        keyed = [other for other in self._tracks.values() if is_one_sender(track.last, other.last)]
        if any(differ_in_width(track.last, other.last) for other in keyed):  # as dots and dashes do
            return Doubt.IRREGULAR
        family = (other for other in self._tracks.values() if other in keyed or _is_twin(track, other))
        return next(filter(None, map(Track.doubt, family)), None)

    def _sort(self, pulse: Pulse) -> list[tuple[str, Pulse]]:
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
        if train := self._crowded_train(pulse):
            return self._confirm(train)
        masked = sum(track.may_be_in(pulse) for track in self._tracks.values())
        if echo or (masked > 1 and Flag.OVERLAP not in pulse.flags):
            return []  # a by-product, or a blend, of beacons already heard
        steady = find_train(pulse, self._pool) if compare.whole(pulse) else None
        if train := steady or self._loose_train(pulse):
            return self._confirm(train)
        given = self._follow_coarsely(pulse)
        self._pool.append(pulse)
        for track in self._tracks.values():
            track.note_stray(pulse)
        return given

    def _crowded_train(self, pulse: Pulse) -> PulseSeries | None:
        """A rhythm of its own shows that even a weak pulse under strong ones is no by-product of them."""
        if not (compare.whole(pulse) or compare.is_jointly_fitted(pulse)):
            return None
        while self._crowd and abs(pulse.t - self._crowd[0].t) > _CROWD_S:
            self._crowd.popleft()
        train = find_crowded_train(pulse, self._crowd)
        self._crowd.append(pulse)
        if train is None or not any(map(compare.is_jointly_fitted, train.pulses)):
            return None
        return None if any(_is_by_product(train, track) for track in self._tracks.values()) else train

    def _loose_train(self, pulse: Pulse) -> PulseSeries | None:
        """With no rhythm to prove it, most of its pulses must lie where no known beacon was due."""
        if (train := find_loose_train(pulse, self._pool)) is None:
            return None
        spoilt = [own for own in train.pulses if any(track.may_be_in(own) for track in self._tracks.values())]
        return train if 2 * len(spoilt) <= len(train.pulses) else None

    def _follow_coarsely(self, pulse: Pulse) -> list[tuple[str, Pulse]]:
        """The pulse stays in the pool all the same, where it may yet help to make a Track."""
        for name, coarse in self._coarse.items():
            if coarse.expects(pulse):
                coarse.add(pulse)
                return [(name, pulse)]
        if len(self._pool) + 1 < PULSES_NEEDED or not self._is_unexplained(pulse):
            return []
        found = find_coarse_track(pulse, list(filter(self._is_unexplained, self._pool)))
        if found is None or any(found.is_by_product_of(track) for track in self._tracks.values()):
            return []
        known = (name for name, old in self._coarse.items() if old.is_like(list(found.recent), found.period))
        if name := next(known, ""):
            found.inherit(self._coarse[name])
        elif len(self._coarse) == _MAX_COARSE:
            del self._coarse[min(self._coarse, key=lambda name: self._coarse[name].last.t)]
        self._coarse[name := name or str(self._names.take())] = found
        return [(name, member) for member in found.recent]

    def _is_unexplained(self, pulse: Pulse) -> bool:
        """Whether it is neither a known beacon's pulse that an overlap has spoilt, nor a piece of one."""
        heard = (known for coarse in self._coarse.values() for known in coarse.recent)
        return not (
            any(
                track.may_be_in(pulse) or any(p is pulse for p in track.kin)
                for track in self._tracks.values()
            )
            or any(
                abs(known.middle - pulse.middle) < (known.duration + pulse.duration) / 2 for known in heard
            )
        )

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
            self._alias(drop, keep)
            return keep
        return name

    def _alias(self, drop: str, keep: str) -> None:
        self.merged = {old: keep if new == drop else new for old, new in self.merged.items()}
        self.merged[drop] = keep

    def _confirm(self, train: PulseSeries) -> list[tuple[str, Pulse]]:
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
        self._crowd = deque((p for p in self._crowd if all(p is not own for own in given)), _POOL_PULSES)
        for pulse in track.recent:
            self._note_rivals(track, pulse)
        for other in self._tracks.values():
            other.kin = deque((p for p in other.kin if all(p is not own for own in given)), other.kin.maxlen)
        for pulse in self._pool:
            track.note_stray(pulse)
        former = next((n for n, old in self._coarse.items() if old.is_like(train.pulses, train.period)), None)
        if former:
            told = self._coarse.pop(former)
            given = [pulse for pulse in given if all(pulse is not known for known in told.recent)]
            track.count = told.count + len(given)
        if name := self._predecessor(track):
            self._replace(name, track)
            if former:
                self._alias(former, name)
        else:
            self._make_room()
            name = former or str(self._names.take())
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
            if old is not track and _may_follow(old, track)
        ]
        return min(options)[1] if options else None

    def _replace(self, name: str, track: Track) -> None:
        old, self._tracks[name] = self._tracks[name], track
        track.inherit(old)
        for rival in track.rivals:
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


def _is_twin(track: Track, other: Track) -> bool:
    """Whether `track` seems to be of `other`'s transmitter: on its carrier, or a faint sideband in step."""
    if track is other or (
        compare.same_carrier(track.last, other.last) and compare.same_field(track.last, other.last)
    ):
        return True
    in_step = abs(track.rhythm.period - other.rhythm.period) < _SIDEBAND_PERIOD_S
    return in_step and is_faint(track.recent) and compare.cosine(track.last, other.last) > _SIDEBAND_COSINE


def _may_follow(old: Track, new: Track) -> bool:
    # A train that is seldom heard can lie among another's pulses without ever coming close to one.
    has_gone_on = old.first[-1].t < new.first[0].t and old.last.t > new.first[0].t + HANDOVER_S
    # In a crowd, a few lost pulses and a new rhythm are far likelier a second beacon than a changed one.
    is_crowded = all(Flag.OVERLAP in pulse.flags for pulse in new.first)
    has_own_beat = is_crowded and abs(old.rhythm.period - new.rhythm.period) > compare.TOUCH_S
    return weigh(old.trace, new.trace, True, old in new.rivals or has_gone_on or has_own_beat).sounds_alike


def _is_by_product(train: PulseSeries, track: Track) -> bool:
    """What the fit of a beacon's pulses leaves keeps step with them, and lies in them or has their field."""
    if track.rhythm.is_loose or not all(map(track.trace.was_due_in, train.pulses)):
        return False
    span_s = train.pulses[-1].t - train.pulses[0].t
    slip_s = abs(math.remainder(train.period, track.rhythm.period)) * span_s / train.period
    is_inside = all(track.trace.was_due_in(p, compare.TOUCH_S / 2 - p.duration) for p in train.pulses)
    is_along = compare.cosine(train.pulses[-1], track.last) > _TAIL_COSINE
    return slip_s < compare.TOUCH_S and (is_inside or is_along)
