"""Settings of the position and attitude sensors."""

from avaloc.settings.section import FilePath, Section


class PoseSettings(Section, frozen=True):
    track: FilePath = ""
