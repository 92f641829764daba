"""The field at the antenna as a function of time."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from avaloc.arrays import Complexes, Floats
from avaloc.dipole import major_axis
from avaloc.records import Record
from avaloc.standard import CARRIER_HZ

from . import interferers, waveform
from .scene import Scene, Spikes, Transmitter, beacon_field

_MOTION_STEP_S = 0.005

# A carrier's frequency, the samples that it touches, and its (3, n) or (3, 1) complex envelope there.
Carrier = tuple[float, slice, Complexes]


class TruePulse(Record, kw_only=True, tag="truth"):
    """What a perfect receiver would report."""

    beacon: int  # from 0, in the scene's order
    t: float
    duration: float
    freq_hz: float
    b: list[float]


class World:
    def __init__(self, scene: Scene, seed: int = 0) -> None:
        self.scene, self.seed = scene, seed
        self._times = np.array([point.t for point in scene.path])
        self._poses = np.array([(*point.position, *point.attitude) for point in scene.path])
        self._poses[:, 3:] = np.unwrap(self._poses[:, 3:], period=360, axis=0)

    def pose(self, t: ArrayLike) -> Floats:
        """(..., 6): x, y, z, heading, pitch, roll."""
        return np.stack([np.interp(np.asarray(t), self._times, column) for column in self._poses.T], axis=-1)

    def field(self, beacon: Transmitter, t: ArrayLike) -> Complexes:
        """(..., 3): the beacon's phasor in the antenna frame."""
        return beacon_field(beacon, self.pose(t), self.scene.ground)

    def truth(self, duration_s: float) -> list[TruePulse]:
        """The pulses that lie wholly within the first `duration_s`, in order."""
        pulses = [
            TruePulse(
                beacon=index,
                t=start,
                duration=beacon.width_s,
                freq_hz=CARRIER_HZ + waveform.mean_offset_hz(beacon, start),
                b=major_axis(self.field(beacon, start + beacon.width_s / 2)).tolist(),
            )
            for index, beacon in enumerate(self.scene.beacon)
            for start in beacon.starts(0, duration_s - beacon.width_s).tolist()
            if start >= 0
        ]
        return sorted(pulses, key=lambda pulse: pulse.t)

    def carriers(self, t: Floats, step: float) -> Iterator[Carrier]:
        """Everything but noise at the times `t`, which are `step` apart."""
        for index, beacon in enumerate(self.scene.beacon):
            yield from self._beacon(index, beacon, t, step)
        for index, tone in enumerate(self.scene.tone):
            part = slice(*t.searchsorted([tone.start_s, tone.stop_s]))
            random = np.random.default_rng([self.seed, 3, index])
            yield tone.freq_hz, part, _column(tone.field) * interferers.envelope(tone, t[part], step, random)
        for index, spikes in enumerate(self.scene.spikes):
            for start, phase in self._spikes(index, spikes, t[0] - step, t[-1] + step):
                part, gate = waveform.gate(t, start, spikes.width_s, step)
                yield CARRIER_HZ, part, _column(spikes.field) * (gate * np.exp(1j * phase))

    def _beacon(self, index: int, beacon: Transmitter, t: Floats, step: float) -> Iterator[Carrier]:
        freq_hz = CARRIER_HZ + beacon.offset_hz
        leak = np.ones(len(t)) if beacon.leak_db is not None else None
        reach = waveform.reach_s(beacon, step)
        for number, start in zip(*beacon.numbered_starts(t[0] - reach, t[-1] + reach), strict=True):
            part, gate = waveform.gate(t, start, beacon.width_s, max(beacon.rise_s, step), beacon.ring_s)
            if gate.size:
                random = np.random.default_rng([self.seed, 1, index, number])
                shape = gate * waveform.modulation(beacon, t[part] - start, random)
                yield freq_hz, part, self._envelope(beacon, t[part]) * shape
            if leak is not None:
                leak[part] -= gate
        if leak is not None and beacon.leak_db is not None:
            yield freq_hz, slice(0, len(t)), self._envelope(beacon, t) * (leak * 10 ** (beacon.leak_db / 20))

    def _envelope(self, beacon: Transmitter, t: Floats) -> Complexes:
        if len(self._times) == 1:
            envelope = self.field(beacon, t[:1]).T
        else:
            knots = np.arange(t[0] // _MOTION_STEP_S, t[-1] // _MOTION_STEP_S + 2) * _MOTION_STEP_S
            envelope = np.array([np.interp(t, knots, axis) for axis in self.field(beacon, knots).T])
        return envelope * np.exp(1j * np.pi * beacon.drift_hz_s * t**2) if beacon.drift_hz_s else envelope

    def _spikes(self, index: int, spikes: Spikes, begin: float, end: float) -> Iterator[tuple[float, float]]:
        """Start and phase of each spike: one in every slot of 1/rate."""
        first = max(0, int((begin - spikes.width_s) * spikes.rate_hz))
        for slot in range(first, int(end * spikes.rate_hz) + 1):
            place, phase = np.random.default_rng([self.seed, 2, index, slot]).uniform(size=2)
            yield (slot + (0.5 if spikes.regular else place)) / spikes.rate_hz, 2 * np.pi * phase


def _column(vector: tuple[float, float, float]) -> Complexes:
    return np.array(vector, dtype=complex)[:, None]
