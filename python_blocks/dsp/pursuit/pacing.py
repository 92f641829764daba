"""When to search, and when a burst is over. Each search costs, and so does a record that comes late.

|<------------------- window ------------------->|
| finished bursts, subtracted | guard |   hop    |
                              ^ a burst that ends before here is reported
"""

import math

from ..model.burst import Burst, Timebase
from ..model.window import SignalWindow
from .forecast import Forecast

TICK = 400  # samples: two of the bandpass's frames. A hop is one tick or two
GUARD_S = 0.17

_CLEAR_GUARD_S = 0.08  # what `is_over` asks of a pulse with sharp edges
_LATENCY_S = 0.45  # from a pulse's end to its record, which leaves room for a vague edge within 0.5 s


def cannot_wait(bursts: list[Burst], end: int, base: Timebase) -> bool:
    """Whether these must be searched at the window's sample `end`, and not a tick later."""
    deadline = end + TICK - base.samples(_LATENCY_S)
    return any(burst.stop < deadline or _is_delicate(burst) for burst in bursts)


def _is_delicate(burst: Burst) -> bool:
    """A tone that changes, or one that is not known to be one yet, cannot be carried far ahead."""
    return bool(burst.order) if burst.steady else burst.start == -math.inf


def is_good_moment(forecast: Forecast, now: int, base: Timebase) -> bool:
    """A pulse is best fitted once: just after its end, and never in its middle. `now` is the stream's."""
    guard = base.samples(_CLEAR_GUARD_S)
    if forecast.is_sending(now - guard, now):
        return False
    has_ended = forecast.is_sending(now - TICK - guard, now)
    return has_ended or forecast.is_sending(now + TICK - guard, now + TICK)


def is_over(burst: Burst, bursts: list[Burst], window: SignalWindow, is_noise_known: bool) -> bool:
    """Later samples may change the fit of a weak pulse, or of one whose neighbour is still on."""
    if not math.isfinite(burst.stop):
        return False
    guard = window.base.samples(GUARD_S)
    if is_noise_known:
        company = [b for b in bursts if not b.steady and b.touches(burst, 2 * window.context)]
        quiet = max(b.stop + 5 * b.edge_uncertainty(window.size) for b in [burst, *company])
        guard = int(min(guard, quiet - burst.stop + 3 * window.context))
    if burst.start < burst.edge_uncertainty(window.size) / 4:
        guard += int(3 * burst.edge_uncertainty(window.size))  # cut off anyway, and perhaps a weak tone
    has_tail = burst.waveform is not None and burst.waveform.part.stop >= window.size
    return burst.stop <= window.size - guard and not has_tail
