"""The arithmetic of the spectrum display. One long FFT gives both the wide view and the zoomed one."""

import numpy as np
from scipy import fft, signal

from avaloc.arrays import Array, Floats
from avaloc.hardware.stream import StreamInfo
from avaloc.standard import CARRIER_HZ, CARRIER_TOLERANCE_HZ

from ..dsp.frontend.downconverter import check_band
from ..dsp.frontend.passband import Passband

ZOOM_HZ = 1000.0  # each side of 457 kHz
FRAME_S = 0.2  # 5 Hz bins; with half overlap no 70 ms pulse escapes the window
MAX_FFT_POINTS_PER_S = 4e6  # per channel; above 2 MS/s the frames move apart, to keep up
MAX_COLUMNS = 1000
ROWS = 100


class View:
    """Part of the spectrum, in dB of peak amplitude: a carrier of amplitude A reads 20·log10(A).

    A column shows the highest of its bins, so a narrow carrier is as tall in the wide view as in the zoom.
    """

    def __init__(self, bins_hz: Floats, low_hz: float, high_hz: float, channels: int) -> None:
        self._bins = slice(np.searchsorted(bins_hz, low_hz), np.searchsorted(bins_hz, high_hz, "right"))
        self._bins_hz = bins_hz[self._bins]
        per_column = -(-len(self._bins_hz) // MAX_COLUMNS)
        self._first_bins = np.arange(0, len(self._bins_hz), per_column)
        bin_hz = float(bins_hz[1] - bins_hz[0])
        self.step_hz = per_column * bin_hz
        self.freq_hz = self._bins_hz[self._first_bins] + (self.step_hz - bin_hz) / 2
        self.history = np.full((channels, ROWS, len(self.freq_hz)), np.nan, np.float32)  # newest row first
        self.clear_hold()

    def clear_hold(self) -> None:
        self.held = self.history[:, 0].copy()
        self.held_peak = self.peak = (-np.inf, np.nan)  # the strongest bin: dB, Hz

    def add(self, amplitude: Array) -> None:
        """Take one frame's (channels, bins) amplitudes, which are NaN if it holds a gap."""
        amplitude = amplitude[:, self._bins]
        columns = np.maximum.reduceat(amplitude, self._first_bins, axis=1)
        row = 20 * np.log10(np.where(columns > 0, columns, np.nan))  # a dead channel draws nothing
        # New arrays each time: another thread draws the old ones.
        self.history = np.concatenate([row[:, None], self.history[:, :-1]], axis=1)
        self.held = np.fmax(self.held, row)
        if np.isfinite(row).any():
            self.peak = (float(np.nanmax(row)), float(self._bins_hz[np.fmax.reduce(amplitude).argmax()]))
            self.held_peak = max(self.held_peak, self.peak)


class Analyser:
    """Feeds `wide` and `zoom` from samples that arrive in pieces of any size."""

    def __init__(self, info: StreamInfo) -> None:
        check_band(info, Passband(CARRIER_TOLERANCE_HZ, 0.0))
        self.info = info
        size = fft.next_fast_len(round(FRAME_S * info.rate), real=True)
        window = signal.get_window("blackmanharris", size)  # sidelobes 92 dB down
        if info.centre_hz is None:
            # An undersampled stream shows the Nyquist zone that holds 457 kHz; every other zone is mirrored.
            zone = int(2 * CARRIER_HZ / info.rate)
            self._direction = (-1) ** zone
            bins_hz = (zone + 1) // 2 * info.rate + self._direction * fft.rfftfreq(size, 1 / info.rate)
            bins_hz, gain = bins_hz[:: self._direction], 2
        else:
            bins_hz, gain = info.centre_hz + fft.fftshift(fft.fftfreq(size, 1 / info.rate)), 1
        self.wide = View(bins_hz, -np.inf, np.inf, info.channels)
        self.zoom = View(bins_hz, CARRIER_HZ - ZOOM_HZ, CARRIER_HZ + ZOOM_HZ, info.channels)
        self._hop = round(size * max(0.5, info.rate / MAX_FFT_POINTS_PER_S))
        self.row_s = self._hop / info.rate
        self._window = (gain * window / window.sum()).astype(np.float32)
        self._buffer = np.empty((info.channels, max(size, self._hop)), info.dtype)
        self._filled = 0

    def feed(self, channels: list[Array]) -> int:
        """Take the next complex samples of each channel; return the number of frames that they completed."""
        frames = done = 0
        room = self._buffer.shape[1]
        while done < len(channels[0]):
            count = min(len(channels[0]) - done, room - self._filled)
            for row, samples in zip(self._buffer, channels, strict=False):
                piece = samples[done : done + count]
                row[self._filled : self._filled + count] = (
                    piece.real if self.info.centre_hz is None else piece
                )
            done += count
            self._filled += count
            if self._filled == room:
                self._transform(self._buffer[:, : len(self._window)])
                self._filled = room - self._hop
                self._buffer[:, : self._filled] = self._buffer[:, self._hop :]
                frames += 1
        return frames

    def _transform(self, frame: Array) -> None:
        with np.errstate(invalid="ignore"):
            frame = frame * self._window
        if self.info.centre_hz is None:
            amplitude = np.abs(fft.rfft(frame))[:, :: self._direction]
        else:
            amplitude = fft.fftshift(np.abs(fft.fft(frame)), axes=1)
        self.wide.add(amplitude)
        self.zoom.add(amplitude)
