"""The fit that a pulse is reported from."""

import math

import numpy as np

from avaloc.arrays import Floats

from ..model.burst import Burst
from ..model.window import SignalWindow
from . import waveform
from .edges import move_edges
from .joint_fit import JointFit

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
    if not window.budget.is_ample:
        return fit
    fit.polish(3, tolerance=2.0)
    # A weak pulse's polynomial must not follow what is too fine for a strong neighbour's own.
    changed = _follow_motion(fit, FINE * max(burst.energy(window.size) for burst in fit.bursts))
    for burst in fit.bursts:
        if burst.waveform:
            waveform.measure(fit, burst)
            fit.solve()
    if len(bursts) == 1:
        return fit
    if (misfit := _measured_misfit(window, fit.bursts)).any():
        window.weights, changed = 1 / (known + spikes + misfit), True
        fit.solve()
    if changed:
        _follow_motion(fit, 0.0)
    pulses = sorted((burst for burst in fit.bursts if not burst.steady), key=lambda burst: burst.power)
    for burst in pulses[:-1]:
        if not burst.waveform and move_edges(fit, burst, held=True):
            changed = True
            fit.solve()
    if changed:
        fit.polish(2, tolerance=2.0)
    return fit


def _follow_motion(fit: JointFit, least: float) -> bool:
    """Add the polynomial terms that gain more energy than `least`. Returns whether there were any."""
    for count in range(3):
        gain, flexible, order = fit.best_order()
        if flexible is None or gain < max(least, FINE * flexible.energy(fit.window.size)):
            return count > 0
        flexible.order = order
        fit.solve()
    return True


def _measured_misfit(window: SignalWindow, bursts: list[Burst]) -> Floats:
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
