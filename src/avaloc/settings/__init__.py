"""One TOML file configures GRC, the headless receiver and the localizer alike."""

from avaloc.settings.schema import Settings
from avaloc.settings.storage import load, override, save

__all__ = ["Settings", "load", "override", "save"]
