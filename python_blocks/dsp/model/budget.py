"""The ceiling on the detector's work. Work is counted and not timed, so that no result depends on a clock.

    balance:  full ── every refinement ── _RESERVE ── only finding and measuring ── 0 ── a rest

Costs are in microseconds of a machine on which GNU Radio's stock filters take STOCK_FILTER.
"""

import enum

STOCK_FILTER = 11_000  # for a second of signal

_INCOME = 31_000  # for a second of signal. With reading and the bandpass, that is under four stock filters
_RESERVE = (
    1_600_000  # what it can take to find sixteen beacons from nothing, which matters more than refining
)
_CAPACITY = _RESERVE + 150_000  # and to find five with every refinement
_RESTED = 30_000  # lasts a period or two in a crowd. Each rest cuts off the pulses at both of its ends
_MOST_AT_ONCE = 150_000  # a hop that is given up wastes its work, so this is more than a crowd needs
_OVERDRAFT = 50_000  # the same for the last hop before a rest, whose length this bounds


class Step(enum.Enum):
    """A fixed cost, and one for each unit of size. benchmarks/work.py measures them."""

    HOP = 650.0, 0.16  # samples
    SCAN = 170.0, 0.3  # samples
    INSPECT = 130.0, 0.3  # samples
    REWEIGH = 75.0, 30.0  # bursts
    SHAPE = 43.0, 0.013  # samples of all its rows
    SOLVE = 90.0, 0.008  # samples of all rows
    NEWTON = 140.0, 44.0  # bursts
    EDGES = 80.0, 0.018  # running sums
    ORDER = 90.0, 0.04  # samples
    DEPARTURE = 140.0, 0.02  # samples
    WAVEFORM = 450.0, 0.14  # samples
    CROSSTALK = 290.0, 0.25  # samples
    PAIRS = 5.0, 3.0  # pairs of bursts
    RIVAL = 240.0, 0.0
    FINISH = 950.0, 5.0  # bursts around it
    CARRIERS = 450.0, 8.0  # peaks
    NULLS = 150.0, 60.0  # those that are held
    CLUTTER = 400.0, 0.0
    TRAIN = 900.0, 0.15  # samples


class Budget:
    """A token bucket."""

    def __init__(self) -> None:
        self._balance: float = _CAPACITY
        self._limit: float = _CAPACITY - _MOST_AT_ONCE

    def earn(self, seconds: float) -> None:
        self._balance = min(_CAPACITY, self._balance + _INCOME * seconds)
        self._limit = max(self._balance - _MOST_AT_ONCE, -_OVERDRAFT)

    def spend(self, step: Step, size: int = 0) -> None:
        fixed, each = step.value
        self._balance -= fixed + each * size

    @property
    def is_ample(self) -> bool:
        """Whether there is time to refine what has been found."""
        return self._balance > _RESERVE

    @property
    def is_spent(self) -> bool:
        return self._balance < 0

    @property
    def is_overdrawn(self) -> bool:
        """Whether the present hop must end."""
        return self._balance < self._limit

    @property
    def is_rested(self) -> bool:
        return self._balance > _RESTED
