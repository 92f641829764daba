"""A scene as a converter would sample it."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from avaloc.arrays import Array, Complexes, Floats
from avaloc.records import SIMULATOR

from ..antenna.model import FrontEnd
from ..stream import Chunk, Source, StreamInfo, clipped_spans
from .scene import Scene
from .world import World

_MAX_CHUNK = 65_536


class Simulator(Source):
    """Three channels in tesla: real, or complex around `centre_hz`. The seed fixes every sample.

    `response` is the antenna's complex 3×3 gain; with one, the unit is the volt.
    A `front_end` adds its own gain, unit, tuning and limit, and its noise where that is above the scene's.
    """

    def __init__(
        self,
        scene: Scene,
        *,
        rate: float = 1e6,
        centre_hz: float | None = None,
        bits: int = 12,
        duration_s: float | None = None,
        seed: int = 0,
        response: ArrayLike | None = None,
        live: bool = False,
        front_end: FrontEnd | None = None,
    ) -> None:
        super().__init__()
        self.world = World(scene, seed)  # may be replaced while running
        self.bits, self.front_end = bits, front_end
        self.chunk_s = 0.05 if live else 2.0
        self._response = None if response is None else np.asarray(response, dtype=complex)
        if front_end:
            self._response = front_end.gain * (
                np.eye(3, dtype=complex) if self._response is None else self._response
            )
        self._gain = 1.0 if self._response is None else float(np.linalg.norm(self._response) / np.sqrt(3))
        self.info = StreamInfo(
            name=SIMULATOR,
            staged=SIMULATOR,
            rate=rate,
            channels=3,
            centre_hz=centre_hz,
            unit=front_end.unit if front_end else "T" if response is None else "V",
            length=None if duration_s is None else round(duration_s * rate),
            live=live,
        )

    @property
    def full_scale(self) -> float:
        return self.world.scene.full_scale * self._gain

    def open(self) -> StreamInfo:
        self._position = 0
        self._random = np.random.Generator(np.random.SFC64([self.world.seed, 0]))
        return self.info

    def close(self) -> None:
        pass

    def skip(self, count: int) -> int:
        if self.info.length is not None:
            count = min(count, self.info.length - self._position)
        self._position += count
        return count

    def read(self) -> Chunk | None:
        info, world = self.info, self.world
        count = min(_MAX_CHUNK, int(info.rate * self.chunk_s))
        if info.length is not None:
            count = min(count, info.length - self._position)
        if count <= 0:
            return None
        t = (self._position + np.arange(count)) / info.rate
        self._position += count
        samples = self._noise(world.scene, t)
        waves: Iterable[tuple[slice, Complexes]] = self._waves(world, t)
        if self.front_end:  # its limit acts on the sum of the carriers
            signal = np.zeros(samples.shape, complex)
            for part, wave in waves:
                signal[:, part] += wave
            waves = [(slice(None), self.front_end.compress(signal))]
        for part, wave in waves:
            samples[:, part] += wave.real if info.centre_hz is None else wave
        self._cut_off(samples, world.scene, t)
        return self._quantise(samples) if self.bits else Chunk(samples)

    def _waves(self, world: World, t: Floats) -> Iterator[tuple[slice, Complexes]]:
        """The samples that each carrier touches, and its analytic signal there."""
        info = self.info
        for freq_hz, part, envelope in world.carriers(t, 1 / info.rate):
            if self._response is not None:
                envelope = self._response @ envelope
            if self.front_end:
                freq_hz, envelope = self.front_end.hear(freq_hz, envelope)
            shift = freq_hz - (info.centre_hz or 0.0)
            if info.centre_hz is not None and abs(shift) >= info.rate / 2:
                continue  # a radio filters before it decimates; a bare scope aliases
            yield part, envelope * np.exp(2j * np.pi * (shift * t[part] % 1))

    def _white(self, rows: int, count: int, density: float) -> Array:
        if self.info.centre_hz is None:
            sigma = np.float32(density * np.sqrt(self.info.rate / 2))
            return self._random.standard_normal((rows, count), np.float32) * sigma
        sigma = np.float32(density * np.sqrt(self.info.rate))
        return (self._random.standard_normal((rows, 2 * count), np.float32) * sigma).view(np.complex64)

    def _noise(self, scene: Scene, t: Floats) -> Array:
        floor = max(scene.noise_floor, self.front_end.noise_floor if self.front_end else 0.0)
        samples = self._white(3, len(t), floor * self._gain)
        for noise in scene.noise:
            axis: Array = np.array(noise.direction) / np.linalg.norm(noise.direction)
            if self._response is not None:
                axis = self._response @ axis
                axis = axis.real if self.info.centre_hz is None else axis
            wave = self._white(1, len(t), floor * 10 ** (noise.level_db / 20))
            samples += axis[:, None] * (wave * ((t >= noise.start_s) & (t < noise.stop_s)))
        return samples

    def _cut_off(self, samples: Array, scene: Scene, t: Floats) -> None:
        left = max(scene.converter_noise, self.front_end.converter_noise if self.front_end else 0.0)
        for outage in scene.outage:
            first, last = t.searchsorted([outage.start_s, outage.stop_s])
            if first < last:
                rows = [channel - 1 for channel in outage.channels]
                samples[rows, first:last] = self._white(len(rows), last - first, left * self._gain)

    def _quantise(self, samples: Array) -> Chunk:
        top = 2 ** (self.bits - 1)
        step = np.float32(self.full_scale / top)
        counts = np.clip(np.rint(samples.view(np.float32) / step), -top, top - 1)
        parts = counts if self.info.centre_hz is None else np.vstack([counts[:, ::2], counts[:, 1::2]])
        return Chunk((counts * step).view(samples.dtype), clipped=clipped_spans(parts, -top, top - 1))
