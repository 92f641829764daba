"""Generated scenes of carriers that wander, sweep or are keyed, with and without a victim."""

from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.random import Generator

from avaloc.hardware.simulation import Scene, Tone, Transmitter
from avaloc.localizer.search import Search
from avaloc.localizer.tracker import group

from ..arrays import Array
from ..records import Beacon, Pulse
from ..settings import Settings
from ..standard import CARRIER_HZ
from .broadcasts import BROADCASTS, broadcast
from .crowds import at_level, random_beacon
from .signals import samples_of, simulate, vector

RATE = 2000
SCENE_S = 15.0
LEVELS_DB = 5, 60  # of the strongest carrier, as the E/N0 in 100 ms
MARGIN_DB = 15  # of the victim's field over that


def _between(random: Generator, low: float, high: float) -> float:
    """Even in the logarithm."""
    return float(low * (high / low) ** random.random())


def motor(random: Generator) -> dict[str, Any]:
    return {"wander_hz": _between(random, 20, 200), "wander_s": _between(random, 1, 10)}


def converter(random: Generator) -> dict[str, Any]:
    wander = {"wander_hz": _between(random, 0.5, 20), "wander_s": _between(random, 1, 20)}
    return wander | {"drift_hz_s": random.normal(0, 3)}


def sweep(random: Generator) -> dict[str, Any]:
    """Half have a beacon's period, and half reach the band only at one end."""
    size_hz = _between(random, 20, 1500)
    return {
        "sweep_hz": size_hz * random.choice([-1, 1]),
        "sweep_s": random.uniform(0.7, 1.3) if random.random() < 0.5 else _between(random, 0.1, 10),
        "sweep_shape": random.choice(["sine", "sawtooth"]).item(),
        "freq_hz": CARRIER_HZ + random.uniform(-100, 100) + size_hz * random.choice([-1, 0, 0, 1]),
    }


def keyed(random: Generator) -> dict[str, Any]:
    """A load that switches. A steady carrier with a beacon's timing would be a beacon, so none has that."""
    while True:
        on_s, off_s = _between(random, 0.02, 5), _between(random, 0.02, 5)
        if not (on_s < 1.1 and 0.6 < on_s + off_s < 2.7):
            motion = random.choice(np.array([motor, converter]))(random)
            return motion | {"on_s": on_s, "off_s": off_s, "start_s": -random.uniform(0, on_s + off_s)}


CARRIERS = {"Motors": motor, "Converters": converter, "Sweeps": sweep, "Switched loads": keyed}
KINDS = (*CARRIERS, "Broadcasts", "A mixture")


class Disturbed(NamedTuple):
    samples: Array  # (3, n), at RATE
    victim: Transmitter | None


def trial(kind: str, seed: int, with_victim: bool, duration_s: float = SCENE_S) -> Disturbed:
    """One to four carriers within 15 dB of each other, or one broadcast."""
    random = np.random.default_rng([7, seed])
    level_db = random.uniform(*LEVELS_DB)
    tones = []
    for number in range(0 if kind == "Broadcasts" else random.integers(1, 5)):
        motion = CARRIERS[kind if kind in CARRIERS else random.choice(list(CARRIERS))](random)
        field = vector(level_db - (random.uniform(0, 15) if number else 0), random.normal(size=3))
        tones.append(replace(Tone(freq_hz=CARRIER_HZ + random.normal(0, 120), field=field), **motion))
    victim = random_beacon(random)
    # Under 20 dB, noise alone would cost it pulses.
    victim = at_level(victim, max(level_db + MARGIN_DB + 10 * np.log10(victim.width_s / 0.1), 20))
    scene = Scene(tone=tuple(tones))
    if with_victim:
        scene = replace(scene, beacon=(victim,))
    samples = samples_of(simulate(scene, duration_s, RATE, seed))
    if kind == "Broadcasts":
        samples = samples + broadcast(random.choice(list(BROADCASTS)), random, duration_s, level_db)
    return Disturbed(samples, victim if with_victim else None)


class Listing(NamedTuple):
    is_listed: bool  # the victim
    is_sure: bool  # and not as doubtful
    ghosts: int  # sure ones
    faint_ghosts: int
    doubtful: int


def listings(pulses: list[Pulse], victim: Transmitter | None, duration_s: float = SCENE_S) -> list[Listing]:
    """For `scan`, and for a live search at its end."""
    search = Search(Settings())
    for pulse in pulses:
        search.add(pulse)
    scanned = [found for found, _ in group(pulses, duration_s)]
    return [_listing(listed, victim) for listed in (scanned, search.beacons())]


def _listing(listed: list[Beacon], victim: Transmitter | None) -> Listing:
    real = [found for found in listed if victim and _is_victim(found, victim)][:1]
    others = [found.flags for found in listed if found not in real]
    trusted = [flags for flags in others if "doubtful" not in flags]
    faint = sum("faint" in flags for flags in trusted)
    is_sure = any("doubtful" not in found.flags for found in real)
    return Listing(bool(real), is_sure, len(trusted) - faint, faint, len(others) - len(trusted))


def _is_victim(found: Beacon, victim: Transmitter) -> bool:
    on_carrier = abs(found.freq_hz - CARRIER_HZ - victim.offset_hz) < 3
    return on_carrier and abs(found.duration - victim.width_s) < 0.25 * victim.width_s
