"""Settings of the walking search."""

from avaloc.settings.section import Section


class SearchSettings(Section, frozen=True):
    pass
