"""Other explanations of bursts that a greedy search may have got wrong: as one transmitter, or as two.

Two transmitters are rank two. Whichever sends first can be nulled by the field at the start, which leaves
the other alone, and likewise at the end.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from avaloc.arrays import Complexes

from ..fit import mixture
from ..fit.amplitude import envelope
from ..fit.artefacts import PARALLEL, are_confusable, are_parallel, beats
from ..fit.joint_fit import JointFit
from ..model.burst import Burst, squares
from ..model.window import SignalWindow

_ALONE_S = 0.005  # at an edge, long enough for a direction
_TANGLED_BEATS = 3.0  # a polynomial or a waveform can take up a carrier this close
_PRONY_BLOCKS = 8  # which tells carriers apart up to four cycles from their mean
_PRONY_MISFIT = 3e-3  # of the energy: its carriers are rough, and so are the edges that it is given
# An envelope's relative RMS. Under the first a second source would do no harm, and ripple gives the second.
_EVEN = {False: 0.04, True: 0.15}
_ONE_SOURCE = 0.8  # squared cosine: 27°, the most that a field turns between two pieces of a pulse
_PATCH = 0.02  # of a pulse's energy: a burst this weak may only be making up for its turning
_AUDIBLE = 0.3  # of a waveform's height: its tail may hold the end of a weaker pulse
_SMOOTH = 8  # samples


class Rival(NamedTuple):
    replaced: list[Burst]
    bursts: list[Burst]
    measured: bool = False  # whether their waveforms are to be measured from the start


def as_one(burst: Burst, fit: JointFit) -> Rival | None:
    """The burst and the neighbours that point its way, as one transmitter with a waveform of its own."""
    window = fit.window
    pieces = [
        other
        for other in fit.bursts
        if not other.is_tone
        and other.touches(burst, window.context)
        and are_parallel(burst, other, window, _ONE_SOURCE)
    ]
    if len(pieces) < 2 or burst.is_tone:
        return None
    strongest = max(pieces, key=lambda piece: piece.energy(window.size))
    whole = _hull([piece for piece in pieces if piece.power > strongest.power / 30])
    return Rival(pieces, [strongest.copy(start=whole.start, stop=whole.stop, waveform=None)], measured=True)


def joined_pairs(fit: JointFit) -> Iterator[Rival]:
    """Two carriers that are close and switch together, as one whose field turns."""
    window = fit.window
    for a, b in itertools.combinations(fit.bursts, 2):
        if not (a.waveform or b.waveform) and are_confusable(a, b, window):
            whole, steady = _hull([a, b]), a.steady or b.steady
            joined = max(a, b, key=lambda burst: burst.energy(window.size))
            joined = joined.copy(start=whole.start, stop=whole.stop, steady=steady)
            joined.order = min(joined.max_order(window.size, window.base), max(a.order, b.order) + 1)
            yield Rival([a, b], [joined])


def untangled(fit: JointFit) -> Iterator[Rival]:
    """Bursts that may have been shared out wrongly, as one transmitter and as two."""
    window = fit.window
    for tangle in _tangles(fit):
        *rest, strongest = sorted(tangle, key=lambda burst: burst.energy(window.size))
        if rest and rest[-1].energy(window.size) < _PATCH * strongest.energy(window.size):
            yield Rival(tangle, [strongest.copy()])
        if rest and any(burst.order or burst.waveform for burst in tangle):
            yield Rival(tangle, [burst.copy(order=0, waveform=None) for burst in tangle])
        if rest and (one := as_one(strongest, fit)):
            yield one
        whole = _hull(tangle)
        part = whole.reach(window.size, 0)
        if part.stop - part.start < 4 * window.base.samples(_ALONE_S):
            continue
        samples = window.residual[:, part] + sum(fit.wave(burst, part) for burst in tangle)
        whole.omega = _carrier(samples)
        if window.channels > 1 and (len(tangle) > 1 or tangle[0].order):
            yield from (Rival(tangle, pair) for pair in _by_fields(window, samples, whole))
        yield from (Rival(tangle, pair) for pair in _by_carriers(samples, whole))


def _hull(bursts: list[Burst]) -> Burst:
    edges = [edge for burst in bursts for edge in (burst.start, burst.stop)]
    for first, samples, _ in (burst.waveform for burst in bursts if burst.waveform):
        edges += (first + np.flatnonzero(np.abs(samples) > _AUDIBLE)[[0, -1]]).tolist()
    return Burst(min(edges), max(edges), 0.0)


def _tangles(fit: JointFit) -> Iterator[list[Burst]]:
    """Sets of bursts that may have shared two pulses wrongly among them."""
    window = fit.window
    left = [burst for burst in fit.bursts if not burst.steady]
    while left:
        tangle = [left.pop()]
        for member in tangle:
            near = [other for other in left if is_entangled(member, other, window)]
            tangle += near
            left = [other for other in left if other not in near]
        if all(burst.familiar for burst in tangle):
            continue
        pairs = itertools.combinations(tangle, 2)
        if any(_are_suspect(a, b, window) for a, b in pairs) or any(
            _may_be_two(window, b, len(tangle) > 1) for b in tangle
        ):
            yield tangle


def _are_suspect(a: Burst, b: Burst, window: SignalWindow) -> bool:
    """Whether two separate transmitters would seldom look like this."""
    if a.waveform or b.waveform:
        return _share_an_edge(a, b, window) or are_parallel(a, b, window, _ONE_SOURCE)
    return bool(a.order or b.order) or are_confusable(a, b, window) or are_parallel(a, b, window, PARALLEL)


def _share_an_edge(a: Burst, b: Burst, window: SignalWindow) -> bool:
    return abs(a.start - b.start) < window.context / 2 or abs(a.stop - b.stop) < window.context / 2


def is_entangled(a: Burst, b: Burst, window: SignalWindow) -> bool:
    """Whether a polynomial or a waveform of one could have taken up part of the other."""
    if a.steady or b.steady or not a.touches(b, window.context):
        return False
    if beats(a, b, window.size) < _TANGLED_BEATS:
        return True
    return bool(a.waveform or b.waveform) and _are_suspect(a, b, window)


def _may_be_two(window: SignalWindow, burst: Burst, in_company: bool) -> bool:
    """A lone burst is tried on less evidence, which is cheap, since nothing else needs to be refitted."""
    if mixture.unlike_motion(window, burst, np.eye(window.channels, dtype=complex)) > 0:
        return True
    if not burst.waveform:
        return False
    sizes = envelope(window, burst)
    return (in_company and burst.order > 1) or bool(sizes.std() > _EVEN[in_company] * sizes.mean())


def _by_fields(window: SignalWindow, samples: Complexes, whole: Burst) -> Iterator[list[Burst]]:
    """Two pulses of which one starts or stops while the other is on."""
    alone, part = window.base.samples(_ALONE_S), whole.reach(window.size, 0)
    late, early = (
        _keyed(_without(samples, _principal(edge)), whole, part)
        for edge in (samples[:, :alone], samples[:, -alone:])
    )
    if late.start > early.start and late.stop > early.stop:
        yield [early.copy(start=whole.start), late.copy(stop=whole.stop)]
    yield [whole.copy(), min(late, early, key=lambda burst: burst.length(window.size))]


def _by_carriers(samples: Complexes, whole: Burst) -> Iterator[list[Burst]]:
    """Two pulses that both last throughout, by Prony's method. Their fields may be parallel."""
    block = samples.shape[1] // _PRONY_BLOCKS
    count = block * _PRONY_BLOCKS
    mixed = samples[:, :count] * np.exp(-1j * whole.omega * np.arange(count))
    sums = mixed.reshape(len(samples), _PRONY_BLOCKS, block).sum(axis=2)
    past, present = np.column_stack([sums[:, 1:-1].ravel(), sums[:, :-2].ravel()]), sums[:, 2:].ravel()
    weights = np.linalg.lstsq(past, present, rcond=None)[0]
    omegas = np.angle(np.linalg.eigvals([weights, [1, 0]]))
    carriers = np.exp(1j * np.outer(np.arange(_PRONY_BLOCKS), omegas))
    left = squares(sums.T - carriers @ np.linalg.lstsq(carriers, sums.T, rcond=None)[0]).sum()
    if left < 2 * block * sums.size + _PRONY_MISFIT * squares(sums).sum():
        yield [whole.copy(omega=whole.omega + omega / block) for omega in omegas.tolist()]


