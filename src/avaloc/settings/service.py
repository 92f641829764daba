"""Settings of the localizer process and the field unit."""

from avaloc.settings.section import Section


class ServeSettings(Section, frozen=True):
    pass


class FieldSettings(Section, frozen=True):
    pass
