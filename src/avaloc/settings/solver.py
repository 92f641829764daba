"""Settings of the solvers for measured points."""

from avaloc.settings.section import Section


class SolverSettings(Section, frozen=True):
    pass
