"""The least noise that the channels have held, and the limit that it sets for each. Levels are in dB."""

import math
from typing import NamedTuple

import numpy as np

from avaloc.arrays import Complexes, Floats

from .noise_floor import ALIKE_DB, FloorReading, decibels, own_noise, regular

# The limit lies under the floor by:
MARGIN_DB = 0.25  # a third of the least fall, which is that behind a card of 100 dB
_FLOOR_ERRORS = 2.5  # and standard errors of the floor
_LEAST_DB = 0.55  # but no less than this: two thirds of that fall
_MISMATCH_DB = 2.0  # or this, if interference may be in the floor

_DEATH_DB = 2.5  # behind the reference card a death takes 3.5 dB, less its drift
GREATEST_FALL_DB = 10.0  # behind a scope it takes 8 dB. More may as well be the end of interference

_STEADY = 5.0  # standard errors, within which a reading continues a stretch
_FIRST = 2  # readings, before a stretch gives a floor
_SETTLED = 4  # and then between one and the next
_MEMORY = 30  # readings, over which a stretch is averaged
_STOOD_S = 10.0  # with no beacon near. By then a scope is on its finest range, if the band is quiet
_MATURE_S = 120.0  # a floor that has stood so long is no passing interference


class Levels(NamedTuple):
    own_db: list[float]  # of each channel
    is_apart: list[bool]  # it shares no noise with the others


def _levels(density: Complexes) -> Levels:
    own = own_noise(density)
    shared_db = decibels(regular(density).diagonal().real / own)
    return Levels(decibels(own), [db < MARGIN_DB for db in shared_db])


class _Stretch:
    """The mean of consecutive readings at one level."""

    def __init__(self, reading: FloorReading) -> None:
        self.density = reading.density
        self.cells = reading.cells
        self.bias_db = reading.bias_db
        self.levels_db = reading.levels_db
        self.readings = 1

    def is_continued_by(self, reading: FloorReading) -> bool:
        changes_db = (abs(a - b) for a, b in zip(reading.levels_db, self.levels_db, strict=True))
        return max(changes_db) < _STEADY * reading.error_db

    def add(self, reading: FloorReading) -> None:
        self.readings += 1
        self.cells = min(self.cells + reading.cells, _MEMORY * reading.cells)
        weight = reading.cells / self.cells
        self.density = self.density + weight * (reading.density - self.density)
        self.bias_db += weight * (reading.bias_db - self.bias_db)


class FloorHistory:
    def __init__(self, gains: Floats) -> None:
        """`gains` are the channels' floors relative to each other, as far as those are known."""
        self._gains = gains
        self.limits_db = [-math.inf] * len(gains)
        self.settled = Levels([], [])  # of the latest stretch, be it the floor or not
        self.floor: Complexes | None = None
        self.seen_s = 0.0  # when the floor last was
        self._stood_s = 0.0  # and for how long in all
        self.has_stood = False
        self._stretch: _Stretch | None = None
        self._lowest_db = [math.inf] * len(gains)  # of each channel, in any stretch
        self._quietest_db = math.inf  # along any direction, in any stretch
        self._is_wary = False  # the run began amid interference, of which some may be left

    @property
    def is_mature(self) -> bool:
        return self._stood_s > _MATURE_S

    def distrust(self) -> None:
        """The floor must stand anew before it counts as mature."""
        self._stood_s = 0.0

    def forget(self, rows: list[int]) -> None:
        """These channels' floor was wrong."""
        for row in rows:
            self.limits_db[row] = -math.inf
            self._lowest_db[row] = math.inf
        self._quietest_db = math.inf
        self._stretch = None
        self._is_wary = True
        self.has_stood = False
        self.distrust()

    def learn(self, reading: FloorReading, living: list[int]) -> None:
        stretch = self._stretch
        if stretch is None or not stretch.is_continued_by(reading):
            self._stretch = _Stretch(reading)
            return
        stretch.add(reading)
        if stretch.readings != _FIRST and stretch.readings % _SETTLED:
            return
        self.settled = _levels(stretch.density)
        stretch.levels_db = self.settled.own_db
        rows = [row for row in living if stretch.density[row, row]]
        if rows and self._is_lowest(stretch, rows):
            self._adopt(stretch, rows, reading)

    def _is_lowest(self, stretch: _Stretch, rows: list[int]) -> bool:
        rise_db = sum(stretch.levels_db[row] - self._lowest_db[row] for row in rows) / len(rows)
        if -math.inf < rise_db < -2 * MARGIN_DB:
            self._is_wary = True
        for row in rows:
            self._lowest_db[row] = min(self._lowest_db[row], stretch.levels_db[row])
        return rise_db < 2 * MARGIN_DB

    def _adopt(self, stretch: _Stretch, rows: list[int], reading: FloorReading) -> None:
        """Interference from one or two directions leaves the least eigenvalue at the antenna's own noise."""
        gains = self._gains[rows]
        matched = stretch.density[np.ix_(rows, rows)] / np.outer(gains, gains)
        directions_db = decibels(np.linalg.eigvalsh(regular(matched)))
        least_db = directions_db[0]
        error_db = _FLOOR_ERRORS * reading.error_db * math.sqrt(reading.cells / stretch.cells)
        self._quietest_db = min(self._quietest_db, least_db + 2 * error_db)
        self.floor = stretch.density
        self.seen_s = reading.stop_s
        spread_db = directions_db[-1] - least_db
        is_apart = all(self.settled.is_apart[row] for row in rows)
        if spread_db < (GREATEST_FALL_DB if is_apart else ALIKE_DB):
            self._stood_s += _SETTLED * (reading.stop_s - reading.start_s)
        else:
            self.distrust()
        self.has_stood = self.has_stood or self._stood_s > _STOOD_S
        has_two_alike = sum(db - least_db < ALIKE_DB for db in directions_db) >= min(2, len(rows))
        is_clean = has_two_alike and (self.is_mature or not self._is_wary)
        for row, gain_db in zip(rows, decibels(gains**2), strict=True):
            excess_db = stretch.levels_db[row] - gain_db - least_db
            doubt_db = _doubt_db(excess_db, is_apart and spread_db < ALIKE_DB) if is_clean else _MISMATCH_DB
            floor_db = min(least_db, self._quietest_db) + gain_db
            limit_db = floor_db - max(doubt_db, MARGIN_DB + error_db, _LEAST_DB)
            if self.is_mature and is_apart:  # what it has over its peers is its own gain
                limit_db = max(limit_db, self._lowest_db[row] - _MISMATCH_DB)
            self.limits_db[row] = limit_db - stretch.bias_db


def _doubt_db(excess_db: float, is_apart: bool) -> float:
    """How far under the quietest channel one may live that is now so much louder, if that is interference.

    Where the channels share no noise, a fall as deep as a death's is likelier one.
    """
    return min(excess_db, _DEATH_DB - excess_db if is_apart else _MISMATCH_DB)
