"""Notices a rod that was dead from the start: it stays empty while the field on the others changes.

A live rod does so too on a path that is symmetric about it. The channel must therefore also be the quieter,
and deaf to the interference that the others hear.
"""

import numpy as np

from avaloc.arrays import Complexes

from .floor_history import Levels

CLEAR = 10 ** (35 / 10)  # E/N0 of a pulse that counts: noise then gives a channel 2 % of it

_NOISE = 9.0  # E/N0 that an empty channel exceeds in one pulse of 8,000
_CROSSTALK = 0.03  # of the field; a hand that holds a live rod in a null sways by more
_PULSES = 4  # in a row
_CHANGE = 0.5  # of the field: a turn of 30°, or half the strength
_QUIETER_DB = 0.5  # behind a card of 100 dB a dead channel is 0.85 dB down
_AS_LOUD_DB = 0.2  # two standard errors of a settled level


class EmptyChannels:
    def __init__(self) -> None:
        self.dead: list[int] = []  # rows
        self._rows: list[int] = []  # that have been empty since `_first`
        self._first: Complexes = np.empty(0, complex)
        self._pulses = 0
        self._has_changed = False

    def hear(self, energy: float, phasor: Complexes, shares: list[float]) -> None:
        """Take a clear pulse, and each channel's share of its power."""
        empty = [row for row, share in enumerate(shares) if share < _CROSSTALK**2 + _NOISE / energy]
        self._rows = [row for row in self._rows if row in empty]
        self.dead = [row for row in self.dead if row in empty]
        if not self._rows:
            self._rows = empty
            self._first = phasor
            self._pulses = 0
            self._has_changed = False
        self._pulses += 1
        if self._rows and not self._has_changed:
            self._has_changed = _change(self._first, phasor) > _CHANGE

    def weigh(self, noise: Levels) -> None:
        levels_db = noise.own_db
        others_db = [db for row, db in enumerate(levels_db) if row not in self._rows]
        if self._pulses >= _PULSES and self._has_changed and others_db:
            self.dead = [
                row
                for row in self._rows
                if noise.is_apart[row]
                and min(others_db) - levels_db[row] > (_AS_LOUD_DB if row in self.dead else _QUIETER_DB)
            ]


def _change(before: Complexes, after: Complexes) -> float:
    """Relative to the larger, and whatever their common phases."""
    powers = np.vdot(before, before).real, np.vdot(after, after).real
    return float(np.sqrt(abs(sum(powers) - 2 * abs(np.vdot(before, after))) / max(powers)))
