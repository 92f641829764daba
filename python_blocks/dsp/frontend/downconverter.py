"""The decimating bandpass: any rate that holds the band in, about 2 kS/s of complex baseband out.

Each stage is a polyphase filter written as one matrix product, which BLAS runs faster than a
dot product per output. Frames have a fixed length, so the output does not depend on how the input is cut.
"""

import math
from collections.abc import Sequence

import msgspec
import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import ArrayLike

from avaloc.arrays import Array, Floats
from avaloc.band import MIN_COMPLEX_RATE, shortfall
from avaloc.errors import InputError
from avaloc.hardware.stream import Span, StreamInfo
from avaloc.standard import CARRIER_HZ

from .passband import Passband

BASEBAND_RATE = MIN_COMPLEX_RATE

_FRAME_OUTPUTS = 200
_MAX_BATCH = 10  # frames that are filtered in one go. More would no longer fit a processor's cache
_MAX_INTERPOLATION = 8  # it divides a frame
_MIN_TRANSITION_HZ = 100.0  # as in the settings: a narrower one rings for half a pulse
_BOXCARS = 4  # their nulls fall on all that would alias into the band: 105 dB down or more


def response(offset_hz: ArrayLike, bandwidth_hz: float, transition_hz: float) -> Floats:
    """Amplitude gain at offsets from 457 kHz."""
    return np.abs(Passband(bandwidth_hz, transition_hz).gain(offset_hz))


def check_band(info: StreamInfo, band: Passband) -> None:
    """Refuse a stream that cannot hold the band."""
    # Whether a source may be undersampled is for it to say; the band must only stay clear of its mirror.
    if problem := shortfall(info.rate, info.centre_hz, band.bandwidth_hz, band.cutoff_hz, undersampled=True):
        raise InputError(f"{info.name}: {problem}")


def _interpolated(info: StreamInfo, band: Passband) -> tuple[int, Passband]:
    """For complex samples under the detector's rate: the factor, and a band that stops their images."""
    assert info.centre_hz is not None
    needed = max(
        2 * (band.bandwidth_hz + abs(CARRIER_HZ - info.centre_hz)),
        2 * band.bandwidth_hz + _MIN_TRANSITION_HZ,
        BASEBAND_RATE / _MAX_INTERPOLATION,
    )
    if not info.rate >= needed:
        raise InputError(
            f"{info.name}: a sample rate of {info.rate:.9g} S/s around {info.centre_hz:.9g} Hz "
            f"cannot hold 457 kHz ± {band.bandwidth_hz:g} Hz, which needs {needed:.9g} S/s"
        )
    transition_hz = min(band.transition_hz, info.rate - 2 * band.bandwidth_hz)
    return 2 ** math.ceil(math.log2(BASEBAND_RATE / info.rate)), Passband(band.bandwidth_hz, transition_hz)


