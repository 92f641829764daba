"""What a simulation contains. A scene file is this structure in TOML; docs/simulator.md lists the keys."""

from typing import Annotated

import numpy as np
from msgspec import Meta

from avaloc.arrays import Floats
from avaloc.settings.section import Section

Triple = tuple[float, float, float]
Positive = Annotated[float, Meta(gt=0)]
NotNegative = Annotated[float, Meta(ge=0)]
Fraction = Annotated[float, Meta(ge=-1, le=1)]


class Transmitter(Section, frozen=True, kw_only=True):
    position: Triple = (0.0, 0.0, -2.0)
    moment: Triple = (0.01, 0.0, 0.0)  # A·m²
    offset_hz: float = 0.0  # from 457 kHz
    drift_hz_s: float = 0.0
    width_s: Annotated[float, Meta(ge=1e-3)] = 0.1
    period_s: Annotated[float, Meta(ge=0.01)] = 1.0
    start_s: float = 0.3  # of the first pulse
    stop_s: float = 1e12  # no pulse starts later
    rise_s: NotNegative = 0.0  # of each edge, centred on it
    ring_s: Annotated[float, Meta(ge=0, le=0.05)] = 0.0  # time constant of a tuned antenna's edges
    sweep_hz: float = 0.0  # the carrier's steady change from a pulse's start to its end
    settle_hz: float = 0.0  # how far off each pulse starts
    settle_s: Positive = 0.02  # the time constant of its return
    linewidth_hz: NotNegative = 0.0  # of the phase's random walk: the line's full width at half power
    droop: Fraction = 0.0  # the envelope's fall from start to end, as a share of its middle
    ripple: Fraction = 0.0  # the depth of a sine on the envelope
    ripple_hz: Positive = 50.0
    leak_db: float | None = None  # carrier between pulses, relative to the pulse
    carried: bool = False  # `position` is then an offset from the moving antenna

    def __post_init__(self) -> None:
        if self.width_s + self.rise_s > self.period_s:
            raise ValueError(f"width_s{' plus rise_s' * bool(self.rise_s)} is longer than period_s")

    def starts(self, begin: float, end: float) -> Floats:
        """Start times of the pulses that touch the interval."""
        first = max(0, np.ceil((begin - self.width_s - self.start_s) / self.period_s))
        last = np.floor((min(end, self.stop_s) - self.start_s) / self.period_s)
        return self.start_s + np.arange(first, last + 1) * self.period_s


class Tone(Section, frozen=True, kw_only=True):
    """A steady carrier, fixed to the antenna."""

    freq_hz: Positive
    field: Triple  # peak, in tesla
    start_s: float = 0.0
    stop_s: float = 1e12


class Noise(Section, frozen=True, kw_only=True):
    """White noise along one direction, fixed to the antenna."""

    direction: Triple
    level_db: float  # over the noise floor
    start_s: float = 0.0
    stop_s: float = 1e12

    def __post_init__(self) -> None:
        if not any(self.direction):
            raise ValueError("direction is zero")


class Spikes(Section, frozen=True, kw_only=True):
    """Short bursts at 457 kHz."""

    field: Triple  # peak, in tesla
    width_s: Annotated[float, Meta(gt=0, le=0.1)] = 1e-3
    rate_hz: Annotated[float, Meta(gt=0, le=1000)] = 1.0
    regular: bool = False


class Waypoint(Section, frozen=True, kw_only=True):
    t: float = 0.0
    position: Triple = (0.0, 0.0, 0.0)
    attitude: Triple = (0.0, 0.0, 0.0)  # heading, pitch, roll


class Scene(Section, frozen=True, kw_only=True):
    beacon: tuple[Transmitter, ...] = ()
    tone: tuple[Tone, ...] = ()
    noise: tuple[Noise, ...] = ()
    spikes: tuple[Spikes, ...] = ()
    path: Annotated[tuple[Waypoint, ...], Meta(min_length=1)] = (Waypoint(),)
    noise_floor: NotNegative = 2e-16  # T/√Hz per channel: 10 mA·m² reaches 16 dB at about 60 m
    full_scale: Positive = 1e-9  # tesla

    def __post_init__(self) -> None:
        if np.any(np.diff([point.t for point in self.path]) <= 0):
            raise ValueError("the times of path must rise")

    def amplitude(self, snr_db: float, width_s: float) -> float:
        """The peak field of a pulse with this E/N0."""
        return float(self.noise_floor * np.sqrt(2 * 10 ** (snr_db / 10) / width_s))
