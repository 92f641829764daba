"""Several beacons at once: heard from one place, or surveyed from twelve."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.random import Generator

from avaloc.blocks.dsp.chain import detect
from avaloc.hardware.simulation import Scene, Simulator, Transmitter, Waypoint
from avaloc.hardware.simulation.waveform import mean_offset_hz
from avaloc.localizer.search import Search
from avaloc.localizer.tracker import group

from ..dipole import full_field
from ..records import Pulse
from ..settings import Settings
from ..standard import CARRIER_HZ
from .transmitters import FAULTS, faults

SCENE_S = 30.0
UNEVEN_S = 15.0


def random_beacon(rng: Generator) -> Transmitter:
    """Legal, with a carrier spread of 20 Hz; one in five is wider than 120 ms."""
    width = rng.uniform(0.07, 0.12) if rng.random() < 0.8 else rng.uniform(0.12, 0.4)
    period = rng.uniform(max(0.7, width + 0.4), 1.3)
    moment = rng.normal(size=3)
    return Transmitter(
        moment=tuple(0.01 * moment / np.linalg.norm(moment)),
        offset_hz=float(np.clip(rng.normal(0, 20), -80, 80)),
        width_s=width,
        period_s=period,
        start_s=rng.uniform(-period, 0),
    )


def at_level(beacon: Transmitter, snr_db: float) -> Transmitter:
    """The same beacon, with the moment that gives this E/N0 at the origin."""
    field = np.linalg.norm(full_field(beacon.position, beacon.moment))
    gain = Scene().amplitude(snr_db, beacon.width_s) / field
    return msgspec.structs.replace(beacon, moment=tuple(gain * np.array(beacon.moment)))


def random_scene(seed: int, imperfect: float = 0.0) -> Scene:
    """One to five beacons, each of which has some faults with the chance `imperfect`."""
    rng = np.random.default_rng(seed)
    beacons = [at_level(random_beacon(rng), rng.uniform(25, 80)) for _ in range(1 + seed % 5)]
    kinds = [
        rng.choice([*FAULTS, "any mixture", "all six"]) if rng.random() < imperfect else "" for _ in beacons
    ]
    changed = (
        msgspec.structs.replace(b, **faults(rng, kind)) if kind else b
        for b, kind in zip(beacons, kinds, strict=True)
    )
    return Scene(beacon=tuple(changed))


def crowd(count: int, seed: int) -> Scene:
    """Flawless beacons at 25 to 80 dB."""
    rng = np.random.default_rng(seed)
    return Scene(beacon=tuple(at_level(random_beacon(rng), rng.uniform(25, 80)) for _ in range(count)))


def hear(scene: Scene, duration_s: float, seed: int) -> list[Pulse]:
    return detect(Simulator(scene, rate=2000, centre_hz=CARRIER_HZ, bits=0, duration_s=duration_s, seed=seed))


def sender(pulse: Pulse, scene: Scene) -> int | None:
    """The beacon whose true pulse is most like this one, among those that share its time; or None."""
    options = [
        (
            abs(start - pulse.t) + abs(start + b.width_s - pulse.t - pulse.duration) + 0.01 * abs(error_hz),
            index,
        )
        for index, b in enumerate(scene.beacon)
        for start in b.starts(pulse.t, pulse.t + pulse.duration)
        if abs(error_hz := CARRIER_HZ + mean_offset_hz(b, start) - pulse.freq_hz)
        < 1 / min(pulse.duration, b.width_s)
        + (abs(b.sweep_hz) + abs(b.settle_hz)) / 2
        + 5 * b.linewidth_hz**0.5
    ]
    return min(options)[1] if options else None


def score(scene: Scene, pulses: list[Pulse]) -> Counter[str]:
    """A listed beacon stands for the sender of most of its pulses; a second for that sender is a ghost."""
    tally, owners = Counter[str](), set[int | None]()
    groups = group(pulses, SCENE_S)
    for beacon, members in sorted(groups, key=lambda found: -len(found[1])):
        ((owner, right),) = Counter(sender(pulse, scene) for pulse in members).most_common(1)
        ghost = owner is None or owner in owners
        owners.add(owner)
        tally.update(ghosts=ghost, given=len(members), wrong=len(members) - (0 if ghost else right))
        tally.update(flagged=bool(beacon.flags))
    sent = sum(len(beacon.starts(0, SCENE_S)) for beacon in scene.beacon)
    missed = len(scene.beacon) - len(owners - {None})
    tally.update(scenes=1, right=not (missed or tally["ghosts"]), missed=missed, sent=sent)
    return tally


def uneven_scene(seed: int, company: int = 0) -> Scene:
    """A beacon that draws each period anew from 0.7 to 1.3 s, half of the time at only 25 to 30 dB."""
    rng = np.random.default_rng(seed)
    timing = {"period_s": 1.0, "period_spread_s": 0.3, "start_s": rng.uniform(0.3, 1.3)}
    uneven = replace(random_beacon(rng), width_s=rng.uniform(0.07, 0.25), **timing)
    steady = [at_level(random_beacon(rng), rng.uniform(25, 80)) for _ in range(company)]
    return Scene(beacon=(at_level(uneven, rng.uniform(25, 80 if seed % 2 else 30)), *steady))


def follow_uneven(scene: Scene, pulses: list[Pulse]) -> tuple[bool, bool, bool]:
    """Whether a search lists that beacon once after its fourth pulse, and at the end; and as doubtful."""
    search, uneven = Search(Settings()), scene.beacon[0]
    fourth = uneven.starts(0, UNEVEN_S)[3] + uneven.width_s
    others = [beacon.period_s for beacon in scene.beacon[1:]]
    listed = []
    for part in ([p for p in pulses if p.t < fourth], [p for p in pulses if p.t >= fourth]):
        for pulse in part:
            search.add(pulse)
        listed.append([b for b in search.beacons() if all(abs((b.period or 0) - t) > 1e-3 for t in others)])
    early, late = listed
    return len(early) == 1, len(late) == 1, any(beacon.doubt for beacon in late)


def random_victims(rng: Generator, shared: Sequence[str] = ()) -> list[Transmitter]:
    """3 to 8 m apart and 0.5 to 2.5 m deep. The first two have the `shared` keys in common."""
    while True:
        places = np.column_stack([rng.uniform(-4, 4, (3, 2)), -rng.uniform(0.5, 2.5, 3)])
        if all(3 <= np.linalg.norm(a - b) <= 8 for a, b in itertools.combinations(places, 2)):
            break
    victims = [replace(random_beacon(rng), position=tuple(place)) for place in places]
    victims[1] = replace(victims[1], **{key: getattr(victims[0], key) for key in shared})
    return victims


def survey_scenes(rng: Generator, victims: list[Transmitter]) -> Iterator[Scene]:
    """A jittered 4 × 3 grid. Each capture starts at a random moment of each beacon's period."""
    for x, y in itertools.product((-4.5, -1.5, 1.5, 4.5), (-4.0, 0.0, 4.0)):
        place = np.array([x, y, 0.0]) + rng.uniform(-0.3, 0.3, 3) * (1, 1, 0)
        beacons = tuple(replace(v, start_s=rng.uniform(-v.period_s, 0)) for v in victims)
        yield Scene(beacon=beacons, path=(Waypoint(position=tuple(place)),))