class _Decimator:
    """A symmetric FIR filter without delay: output m is centred on input m·step."""

    def __init__(self, taps: Array, step: int, channels: int, real_input: bool) -> None:
        half = len(taps) // 2
        ahead = math.ceil(half / step)
        phases = np.zeros((ahead + half // step + 1) * step, np.complex64)
        phases[ahead * step - half :][: len(taps)] = taps
        matrix = np.ascontiguousarray(phases.reshape(-1, step).T)
        self._step, self._phases = step, matrix.shape[1]
        self._matrix = matrix.view(np.float32) if real_input else matrix
        self._history = np.full((channels, ahead, self._phases), np.nan, np.complex64)

    def __call__(self, channels: Sequence[Array] | Array, frames: int) -> Array:
        """Each frame gets a product of its own, so that rounding does not depend on how many come at once."""
        kept = self._history.shape[1]
        rows = len(channels[0]) // self._step
        count = max(0, kept + rows - self._phases + 1)
        partial = np.empty((kept + rows, self._phases), np.complex64)
        products = partial[kept:].view(self._matrix.dtype).reshape(frames, rows // frames, -1)
        row, column = partial.strides
        diagonals = as_strided(partial, (self._phases, count), (row + column, row))
        output = np.empty((len(channels), count), np.complex64)
        history = np.empty((len(channels), kept + rows - count, self._phases), np.complex64)
        for channel, samples in enumerate(channels):
            partial[:kept] = self._history[channel]
            np.matmul(samples.reshape(frames, -1, self._step), self._matrix, out=products)
            diagonals.sum(axis=0, out=output[channel])
            history[channel] = partial[count:]
        self._history = history
        return output


class Downconverter:
    """A carrier of peak amplitude A comes out with magnitude A, and sample m is at time m / rate."""

    def __init__(self, info: StreamInfo, band: Passband) -> None:
        self.interpolation = 1
        if info.filtered_hz:
            coarse, fine = 1, 1
        elif info.centre_hz is not None and info.rate < BASEBAND_RATE:
            coarse, fine = 1, 1
            self.interpolation, band = _interpolated(info, band)
        else:
            check_band(info, band)
            coarse, fine = _factors(info.rate)
        self.source, self.band = info, band
        self.decimation = coarse * fine
        self._rate = info.rate * self.interpolation
        self.info = msgspec.structs.replace(
            info,
            rate=self._rate / self.decimation,
            centre_hz=CARRIER_HZ,
            length=None if info.length is None else self.span(0, info.length).stop,
            filtered_hz=info.filtered_hz or (band.bandwidth_hz, band.transition_hz),
        )
        self._cycles = (CARRIER_HZ - (info.centre_hz or 0.0)) / self._rate
        self._coarse = self._coarse_stage(coarse) if coarse > 1 else None
        self._fine = None if info.filtered_hz else self._fine_stage(coarse, fine)
        self._between = np.empty((info.channels, 0), np.complex64)
        self._fine_step = fine
        self.frame = _FRAME_OUTPUTS * self.decimation // self.interpolation
        self._pending = np.empty((info.channels, self.frame), info.dtype)
        self.consumed = self.produced = 0

    def process(self, channels: Sequence[Array] | Array) -> Array:
        """Take any number of samples per channel; give the (channels, n) that are now complete."""
        outputs = [np.empty((self.info.channels, 0), np.complex64)]
        done, total = 0, len(channels[0])
        while done < total:
            held = self.consumed % self.frame
            frames = min((total - done) // self.frame, _MAX_BATCH)
            # The first frame gives fewer outputs than the others, so it goes alone.
            if frames and self.consumed and not held and channels[0].flags.c_contiguous:
                count = frames * self.frame
                outputs.append(self._filter([samples[done : done + count] for samples in channels], frames))
            else:
                count = min(total - done, self.frame - held)
                for pending, samples in zip(self._pending, channels, strict=True):
                    pending[held : held + count] = samples[done : done + count]
                if held + count == self.frame:
                    outputs.append(self._filter(self._pending))
            done += count
            self.consumed += count
        return np.concatenate(outputs, axis=1)

    def miss(self, count: int) -> Array:
        """As `process` for so many NaN. Once those have filled the filters, whole frames cost nothing."""
        lead = min(count, -self.consumed % self.frame + self.frame)
        frames, rest = divmod(count - lead, self.frame)
        blank = np.full((self.info.channels, max(lead, rest)), np.nan, self.source.dtype)
        head = self.process(blank[:, :lead])
        self.consumed += frames * self.frame
        self.produced += frames * _FRAME_OUTPUTS
        middle = np.full((self.info.channels, frames * _FRAME_OUTPUTS), np.nan, np.complex64)
        return np.concatenate([head, middle, self.process(blank[:, :rest])], axis=1)

    def flush(self) -> Array:
        """The rest, with NaN where the filter reaches past the end."""
        missing = self.span(0, self.consumed).stop - self.produced
        self._pending[:, self.consumed % self.frame :] = np.nan
        last = self._filter(self._pending)[:, :missing]
        return np.pad(last, ((0, 0), (0, missing - last.shape[1])), constant_values=np.nan)

    def span(self, start: int, stop: int) -> Span:
        """The output samples that cover a stretch of the input."""
        return Span(
            start * self.interpolation // self.decimation, -(-stop * self.interpolation // self.decimation)
        )

    def _filter(self, frame: Sequence[Array] | Array, frames: int = 1) -> Array:
        if self._fine is None:
            self.produced += frames * self.frame
            return np.array(frame)
        with np.errstate(invalid="ignore", over="ignore"):  # NaN and infinity mean no data
            if self.interpolation > 1:
                stuffed = np.zeros((len(frame), frames * _FRAME_OUTPUTS), np.complex64)
                stuffed[:, :: self.interpolation] = np.multiply(frame, self.interpolation)
                frame = stuffed
            if self._coarse is not None:
                between = np.concatenate([self._between, self._coarse(frame, frames)], axis=1)
                whole = between.shape[1] - between.shape[1] % self._fine_step
                frame, self._between = between[:, :whole], between[:, whole:]
            output = self._fine(frame, frames)
            index = np.arange(self.produced, self.produced + output.shape[1])
            output *= np.exp(-2j * np.pi * (self._cycles * self.decimation % 1) * index)
        self.produced += output.shape[1]
        return output

    def _shifted(self, taps: Floats, spacing: int) -> Array:
        return taps * np.exp(-2j * np.pi * self._cycles * spacing * (np.arange(len(taps)) - len(taps) // 2))

    def _coarse_stage(self, step: int) -> _Decimator:
        taps = np.ones(1)
        for _ in range(_BOXCARS):
            taps = np.convolve(taps, np.full(step, 1 / step))
        return _Decimator(self._shifted(taps, 1), step, self.info.channels, self.source.centre_hz is None)

    def _fine_stage(self, coarse: int, step: int) -> _Decimator:
        droop = _BOXCARS * (1 - 1 / coarse**2) / 24
        taps = np.convolve(self.band.taps(self._rate / coarse), [-droop, 1 + 2 * droop, -droop])
        # A real carrier has half of its amplitude at the negative frequency.
        gain = 2 if self.source.centre_hz is None else 1
        return _Decimator(gain * self._shifted(taps, coarse), step, self.info.channels, real_input=False)


def _factors(rate: float) -> tuple[int, int]:
    """Decimation of the two stages, giving exactly 2 kS/s where the rate allows."""
    total = int(rate / BASEBAND_RATE)
    if total < 16:
        return 1, total
    fine = next((n for n in range(8, 13) if total % n == 0), 8)
    return total // fine, fine
