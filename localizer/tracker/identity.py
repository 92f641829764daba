"""Whether two signals are one victim's. Every such decision is made here.

Two victims are two until shown to be one. The rival explanation is always the hardest: a second unit of the
same model, whose carrier lies within a few hertz. `evidence` and `site` weigh the data against it.
"""

import enum
from typing import NamedTuple

# What each mistake costs, in units of listing one victim twice, which takes a searcher some seconds.
# A step is taken once the odds exceed the cost of its being wrong. A second unit then passes for the first
# in fewer than one case in that many.
_HIDING = 10_000.0  # a victim who is heard gets another's mark, now or later: perhaps a life
_FORGETTING = 2_000.0  # a victim who is no longer heard leaves the list, and is back as soon as heard again
_RENAMING = 10.0  # the same, for a signal that ended in earshot: only a dug-out beacon is switched off
_ONE_LINE = 3.0  # two victims share a name for now, while each is followed and marked by itself
_HINT = 0.02  # "may be the same" of two victims: a line of text

_PATIENCE = 2.0  # the odds may fall by this factor before one line becomes two, so that the list holds still
_SAME_PLACE = 10.0  # the least odds that count as a field that suits the place


class Relation(enum.Enum):
    """How the later signal stands to the earlier."""

    TOGETHER = enum.auto()  # both may be sounding
    HANDOVER = enum.auto()  # one receiver heard it take over at once, or as a piece of the same pulses
    LAPSE = enum.auto()  # one train throughout, but for a while too weak or unclear to tell whose
    DROPOUT = enum.auto()  # one train throughout, but strong pulses were missing for no visible cause
    SILENCE = enum.auto()  # nothing was heard between them


class Evidence(NamedTuple):
    """Likelihood ratios of one transmitter against two."""

    relation: Relation
    signature: float  # carrier, width and period; zero if they differ
    timing: float = 1.0  # the same pulses at the same times, or the same beat
    field: float = 1.0  # a field that suits the same place
    succession: float = 1.0  # one began just as the other ended

    @property
    def sounds_alike(self) -> bool:
        return self.signature > 0

    @property
    def odds(self) -> float:
        return self.signature * self.timing * self.field * self.succession

    @property
    def proof(self) -> float:
        """The odds with no credit for sounding alike."""
        return self.odds / max(self.signature, 1.0)


NO_MATCH = Evidence(Relation.TOGETHER, 0.0)


class Identity(enum.IntEnum):
    TWO = 0
    MAY_BE_ONE = 1  # list both, and say so
    LIKELY_ONE = 2  # list one, but keep their data and their marks apart
    ONE = 3  # pool their data, and share a mark


def decide(
    evidence: Evidence, *, passes_mark: bool = False, is_one_line: bool = False, is_doubtful: bool = False
) -> Identity:
    """`passes_mark` if just one of the two is marked, and `is_doubtful` if both seem to be a broadcast."""
    if not evidence.sounds_alike:
        return Identity.TWO
    if _may_share_a_mark(evidence) if passes_mark else _may_be_pooled(evidence, is_doubtful):
        return Identity.ONE
    needed = _ONE_LINE / _PATIENCE if is_one_line else _ONE_LINE
    if not passes_mark and evidence.proof >= needed:
        return Identity.LIKELY_ONE
    return Identity.MAY_BE_ONE if evidence.odds >= _HINT else Identity.TWO


def is_refuted(evidence: Evidence) -> bool:
    """Whether two are likelier than one, so that waiting for better evidence would only hide a victim."""
    return evidence.odds < 1


def _may_share_a_mark(evidence: Evidence) -> bool:
    if evidence.relation is not Relation.SILENCE:
        return evidence.odds >= _HIDING
    # A found beacon is switched off, or carried away and buried again. Only its place says that it was not.
    return evidence.field >= _SAME_PLACE and evidence.odds >= _HIDING


def _may_be_pooled(evidence: Evidence, is_doubtful: bool) -> bool:
    if evidence.relation in (Relation.TOGETHER, Relation.DROPOUT):
        return evidence.odds >= _HIDING
    if is_doubtful:  # a keyed broadcast would fill the list
        return True
    if evidence.relation is Relation.HANDOVER:  # following at once is not enough: a twin may do that too
        return max(evidence.timing, evidence.field) >= _RENAMING
    return evidence.odds >= _FORGETTING


def contested(evidence: Evidence, rival: Evidence) -> Evidence:
    """What is left of `evidence` where a third signal, surely another transmitter's, has a claim too."""
    return evidence._replace(timing=evidence.timing / max(rival.proof, 1.0))
