"""Reading a source as the flowgraph would, and finding its pulses without the code under test."""

import time
from dataclasses import dataclass

import numpy as np

STEP_S = 0.001


@dataclass
class Heard:
    info: object
    envelope: np.ndarray  # (channels, steps) phasors at the beacon's carrier; NaN where samples are missing
    clipped: np.ndarray  # (steps,)
    lost: int
    problems: list  # (monotonic time, signal time, text) at each read that had one
    warnings: list
    slowest_read_s: float

    def gaps(self):
        return _runs(np.isnan(self.envelope[0]))

    def pulses(self, floor=0.02):
        """(start, stop, vector) of each stretch above the floor. The vector's largest element is positive."""
        found = []
        for start, stop in _runs(np.linalg.norm(self.envelope, axis=0) > floor):
            inner = self.envelope[:, round(start / STEP_S) + 1 : round(stop / STEP_S) - 1]
            if inner.size:
                strongest = inner[np.abs(inner).sum(axis=1).argmax()]
                found.append((start, stop, (inner * np.exp(-1j * np.angle(strongest))).mean(axis=1)))
        return found


def signed(vector):
    vector = np.asarray(vector)
    return vector * np.sign(vector[np.abs(vector).argmax()].real)


def _runs(mask):
    return np.flatnonzero(np.diff(np.r_[0, mask, 0])).reshape(-1, 2) * STEP_S


def listen(source, each=lambda t: None):
    """Read to the end, calling `each` with the signal time before every read."""
    with source:
        info, position, lost, problems, slowest = source.info, 0, 0, [], 0.0
        samples = np.full((info.channels, info.length), np.nan, info.dtype)
        clipped = np.zeros(info.length, bool)
        while True:
            each(position / info.rate)
            began = time.monotonic()
            if (chunk := source.read()) is None:
                break
            slowest = max(slowest, time.monotonic() - began)
            assert chunk.samples.dtype == info.dtype
            position, lost = position + chunk.lost, lost + chunk.lost
            samples[:, position : position + chunk.samples.shape[1]] = chunk.samples
            for start, stop in chunk.clipped:
                clipped[position + start : position + stop] = True
            position += chunk.samples.shape[1]
            if source.problem:
                problems.append((time.monotonic(), position / info.rate, source.problem))
    assert position == info.length
    edges = np.round(np.arange(0, info.length / info.rate - STEP_S / 2, STEP_S) * info.rate).astype(int)
    # Each step has a phase of its own, which is the same on every channel.
    width = int(STEP_S * info.rate)
    edges = edges[edges + width <= info.length]
    mixer = np.exp(-2j * np.pi * (457e3 - (info.centre_hz or 0)) / info.rate * np.arange(width))
    mixer = (mixer / width * (2 if info.centre_hz is None else 1)).astype(np.complex64)
    steps = np.lib.stride_tricks.sliding_window_view(samples, width, axis=1)[:, edges]
    envelope = steps @ mixer.real.copy() + 1j * (steps @ mixer.imag.copy())
    steps_clipped = np.logical_or.reduceat(clipped, edges)
    return Heard(info, envelope, steps_clipped, lost, problems, source.warnings, slowest)
