"""Notices a dead rod or antenna by the noise that it no longer adds to the converter's own.

    level │ ───────╮   ╭── interference ──╮   ╭─────╮
          │  floor ╰───╯                  ╰───╯     │
    limit │ ┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄┄│┄┄┄┄┄┄┄┄┄
          │                                         ╰──── dead

Interference only ever adds, so a live channel never goes under its floor. The doubt is whether the floor that
was learnt held interference itself. docs/health.md gives the rules. Levels are in dB of unit²/Hz.
"""

import math
import statistics
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from avaloc.arrays import Complexes
from avaloc.records import Note
from avaloc.standard import MAX_PERIOD_S, MIN_OFF_S
from avaloc.troubles import Trouble

from .empty_channels import ChannelPulse, EmptyChannels
from .floor_history import GREATEST_FALL_DB, MARGIN_DB, FloorHistory
from .noise_floor import ALIKE_DB, FloorReading, decibels, own_noise, regular

_COLD_DB = 2.0  # a floor from another day may be so much higher: 40 K take 0.6 dB of noise and 1.1 dB of gain
_DRIFT_DB_S = 0.003  # while the floor is not seen: the cold's whole effect in ten minutes

# A CUSUM of the shortfall in standard errors. No reading counts for more than a step, so it takes three.
_STEP = 2.0
_VERDICT = 5.0

_AFTER_GAP_S = 5.0  # a floor that is seen so long after a gap has outlasted any change of range
_ASKING_S = 60.0  # for so long, a fall that may be either is told

_HEARD = 10 ** (18 / 10)  # E/N0 that noise never gives
_SHARE = 0.3  # of the field; more than leaks from one rod into another
_UNPOWERED = 10 ** (50 / 10)  # E/N0 up to which a near beacon may leak through a dead amplifier
_TWO_PERIODS_S = 2 * MAX_PERIOD_S


@dataclass
class _Rod:
    row: int
    stored_db: float | None = None  # the floor at calibration
    level_db: float = math.nan
    limit_db: float = -math.inf  # stands still while the channel is dead
    evidence: float = 0.0
    is_dead: bool = False
    fell_s: float = 0.0  # about when, while there is evidence
    low_s: float = math.inf  # and since when it has been low for certain
    heard_s: float = -math.inf  # when it last carried a pulse
    loudly_s: float = -math.inf  # and one too strong to be a leak

    @property
    def is_under_stored(self) -> bool:
        return self.stored_db is not None and self.level_db < self.stored_db - _COLD_DB

    def set_limit(self, learnt_db: float, drift_db: float) -> None:
        """A stored floor bounds it on both sides."""
        if self.stored_db is None:
            self.limit_db = learnt_db - drift_db
        else:
            today_db = min(learnt_db, self.stored_db - MARGIN_DB) - drift_db
            self.limit_db = max(today_db, self.stored_db - _COLD_DB)

    def weigh(self, reading: FloorReading) -> None:
        self.level_db = reading.levels_db[self.row]
        shortfall = (self.limit_db - self.level_db) / reading.error_db
        self.evidence = min(self.evidence + max(-_STEP, min(shortfall, _STEP)), _VERDICT)
        if self.evidence <= 0:
            self.acquit()
        elif self.low_s == math.inf:
            self.fell_s = (reading.start_s + reading.stop_s) / 2
            self.low_s = reading.stop_s

    def acquit(self) -> None:
        self.evidence = 0.0
        self.is_dead = False
        self.low_s = math.inf


