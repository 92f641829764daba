"""Test signals stated in E/N0, and scoring of pulses against their truth. The detector's tests share them."""

import functools
from dataclasses import dataclass, field

import numpy as np

from avaloc.blocks.dsp import chain
from avaloc.dipole import MU0_4PI
from avaloc.hardware.simulation import Scene, Simulator, Transmitter
from avaloc.hardware.stream import Chunk, Source, StreamInfo
from avaloc.standard import CARRIER_HZ


def vector(snr_db, direction=(1, 2, 2), width_s=0.1):
    """The field of a pulse with this E/N0 over the simulator's noise floor."""
    unit = np.array(direction, float) / np.linalg.norm(direction)
    return tuple((unit * Scene().amplitude(snr_db, width_s)).tolist())


def beacon(snr_db, direction=(1, 2, 2), width_s=0.1, **timing):
    """A transmitter 1 m under the antenna, turned and scaled to give that field."""
    moment = np.array(vector(snr_db, direction, width_s)) * (-1, -1, 0.5) / MU0_4PI
    return Transmitter(position=(0, 0, -1), moment=tuple(moment.tolist()), width_s=width_s, **timing)


def simulate(scene, duration_s, rate=2000, seed=0, bits=0, **options):
    centre_hz = CARRIER_HZ if rate < 2 * CARRIER_HZ else None
    return Simulator(
        scene, rate=rate, centre_hz=centre_hz, bits=bits, duration_s=duration_s, seed=seed, **options
    )


def samples_of(source):
    with source:
        return np.concatenate([chunk.samples for chunk in iter(source.read, None)], axis=1)


class Samples(Source):
    """An array as a source, cut into chunks of the given `sizes` in turn, and played `repeat` times."""

    def __init__(self, samples, rate, centre_hz=CARRIER_HZ, sizes=(100_000,), repeat=1, **info):
        super().__init__()
        info.setdefault("length", repeat * len(samples[0]))
        self.info = StreamInfo(name="array", rate=rate, channels=len(samples), centre_hz=centre_hz, **info)
        self._samples, self._sizes, self._repeat = np.asarray(samples, self.info.dtype), sizes, repeat

    def _chunks(self):
        for _ in range(self._repeat):
            done = turn = 0
            while done < self._samples.shape[1]:
                size = self._sizes[turn % len(self._sizes)]
                yield Chunk(self._samples[:, done : done + size])
                done, turn = done + size, turn + 1

    def open(self):
        self._pending = self._chunks()
        return self.info

    def read(self):
        return next(self._pending, None)

    def close(self):
        pass


def error(pulse, true_b):
    """`b` less the truth, with the sign that its covariance favours."""
    options = np.array(pulse.b) - true_b, np.array(pulse.b) + true_b
    return min(options, key=lambda e: e @ np.linalg.solve(pulse.b_cov, e))


@dataclass
class Score:
    sent: int
    matches: list = field(default_factory=list)  # (pulse, truth)
    ghosts: list = field(default_factory=list)

    @property
    def good(self):
        return [(pulse, truth) for pulse, truth in self.matches if pulse.locatable]

    def errors(self, ignoring=(0, 0, 0)):
        """Relative, of the pulses that would enter a fit, leaving out the direction `ignoring`."""
        keep = np.eye(3) - np.outer(ignoring, ignoring) / (np.dot(ignoring, ignoring) or 1)
        return np.array([np.linalg.norm(keep @ error(p, t.b)) / np.linalg.norm(t.b) for p, t in self.good])

    def scatter(self):
        """Squared error over what `b_cov` predicts: 1 for an honest covariance."""
        return np.mean([(e := error(p, t.b)) @ np.linalg.solve(p.b_cov, e) / 3 for p, t in self.good])


def _unlikeness(pulse, truth):
    timing = (abs(truth.t - pulse.t) + abs(truth.duration - pulse.duration)) / truth.duration
    return timing + min(1, np.linalg.norm(error(pulse, truth.b)) / np.linalg.norm(truth.b))


def score(simulator, pulses=None, beacons=None, settings=None, spread_hz=0):
    """Pair pulses with the true ones of `beacons`, whose carriers may wander by `spread_hz`.

    A second pulse for one truth is a ghost. Faint pulses are left out: they do not stand alone.
    """
    pulses = chain.detect(simulator, settings) if pulses is None else pulses
    duration_s = simulator.info.length / simulator.info.rate
    truths = [t for t in simulator.world.truth(duration_s + 1) if beacons is None or t.beacon in beacons]
    whole = [t for t in truths if t.t > 0.02 and t.t + t.duration < duration_s - 0.02]
    result = Score(len(whole))
    for pulse in (pulse for pulse in pulses if "faint" not in pulse.flags):
        near = [
            t
            for t in truths
            if t.t < pulse.t + pulse.duration
            and pulse.t < t.t + t.duration
            and abs(pulse.freq_hz - t.freq_hz) < spread_hz + 1 / min(t.duration, pulse.duration)
        ]
        if not near:
            result.ghosts.append(pulse)
            continue
        truth = min(near, key=functools.partial(_unlikeness, pulse))
        truths.remove(truth)
        if truth in whole:
            result.matches.append((pulse, truth))
    return result
