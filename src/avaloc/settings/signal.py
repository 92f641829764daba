"""Settings of the flowgraph's own stages."""

from typing import Annotated, Literal, get_args

from msgspec import Meta

from .section import FilePath, Section

SourceKind = Literal["simulator", "capture", "picoscope", "soapy", "audio"]  # each has its table
SOURCES = get_args(SourceKind)
STAGED_SOURCES = ("simulator", "capture")


class ReceiverSettings(Section, frozen=True):
    name: Annotated[str, Meta(min_length=1, max_length=64)] = "rx1"
    source: SourceKind = "simulator"
    address: str = "tcp://127.0.0.1:45700"
    # How long a finite run waits after binding, so that subscribers have joined before its first pulse.
    join_s: Annotated[float, Meta(ge=0, le=600)] = 0.7
    failures: FilePath = ""  # a folder for the signal on which the detector fails


class FilterSettings(Section, frozen=True):
    bandwidth_hz: Annotated[float, Meta(ge=20, le=500)] = 250.0  # each side of 457 kHz
    transition_hz: Annotated[float, Meta(ge=100, le=1000)] = 500.0


class DetectorSettings(Section, frozen=True):
    threshold_db: Annotated[float, Meta(ge=10, le=120)] = 14.7  # E/N0
    min_width_s: Annotated[float, Meta(ge=0.03, le=1.0)] = 0.07
    max_width_s: Annotated[float, Meta(ge=0.03, le=1.0)] = 0.9
    calibration: FilePath = ""
    scale: Annotated[float, Meta(ge=0, le=1e12)] = 0.0  # tesla per unit, the paper's a0; 0 for none
    linear_limit: Annotated[float, Meta(ge=0, le=1e30)] = 0.0  # of a channel's peak, in its unit; 0 for none

    def __post_init__(self) -> None:
        if self.min_width_s > self.max_width_s:
            raise ValueError("min_width_s is above max_width_s")
        if self.calibration and self.scale:
            raise ValueError("give calibration or scale, not both")
