"""Keyed broadcasts in the band, alone and beside a victim."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from avaloc.blocks.dsp import chain
from avaloc.hardware.simulation import Scene, Transmitter
from avaloc.localizer.search import Search
from avaloc.localizer.tracker import group

from ..arrays import Array, Floats
from ..records import Pulse
from ..settings import Settings
from .signals import Samples, beacon, samples_of, simulate, vector

RATE, SCENE_S = 2000, 30.0
# A to Z
MORSE = (
    ".- -... -.-. -.. . ..-. --. .... .. .--- -.- .-.. -- "
    "-. --- .--. --.- .-. ... - ..- ...- .-- -..- -.-- --.."
)


def morse(random: Generator, t: Floats) -> Array:
    """An aviation beacon's ident: two or three letters at 5 to 12 words a minute, every 5 to 12 s."""
    dit, marks, at = random.uniform(0.1, 0.24), [], 0.0
    for letter in random.choice(MORSE.split(), random.integers(2, 4)):
        for mark in letter:
            marks.append((at, at := at + dit * (1 if mark == "." else 3)))
            at += dit
        at += 2 * dit
    since = (t + random.uniform(0, 12)) % max(random.uniform(5, 12), at + 1)
    return np.sum([(begin <= since) & (since < end) for begin, end in marks], axis=0, dtype=complex)


def dipping_time_signal(random: Generator, t: Floats) -> Array:
    """As DCF77: a carrier that dips for 0.1 or 0.2 s each second, and bears a phase code between."""
    second, since = np.divmod(t + random.uniform(), 1)
    bits = random.integers(0, 2, 99)[second.astype(int)]
    chips = random.choice([-1, 1], 1024)[(since * 646).astype(int)] * (1 - 2 * bits) * (since > 0.2)
    return np.where(since < 0.1 * (1 + bits), 0.15, 1) * np.exp(1j * np.radians(15) * chips)


def gapped_time_signal(random: Generator, t: Floats) -> Array:
    """As MSF or WWVB: a carrier that is off, or 17 dB down, for a time that tells each second's bit."""
    second, since = np.divmod(t + random.uniform(), 1)
    lengths, depth = ((0.1, 0.2, 0.3), 0.0) if random.random() < 0.5 else ((0.2, 0.5, 0.8), 0.14)
    return np.where(
        since < random.choice(lengths, 99, p=(0.55, 0.35, 0.1))[second.astype(int)], depth, 1 + 0j
    )


def teleprinter(random: Generator, t: Floats) -> Array:
    """As NAVTEX: 100 baud, 85 Hz to either side."""
    bits = random.choice([-1, 1], int(100 * t[-1]) + 1)[(100 * t).astype(int)]
    return np.exp(2j * np.pi * 85 * np.cumsum(bits) / RATE)


BROADCASTS = {
    "Morse ident": morse,
    "Time signal that dips": dipping_time_signal,
    "Time signal with gaps": gapped_time_signal,
    "Teleprinter": teleprinter,
}


def broadcast(kind: str, random: Generator, duration_s: float, level_db: float | None = None) -> Array:
    """(3, n) samples, of 20 to 60 dB in 100 ms unless a level is given."""
    t = np.arange(int(duration_s * RATE)) / RATE
    keying = ndimage.uniform_filter1d(BROADCASTS[kind](random, t), 1 if kind == "Teleprinter" else 8)
    wave = keying * np.exp(2j * np.pi * random.uniform(-60, 60) * t)
    return np.outer(vector(level_db or random.uniform(20, 60), random.normal(size=3)), wave)


def hear(kind: str, seed: int, victim: bool, channels: int = 3) -> tuple[list[Pulse], Transmitter | None]:
    """The pulses of a broadcast, and the victim beside it, if any."""
    random = np.random.default_rng([5, seed, *kind.encode()])
    station = broadcast(kind, random, SCENE_S)
    timing = {"offset_hz": random.normal(0, 20), "period_s": random.uniform(0.7, 1.3)}
    buried = beacon(random.uniform(30, 70), random.normal(size=3), random.uniform(0.07, 0.12), **timing)
    samples = samples_of(simulate(Scene(beacon=(buried,) * victim), SCENE_S, seed=seed)) + station
    return chain.detect(Samples(samples[:channels], RATE)), buried if victim else None


def verdicts(pulses: list[Pulse], buried: Transmitter | None) -> Iterator[tuple[int, int, bool]]:
    """For `scan` and for a live search: doubtful listings, sure ghosts, and whether the victim is sure."""
    search = Search(Settings())
    for pulse in pulses:
        search.add(pulse)
    for listed in ([found for found, _ in group(pulses, SCENE_S)], search.beacons()):
        sure = [found for found in listed if "doubtful" not in found.flags]
        real = [f for f in sure if buried and abs((f.period or 0) - buried.period_s) < 0.005]
        yield len(listed) - len(sure), len(sure) - bool(real), bool(real)