class AntennaWatch:
    def __init__(self) -> None:
        self._given: tuple[int, Sequence[float] | None] | None = None
        self.has_ranges = False  # the converter's noise may change at a gap
        self.configure(3, None)

    def configure(self, channels: int, stored: Sequence[float] | None) -> None:
        """`stored` is each channel's floor at calibration, in unit/√Hz. After a change it starts afresh."""
        if (channels, stored) == self._given:
            return
        self._given = channels, stored
        self._channels = [_Rod(row) for row in range(channels)]
        for channel, density in zip(self._channels, stored or (), strict=False):
            channel.stored_db = 20 * math.log10(density)
        gains = np.array(stored) / statistics.geometric_mean(stored) if stored else np.ones(channels)
        self._history = FloorHistory(gains)
        self._empty = EmptyChannels()
        self._latest: deque[FloorReading] = deque(maxlen=2)  # a verdict takes three, and the first is mixed
        self._gap_s = -math.inf
        self._pulse_s = -math.inf
        self._beacon_s = -math.inf  # the last pulse that repeated another
        self._quiet: Note | None = None  # a fall that may be death or the end of interference

    @property
    def dead(self) -> list[int]:
        """The channels, counted from 1."""
        return [c.row + 1 for c in self._channels if c.is_dead or c.row in self._empty.dead]

    def troubles(self) -> list[Note]:
        times = {row + 1: 0.0 for row in self._empty.dead}
        times |= {channel.row + 1: channel.fell_s for channel in self._channels if channel.is_dead}
        if len(times) == len(self._channels):
            return [Trouble.DEAD_ANTENNA(t=max(times.values()))]
        found = [Trouble.DEAD_CHANNEL(channel=number, t=t) for number, t in sorted(times.items())]
        return [*found, self._quiet] if self._quiet else found

    def hear(self, pulse: ChannelPulse) -> None:
        """A pulse proves the channels that carry it."""
        powers = [abs(value) ** 2 for value in pulse.phasor.tolist()]
        if not (total := sum(powers)):
            return
        shares = [power / total for power in powers]
        if pulse.is_exact:
            self._empty.hear(pulse, shares)
        if pulse.energy > _UNPOWERED:
            self._history.distrust()  # a scope is then on a coarser range
        repeats = MIN_OFF_S < pulse.end_s - self._pulse_s < _TWO_PERIODS_S
        if repeats:
            self._beacon_s = pulse.end_s
        if pulse.end_s > self._pulse_s + MIN_OFF_S:
            self._pulse_s = pulse.end_s
        for channel, share in zip(self._channels, shares, strict=True):
            is_clear = pulse.energy * share > _HEARD or (repeats and share == max(shares))
            if is_clear and share > _SHARE**2:
                self._prove(channel, pulse.end_s, pulse.energy)

    def _prove(self, channel: _Rod, end_s: float, energy: float) -> None:
        self._quiet = None
        if end_s < channel.low_s:
            return
        channel.heard_s = end_s
        if energy > _UNPOWERED:
            channel.loudly_s = end_s
        # The next readings tell whether it was mended, or had been alive at that level.
        for doubted in self._channels if self._is_all_dead else [channel]:
            if doubted.is_dead:
                doubted.is_dead = False
                doubted.evidence = 0.0

    @property
    def _is_all_dead(self) -> bool:
        return all(channel.is_dead for channel in self._channels)

    def measure(self, reading: FloorReading) -> None:
        if reading.after_gap and self._latest:
            self._latest.clear()
            if self.has_ranges:
                self._gap_s = reading.start_s
        self._latest.append(reading)
        if self._quiet and reading.stop_s > self._quiet.values["t"] + _ASKING_S:
            self._quiet = None
        self._weigh(reading)
        dead = self.dead
        living = [channel for channel in self._channels if channel.row + 1 not in dead]
        if accused := [channel for channel in living if channel.evidence >= _VERDICT]:
            self._judge(accused, living)
        elif all(channel.evidence < _STEP for channel in living):
            self._history.learn(reading, [channel.row for channel in living])
        known = set(self._empty.dead)
        self._empty.weigh(self._history.settled)
        if set(self._empty.dead) - known - {number - 1 for number in dead}:
            self._history.forget([channel.row for channel in self._channels])  # its floor stood for all

    def _weigh(self, reading: FloorReading) -> None:
        drift_db = min(_DRIFT_DB_S * (reading.stop_s - self._history.seen_s), _COLD_DB)
        was_all_dead = self._is_all_dead
        for channel in self._channels:
            if not channel.is_dead:
                channel.set_limit(self._history.limits_db[channel.row], drift_db)
            channel.weigh(reading)
        if was_all_dead and not self._is_all_dead:
            for channel in self._channels:  # the others need not be back in the very same reading
                channel.is_dead = False

    def _judge(self, accused: list[_Rod], living: list[_Rod]) -> None:
        """These have been under their limits for long enough. Is there another explanation?"""
        now = np.mean([reading.density for reading in self._latest], axis=0)
        is_common = self._have_all_fallen(living, now)
        low = [channel for channel in living if channel.evidence >= _STEP]
        first = min(accused, key=lambda channel: channel.low_s)
        is_several = is_common or len(low) > 1
        is_new_range = is_several and self._history.seen_s < self._gap_s + _AFTER_GAP_S
        is_young = not self._history.is_mature
        is_uneven = is_young and is_common and self._is_uneven(now)
        is_deep = is_young and is_several and self._is_too_deep(low, first.low_s)
        has_stood = self._history.has_stood
        is_in_doubt = has_stood if is_new_range else is_deep
        for group in [living] if is_common else [[channel] for channel in accused]:
            is_stored = any(channel.is_under_stored for channel in group)
            is_heard = any(channel.heard_s >= channel.low_s for channel in group)
            is_loud = any(channel.loudly_s >= channel.low_s for channel in group)
            is_explained = (
                (is_new_range and (is_heard or not has_stood)) or is_uneven or (is_heard and is_young)
            )
            if is_loud or (is_explained and not is_stored):
                self._relearn(group)
            elif is_in_doubt and not is_stored:
                self._quiet = Trouble.GONE_QUIET(t=first.fell_s)
                self._relearn(group)
            elif is_heard:
                for channel in group:
                    channel.acquit()  # for as long as the pulses last
            else:
                _condemn(group)

    def _have_all_fallen(self, living: list[_Rod], now: Complexes) -> bool:
        if all(channel.evidence >= _STEP for channel in living):
            return True
        if self._history.floor is None:
            return False
        falls_db = decibels(own_noise(self._history.floor) / own_noise(now))
        return all(falls_db[channel.row] > 2 * MARGIN_DB for channel in living)

    def _is_uneven(self, now: Complexes) -> bool:
        """Dying amplifiers take the same from every direction, though one may lose interference too."""
        if self._history.floor is None or len(now) < 3 or self.dead:
            return False
        ratios = np.linalg.eigvals(np.linalg.solve(regular(now), regular(self._history.floor)))
        least_db, next_db, _ = decibels(np.sort(np.abs(ratios)))
        return next_db - least_db > ALIKE_DB / 2

    def _is_too_deep(self, low: list[_Rod], low_s: float) -> bool:
        took_a_beacon = low_s - self._beacon_s < _TWO_PERIODS_S
        return not took_a_beacon and any(c.limit_db - c.level_db > GREATEST_FALL_DB for c in low)

    def _relearn(self, group: list[_Rod]) -> None:
        """They live at this level, so their floor was too high."""
        for channel in group:
            if channel.is_under_stored:
                channel.stored_db = channel.level_db
            channel.acquit()
        self._history.forget([channel.row for channel in group])


def _condemn(group: list[_Rod]) -> None:
    first = min(group, key=lambda channel: channel.low_s)
    room_db = max(channel.limit_db - channel.level_db for channel in group)
    for channel in group:
        channel.limit_db = max(channel.limit_db, channel.level_db + room_db)
        channel.fell_s = first.fell_s
        channel.low_s = first.low_s
        channel.evidence = _VERDICT
        channel.is_dead = True
