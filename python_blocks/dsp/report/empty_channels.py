"""Notices a rod that was dead from the start: it stays empty while a beacon's field on the others changes.

A live rod does so too on a path that is symmetric about it. The channel must therefore also be the quieter,
and deaf to the interference that the others hear.
"""

from typing import NamedTuple

import numpy as np

from avaloc.arrays import Complexes

from .floor_history import Levels

_NOISE = 9.0  # E/N0 that an empty channel exceeds in one pulse of 8,000
_CROSSTALK = 0.03  # of the field; a hand that holds a live rod in a null sways by more
_PULSES = 4  # in a row
_CHANGE = 0.5  # of the field: a turn of 30°, or half the strength
_SAME_HZ = 2.0  # between two pulses of one beacon
_BEACONS = 16  # as many as are told apart
_QUIETER_DB = 0.5  # behind a card of 100 dB a dead channel is 0.85 dB down
_AS_LOUD_DB = 0.2  # two standard errors of a settled level


class ChannelPulse(NamedTuple):
    """A pulse as the channels had it, before any calibration."""

    end_s: float
    offset_hz: float
    energy: float  # E/N0
    phasor: Complexes
    is_exact: bool  # whole, alone, and well over the noise on every channel


class EmptyChannels:
    def __init__(self) -> None:
        self.dead: list[int] = []  # rows
        self._begin([])

    def _begin(self, rows: list[int]) -> None:
        self._rows = rows  # that have been empty since
        self._firsts: list[ChannelPulse] = []  # of each beacon
        self._pulses = 0
        self._has_changed = False

    def hear(self, pulse: ChannelPulse, shares: list[float]) -> None:
        """Take an exact pulse, and each channel's share of its power."""
        empty = [row for row, share in enumerate(shares) if share < _CROSSTALK**2 + _NOISE / pulse.energy]
        self._rows = [row for row in self._rows if row in empty]
        self.dead = [row for row in self.dead if row in empty]
        if not self._rows:
            self._begin(empty)
        self._pulses += 1
        if not self._rows or self._has_changed:
            return
        first = next((p for p in self._firsts if abs(p.offset_hz - pulse.offset_hz) < _SAME_HZ), None)
        if first:
            self._has_changed = _change(first.phasor, pulse.phasor) > _CHANGE
        elif len(self._firsts) < _BEACONS:
            self._firsts.append(pulse)

    def weigh(self, noise: Levels) -> None:
        others_db = [db for row, db in enumerate(noise.own_db) if row not in self._rows]
        if self._pulses >= _PULSES and self._has_changed and others_db:
            self.dead = [row for row in self._rows if self._is_quiet(row, noise, min(others_db))]

    def _is_quiet(self, row: int, noise: Levels, others_db: float) -> bool:
        needed_db = _AS_LOUD_DB if row in self.dead else _QUIETER_DB
        return noise.is_apart[row] and others_db - noise.own_db[row] > needed_db


def _change(before: Complexes, after: Complexes) -> float:
    """Relative to the larger, and whatever their common phases."""
    powers = np.vdot(before, before).real, np.vdot(after, after).real
    return float(np.sqrt(abs(sum(powers) - 2 * abs(np.vdot(before, after))) / max(powers)))
