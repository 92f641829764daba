"""Generated signals with anything at all in them, for finding what makes the detector fail."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.random import Generator

from avaloc.hardware.simulation import Noise, Scene, Spikes, Tone

from ..arrays import Array
from ..settings import Settings, override
from ..standard import CARRIER_HZ
from .broadcasts import BROADCASTS, broadcast
from .crowds import at_level, random_beacon
from .interference import CARRIERS, RATE
from .signals import samples_of, simulate, vector
from .transmitters import FAULTS, faults, swinging


class Ordeal(NamedTuple):
    samples: Array  # (channels, n), at RATE. NaN where there are none
    settings: Settings


def ordeal(seed: int, duration_s: float) -> Ordeal:
    random = np.random.default_rng([8, seed])
    samples = samples_of(simulate(_scene(random, duration_s), duration_s, RATE, seed))
    if random.random() < 0.2:
        samples = samples + broadcast(random.choice(list(BROADCASTS)), random, duration_s)
    return Ordeal(_mishandled(random, samples[: random.choice([1, 2, 3, 3, 3])]), _settings(random))


def _scene(random: Generator, duration_s: float) -> Scene:
    def field() -> tuple[float, float, float]:
        return vector(random.uniform(0, 110), random.normal(size=3))

    def lifetime() -> dict[str, float]:
        start_s = random.uniform(-duration_s, duration_s)
        return {"start_s": start_s, "stop_s": start_s + random.uniform(0, 3 * duration_s)}

    beacons = []
    for _ in range(random.integers(0, 6)):
        flaws = faults(random, random.choice([*FAULTS, "all six"])) if random.random() < 0.5 else {}
        leak_db = random.uniform(-60, -10) if random.random() < 0.3 else None
        sender = replace(random_beacon(random), leak_db=leak_db, **flaws)
        beacons.append(at_level(sender, random.uniform(5, 120)))
    tones = [
        replace(
            Tone(freq_hz=CARRIER_HZ + random.normal(0, 150), field=field()), **motion(random) | lifetime()
        )
        for motion in [*CARRIERS.values(), lambda _: {}]
        if random.random() < 0.35
    ]
    noise = Noise(direction=field(), level_db=random.uniform(0, 70), **lifetime())
    spikes = Spikes(
        field=field(), width_s=10 ** random.uniform(-4, -1), rate_hz=10 ** random.uniform(-0.5, 2)
    )
    return Scene(
        beacon=tuple(beacons),
        tone=tuple(tones),
        noise=(noise,) if random.random() < 0.3 else (),
        spikes=(spikes,) if random.random() < 0.3 else (),
        path=swinging(duration_s) if random.random() < 0.4 else Scene().path,
        noise_floor=Scene().noise_floor if random.random() < 0.95 else 0.0,
    )


def _mishandled(random: Generator, samples: Array) -> Array:
    """What converters and cables do: any unit, gaps, silence, clipping, and two channels that are one."""
    samples = samples * 10 ** random.uniform(0, 18)
    for value in (np.nan, 0.0):
        for start in random.integers(0, samples.shape[1], random.choice([0, 0, 0, 1, 5])):
            samples[random.integers(len(samples)) :, start : start + int(10 ** random.uniform(0, 3.6))] = (
                value
            )
    if random.random() < 0.15:
        limit = np.nanmax(np.abs(samples), initial=0) * random.uniform(0.01, 0.5)
        samples = samples.real.clip(-limit, limit) + 1j * samples.imag.clip(-limit, limit)
    if random.random() < 0.05:
        samples[-1] = samples[0]
    return samples


def _settings(random: Generator) -> Settings:
    if random.random() < 0.7:
        return Settings()
    shortest, longest = np.sort(random.uniform(0.03, 1, 2)).tolist()
    changes = {
        "filter.bandwidth_hz": random.uniform(20, 500),
        "filter.transition_hz": random.uniform(100, 900),
        "detector.threshold_db": random.uniform(10, 20),
        "detector.min_width_s": shortest,
        "detector.max_width_s": longest,
    }
    return override(Settings(), changes)
