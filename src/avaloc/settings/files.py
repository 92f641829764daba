"""Settings for reading and writing captures."""

from avaloc.settings.section import FilePath, Section


class CaptureSettings(Section, frozen=True):
    path: FilePath = ""
    speed: float = 0.0  # times real time; 0 for as fast as possible


class RecordSettings(Section, frozen=True):
    path: FilePath = ""
    baseband: bool = False
