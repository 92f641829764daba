"""Settings of the simulated source."""

from typing import Annotated

from msgspec import Meta

from avaloc.settings.section import FilePath, Section

MIN_REAL_RATE = 915e3


class SimulatorSettings(Section, frozen=True):
    scene: FilePath = ""  # without one, a single beacon as below
    distance_m: Annotated[float, Meta(ge=0.1, le=1000)] = 10.0
    offset_hz: Annotated[float, Meta(ge=-5000, le=5000)] = 12.0
    rate: Annotated[float, Meta(ge=2000, le=20e6)] = 1e6
    baseband: bool = False  # complex samples centred on 457 kHz, instead of real ones
    bits: Annotated[int, Meta(ge=0, le=16)] = 12  # 0 for no quantisation or clipping
    duration_s: Annotated[float, Meta(ge=0, le=1e7)] = 0.0  # 0 for no end
    speed: Annotated[float, Meta(ge=0, le=1e6)] = 1.0  # times real time; 0 for as fast as possible
    seed: Annotated[int, Meta(ge=0)] = 0

    def __post_init__(self) -> None:
        if not self.baseband and self.rate < MIN_REAL_RATE:
            raise ValueError(
                f"real samples at {self.rate:.7g} S/s cannot hold 457 kHz; "
                f"they need {MIN_REAL_RATE:.7g} S/s. Raise the rate or choose baseband"
            )
