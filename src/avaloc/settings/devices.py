"""Settings of scopes and radios."""

from avaloc.settings.section import Section


class PicoScopeSettings(Section, frozen=True):
    pass


class SoapySettings(Section, frozen=True):
    pass
