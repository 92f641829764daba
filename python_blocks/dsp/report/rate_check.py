"""A beacon as a clock: its period shows a sample rate that is wrong by more than the standard's latitude."""

import collections
import itertools
import math

from avaloc.records import Note, Pulse
from avaloc.standard import MAX_PERIOD_S, MIN_PERIOD_S
from avaloc.troubles import Trouble

PATIENCE_S = 4 * MAX_PERIOD_S  # for three whole pulses

_SAME_CARRIER_HZ = 5.0  # a pulse at the threshold gives its carrier to about 1.5 Hz
_SAME_TIMING = 0.2  # relative; some beacons vary their period on purpose
_NEVER_MISSED_DB = 20.0  # a weaker train has holes, which would look like a long period


class RateCheck:
    """`claim` is what the rate is taken to be. It is only passed on."""

    def __init__(self, claim: str) -> None:
        self.claim = claim
        self._recent: collections.deque[Pulse] = collections.deque(maxlen=32)
        self._confirmed = False
        self._odd_period_s = 0.0

    def hear(self, pulse: Pulse) -> None:
        self._recent.append(pulse)
        train = [
            other
            for other in self._recent
            if abs(other.freq_hz - pulse.freq_hz) < _SAME_CARRIER_HZ
            and math.isclose(other.duration, pulse.duration, rel_tol=_SAME_TIMING)
        ][-3:]
        periods = [later.t - earlier.t for earlier, later in itertools.pairwise(train)]
        if len(periods) < 2 or not math.isclose(*periods, rel_tol=_SAME_TIMING):
            return
        if MIN_PERIOD_S <= round(period := sum(periods) / 2, 2) <= MAX_PERIOD_S:
            self._confirmed = True
        elif min(other.snr_db for other in train) > _NEVER_MISSED_DB:
            self._odd_period_s = self._odd_period_s or period

    def troubles(self, overdue: bool) -> list[Note]:
        """With `overdue`, a beacon has had time to show."""
        if self._confirmed or not (self._odd_period_s or overdue):
            return []
        if not self._odd_period_s:
            return [Trouble.RATE_UNCONFIRMED(claim=self.claim)]
        return [Trouble.ODD_PERIOD(period=self._odd_period_s, claim=self.claim)]
