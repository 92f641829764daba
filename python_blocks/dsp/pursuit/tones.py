"""Bursts that outlast any pulse: telling them, and subtracting their past for good."""

import math

from avaloc.arrays import Complexes

from ..fit.artefacts import continues, is_cut_tone
from ..model.backlog import Backlog
from ..model.burst import Burst
from ..model.window import SignalWindow
from .decomposition import Decomposition
from .pacing import GUARD_S

_CLEAR_TONE = 0.3  # per sample; a fainter one needs the whole window to be told from pulses
_STILL_TONE_S = 1.5
_MOVING_TONE_S = 0.7
_TONE_MISFIT = 1e-4


def proves_a_tone(
    burst: Burst, longest: float, pending: list[Burst], finished: list[Burst], window: SignalWindow
) -> bool:
    """`longest` is a pulse's length, in samples."""
    return (
        burst.length(window.size) > longest + 1.5 * burst.edge_uncertainty(window.size)
        or any(continues(burst, earlier, window) for earlier in finished)
        or is_cut_tone(burst, pending + finished, window)
    )


def settle_tones(model: Decomposition, backlog: Backlog, colourer: Complexes) -> None:
    """Subtract a clear tone's older part for good. A short stretch is cheaper to fit and to follow."""
    size, base = model.window.size, model.window.base
    pending = [burst.start - base.samples(GUARD_S) for burst in model.bursts if not burst.steady]
    for tone in model.bursts:
        if not tone.steady or tone.stop < size or tone.power < _CLEAR_TONE:
            continue
        kept = base.samples(_MOVING_TONE_S if tone.order > 2 else _STILL_TONE_S)
        # Where a pulse is being fitted, the tone must stay free; but it cannot wait for ever.
        cut = int(max(size - 2 * kept, min([size - kept, *pending])))
        begin = tone.reach(size, base.ringing).start
        if cut > begin + 2 * base.ringing:
            part = slice(begin, cut)
            backlog.samples[:, part] -= colourer @ model.fit_of(tone).wave(tone, part)
            backlog.excess_variance[part] += tone.residual_variance + _TONE_MISFIT * tone.modulation_power()
            tone.start = -math.inf
            tone.settled = cut
