"""The fit that a pulse is reported from."""

import math

import numpy as np

from avaloc.arrays import Floats

from . import waveform
from .burst import Burst
from .edges import move_edges
from .joint_fit import JointFit
from .window import Window

FINE = 1e-6  # share of a pulse's energy below which the field's motion is not worth following


def final_fit(search: JointFit) -> JointFit:
    """Replace a fit of the search by one of copies, for the best fields. It changes the window's weights.

    The search's weights allow for the worst transmitter; here they allow for the misfit that is there.
    """
    window, bursts = search.window, search.bursts
    known = 1 + window.excess_variance + window.misfit([burst for burst in bursts if burst.steady], 0)
    spikes = window.spikes.copy()
    spikes[search.span] = window.find_spikes(search.span)
    window.weights = 1 / (known + spikes)
    search.release()
    fit = JointFit(window, [burst.copy() for burst in bursts])
    fit.polish(3, tolerance=2.0)

    def allow_for_misfit() -> None:
        if len(bursts) > 1 and ((misfit := _measured_misfit(window, fit.bursts)).any() or changed):
            window.weights = 1 / (known + spikes + misfit)
            fit.solve()

    changed = False
    allow_for_misfit()  # or a weak pulse's polynomial would follow a strong one's
    for _ in range(3):
        _, flexible, order = fit.best_order(FINE)
        if flexible is None:
            break
        flexible.order, changed = order, True
        fit.solve()
    for burst in fit.bursts:
        if burst.waveform:
            waveform.measure(fit, burst)
            fit.solve()
    if changed:
        allow_for_misfit()
    pulses = sorted((burst for burst in fit.bursts if not burst.steady), key=lambda burst: burst.power)
    moved = False
    for burst in pulses[:-1]:
        if not burst.waveform and move_edges(fit, burst, held=True):
            moved = True
            fit.solve()
    if len(bursts) > 1 and (moved or changed):
        fit.polish(2, tolerance=2.0)
    return fit


def _measured_misfit(window: Window, bursts: list[Burst]) -> Floats:
    """Misfit is narrow in frequency, so it harms a weaker neighbour far more than as much noise would."""
    variance = np.zeros(window.size)
    for burst in bursts:
        power = window.power(burst.reach(window.size, -window.base.ringing / 2))
        if len(power) > 8 and not burst.steady:
            excess = np.partition(power, len(power) // 2)[len(power) // 2] / window.noise_power - 1
            if excess > 5 / math.sqrt(len(power) * window.base.noise_power):
                part = burst.reach(window.size, 0)
                variance[part] += np.minimum(window.misfit(bursts)[part], excess * len(power))
    return variance