def _principal(samples: Complexes) -> Complexes:
    return np.linalg.eigh(samples @ samples.conj().T)[1][:, -1]


def _without(samples: Complexes, direction: Complexes) -> Complexes:
    return samples - np.outer(direction, direction.conj() @ samples)


def _carrier(samples: Complexes) -> float:
    bins = fft.next_fast_len(8 * samples.shape[1])
    return float(2 * math.pi * fft.fftfreq(bins)[squares(fft.fft(samples, bins)).sum(axis=0).argmax()])


def _keyed(samples: Complexes, whole: Burst, part: slice) -> Burst:
    """The one keyed carrier in `samples`, which cover `part` of the window."""
    wave = _principal(samples).conj() @ samples
    omega = _carrier(wave[None])
    mixed = wave * np.exp(-1j * omega * np.arange(len(wave)))
    envelope = np.abs(np.convolve(mixed, np.ones(_SMOOTH), "same"))
    sums = np.append(0, np.cumsum(envelope - envelope.max() * 0.4))
    last = int((sums - np.minimum.accumulate(sums)).argmax())
    first = int(sums[: last + 1].argmin())
    return Burst(
        whole.start if first < _SMOOTH / 2 else part.start + first - 0.5,
        whole.stop if last > len(wave) - _SMOOTH / 2 else part.start + max(last, first + 2) - 0.5,
        omega,
    )
