"""The whole settings file."""

from typing import Literal

from msgspec import field

from avaloc.settings.devices import PicoScopeSettings, SoapySettings
from avaloc.settings.files import CaptureSettings, RecordSettings
from avaloc.settings.pose import PoseSettings
from avaloc.settings.search import SearchSettings
from avaloc.settings.section import Section
from avaloc.settings.service import FieldSettings, ServeSettings
from avaloc.settings.signal import DetectorSettings, FilterSettings, ReceiverSettings
from avaloc.settings.simulator import SimulatorSettings
from avaloc.settings.solver import SolverSettings


class Settings(Section, frozen=True):
    version: Literal[1] = 1
    receiver: ReceiverSettings = field(default_factory=ReceiverSettings)
    simulator: SimulatorSettings = field(default_factory=SimulatorSettings)
    capture: CaptureSettings = field(default_factory=CaptureSettings)
    picoscope: PicoScopeSettings = field(default_factory=PicoScopeSettings)
    soapy: SoapySettings = field(default_factory=SoapySettings)
    filter: FilterSettings = field(default_factory=FilterSettings)
    detector: DetectorSettings = field(default_factory=DetectorSettings)
    record: RecordSettings = field(default_factory=RecordSettings)
    pose: PoseSettings = field(default_factory=PoseSettings)
    solver: SolverSettings = field(default_factory=SolverSettings)
    search: SearchSettings = field(default_factory=SearchSettings)
    serve: ServeSettings = field(default_factory=ServeSettings)
    field: FieldSettings = field(default_factory=FieldSettings)
