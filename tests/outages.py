"""Antennas that die behind a noisy converter, and interference that might be taken for it."""

import numpy as np

from avaloc.blocks.receiver import detect
from avaloc.hardware.antenna.model import FRONT_ENDS
from avaloc.hardware.calibration import Calibration
from avaloc.hardware.simulation import Noise, Outage, Scene, Spikes, Tone, Waypoint
from avaloc.scenarios.signals import Samples, beacon, samples_of, simulate, vector
from avaloc.settings import Settings, override

RATE = 2000
FLOOR = Scene().noise_floor
AXES = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
# The converter's share of the floor's amplitude. A card of 100 dB has a floor of 2.24 fT/√Hz.
CONVERTERS = {name: end.converter_noise / end.noise_floor for name, end in FRONT_ENDS.items()}
CONVERTERS["card of 100 dB"] = 2.03 / 2.24


def scene(converter="reference-audio", dead=(), at=0.0, until=1e12, **contents):
    outages = (Outage(channels=dead, start_s=at, stop_s=until),) if dead else ()
    return Scene(converter_noise=FLOOR * CONVERTERS[converter], outage=outages, **contents)


def all_round(level_db, **times):
    return tuple(Noise(direction=axis, level_db=level_db, **times) for axis in AXES)


def recording(scene, duration_s, seed=0, gains_db=(0, 0, 0), drift_db=0.0):
    """The gains fall by `drift_db` in all, as in the cold."""
    samples = samples_of(simulate(scene, duration_s, RATE, seed))
    levels_db = np.array(gains_db)[:, None] - np.linspace(0, drift_db, samples.shape[1])
    return Samples(samples * 10 ** (levels_db / 20), RATE, unit="T")


def calibration(path, gains_db=(0, 0, 0), warmer_db=0.0):
    """Of a rig with these gains, made on a day when its floor was so much higher."""
    gains = 10 ** (np.array(gains_db) / 20)
    floor = gains * FLOOR * np.sqrt(2) * 10 ** (warmer_db / 20)
    response = tuple(map(tuple, np.diag(gains).tolist()))
    Calibration(version=1, input_unit="T", response_real=response, noise_floor=tuple(floor.tolist())).save(
        path
    )
    return str(path)


def turning(random, duration_s):
    """The path of an antenna that is swung about on the spot."""
    attitudes = np.cumsum(random.normal(0, (30, 10, 10), (duration_s + 1, 3)), axis=0)
    return tuple(Waypoint(t=t, attitude=tuple(attitude)) for t, attitude in enumerate(attitudes.tolist()))


def some_beacon(random, snr_db=(20, 90), **times):
    times.setdefault("start_s", random.uniform(0, 1))
    timing = {"period_s": random.uniform(0.7, 1.3), "offset_hz": random.uniform(-80, 80)}
    return beacon(random.uniform(*snr_db), random.normal(size=3), **timing, **times)


def comings_and_goings(random, duration_s):
    """The contents of a scene. Something is there from the very start."""
    contents = {"noise": [], "tone": [], "beacon": [], "spikes": []}
    start_s = 0.0
    while start_s < duration_s:
        times = {"start_s": start_s, "stop_s": start_s + random.uniform(2, 60)}
        level_db = random.uniform(-6, 50)
        match random.choice(["axis", "directions", "directions", "round", "tones", "beacons", "spikes"]):
            case "axis":
                contents["noise"].append(
                    Noise(direction=AXES[random.integers(3)], level_db=level_db, **times)
                )
            case "directions":
                for direction in random.normal(size=(random.integers(1, 4), 3)).tolist():
                    noise = Noise(direction=tuple(direction), level_db=random.uniform(-6, 50), **times)
                    contents["noise"].append(noise)
            case "round":
                # From the start, a weaker one cannot be told from the antenna's own noise.
                contents["noise"] += all_round(level_db if start_s else random.uniform(12, 50), **times)
            case "tones":
                for _ in range(random.integers(1, 4)):
                    field = vector(random.uniform(10, 70), random.normal(size=3))
                    contents["tone"].append(
                        Tone(freq_hz=457e3 + random.uniform(-400, 400), field=field, **times)
                    )
            case "beacons":
                for _ in range(random.integers(1, 4)):
                    first_s = start_s + random.uniform(0, 1)
                    contents["beacon"].append(some_beacon(random, start_s=first_s, stop_s=times["stop_s"]))
            case "spikes" if random.random() < 0.1:  # they last for the whole run
                contents["spikes"] = [Spikes(field=vector(random.uniform(40, 80), random.normal(size=3)))]
        start_s += random.uniform(5, 60)
    return {name: tuple(items) for name, items in contents.items()}


def listen(source, calibration=""):
    """The pulses and statuses, through the flowgraph."""
    statuses = []
    pulses = detect(source, override(Settings(), {"detector.calibration": calibration}), statuses.append)
    return pulses, statuses


def named(status):
    """The channels that it calls dead."""
    if any(note.code == "dead_antenna" for note in status.warning_codes):
        return 1, 2, 3
    return tuple(note.values["channel"] for note in status.warning_codes if note.code == "dead_channel")


def verdicts(source, calibration=""):
    """The time and the channels of each status that names any."""
    return [(status.t, named(status)) for status in listen(source, calibration)[1] if named(status)]
