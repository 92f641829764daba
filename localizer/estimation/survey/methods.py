"""The solver that the settings choose."""

import multiprocessing
import os
import signal
from collections.abc import Iterator, Mapping
from functools import partial

from avaloc.records import Fix
from avaloc.settings.solver import SolverSettings

from ..data.points import Points
from .batch import fit
from .mayr import mayr

_BEACONS_PER_WORKER = 100  # fewer would not repay starting a process


def solve(points: Points, settings: SolverSettings, beacon: str) -> Fix:
    return {"fit": fit, "mayr": mayr}[settings.method](points, settings, beacon)


def solve_all(beacons: Mapping[str, Points], settings: SolverSettings) -> Iterator[Fix]:
    """A fix for each name, in order. Many names are shared among the processor's cores."""
    task = partial(_solve_item, settings)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = min(cores, len(beacons) // _BEACONS_PER_WORKER)
    if workers < 2:
        yield from map(task, beacons.items())
        return
    ignore_ctrl_c = (signal.SIGINT, signal.SIG_IGN)  # the parent takes it, and ends the pool
    with multiprocessing.get_context("spawn").Pool(workers, signal.signal, ignore_ctrl_c) as pool:
        yield from pool.imap(task, beacons.items(), chunksize=16)


def _solve_item(settings: SolverSettings, item: tuple[str, Points]) -> Fix:
    return solve(item[1], settings, item[0])
