"""What one run of one receiver has heard of one transmitter."""

import math
from collections import deque
from typing import NamedTuple

from avaloc.records import Beacon, Flag, Pulse

from ..estimation import rough_range
from ..guidance.fine import Approach
from . import compare
from .evidence import HANDOVER_S, WHOLE_DB
from .online import Train
from .signature import TrainTrace
from .site import Site
from .summary import describe

KEPT_PULSES = 16

# Weaker than this, the pulses of two units that are nearly in step pass for one's: about 30 m from each.
_DISTINCT_DB = 35.0
_PROVING_PULSES = 4  # clear ones after a lapse, on which it is judged


class Lapse(NamedTuple):
    """A train as it was when its pulses were last clear."""

    trace: TrainTrace
    site: Site
    is_dropout: bool


class Reception:
    def __init__(self, name: str, train: Train) -> None:
        self.name = name  # the Tracker's, which all that sound alike share
        self.train = train
        self.recent: deque[Pulse] = deque(maxlen=KEPT_PULSES)
        self.approach = Approach()
        self.lapse: Lapse | None = None
        self._clear: deque[Pulse] = deque(maxlen=_PROVING_PULSES)  # the latest, with no lapse between them
        self._was_whole = False
        self._ended: TrainTrace | None = None

    @property
    def trace(self) -> TrainTrace:
        return self._ended or self.train.trace

    def describe(self, name: str) -> Beacon:
        ended = self._ended
        return (
            describe(name, [ended.latest], len(ended.latest), ended.rhythm)
            if ended
            else self.train.describe(name)
        )

    def follows(self, train: Train) -> bool:
        return self.train is train and self._ended is None

    def add(self, pulse: Pulse) -> None:
        self.recent.append(pulse)
        self._was_whole = self._was_whole or compare.whole(pulse)
        # A train of mixtures is never clearer than when it is strong.
        if pulse.snr_db >= _DISTINCT_DB and (compare.whole(pulse) or not self._was_whole):
            self._clear.append(pulse)
        if Flag.UNRESOLVED not in pulse.flags:
            self.approach.add(rough_range(pulse))

    def is_lapsing(self, t: float) -> bool:
        """Whether its pulses were clear, and by `t` have not been for a while, or have dropped out."""
        return bool(self._clear) and (t - self._clear[-1].t > HANDOVER_S or self._has_dropped_out())

    def _has_dropped_out(self) -> bool:
        return self.train.has_dropped_out and self._clear[-1] is self.recent[-1]

    def note_lapse(self, site: Site) -> None:
        """A few clear pulses within a lapse do not end it."""
        if self._clear and not self.lapse and (before := self.trace.between(-math.inf, self._clear[-1].t)):
            self.lapse = Lapse(before, site, self._has_dropped_out())
        self._clear.clear()

    @property
    def is_clear(self) -> bool:
        return len(self._clear) == _PROVING_PULSES

    def since_lapse(self) -> TrainTrace | None:
        """Its latest pulses, if they are clear again or at least heard whole."""
        if self.lapse is None:
            return None
        latest = self._clear if self.is_clear else list(self.recent)[-_PROVING_PULSES:]
        if any(pulse.snr_db < WHOLE_DB or pulse.t <= self.lapse.trace.last.t for pulse in latest):
            return None
        return self.trace.between(latest[0].t, math.inf)

    def end(self, lapse: Lapse) -> None:
        """What the train has held since the lapse began is not known to be this transmitter's."""
        self._ended = lapse.trace
        self.lapse = None
        self._clear.clear()
        self.recent = deque(lapse.trace.latest, KEPT_PULSES)

    def inherit(self, earlier: "Reception", site: Site) -> None:
        """Carry on from an earlier train. If this one is weak, it must prove itself once it is clear."""
        self.recent = deque(sorted([*earlier.recent, *self.recent], key=lambda pulse: pulse.t), KEPT_PULSES)
        if not (self._clear or self.lapse):
            earlier.note_lapse(site)
            self.lapse = earlier.lapse
