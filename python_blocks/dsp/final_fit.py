"""The fit that a pulse is reported from."""

import math

import numpy as np

from avaloc.arrays import Floats

from .burst import Burst
from .joint_fit import JointFit
from .window import Window

FINE = 1e-6  # share of a pulse's energy below which the field's motion is not worth following


def final_fit(window: Window, bursts: list[Burst]) -> JointFit:
    """Refit copies of `bursts` for the best fields. It changes the window's weights and residual.

    The search's weights allow for the worst transmitter; here they allow for the misfit that is there.
    """
    known = (
        1
        + window.excess_variance
        + window.misfit([burst for burst in bursts if burst.steady or burst.edge_mismatch], 0)
    )
    span = slice(
        min(burst.reach(window.size, window.base.ringing).start for burst in bursts),
        max(burst.reach(window.size, window.base.ringing).stop for burst in bursts),
    )
    spikes = window.spikes.copy()
    spikes[span] = window.find_spikes(span)
    window.weights = 1 / (known + spikes)
    fit = JointFit(window, [burst.copy() for burst in bursts])
    fit.polish(3, tolerance=2.0)
    for _ in range(3):
        _, flexible, order = fit.best_order(FINE)
        if flexible is None:
            break
        flexible.order = order
        fit.solve()
    if len(bursts) > 1:
        window.weights = 1 / (known + spikes + _measured_misfit(window, fit.bursts))
        fit.solve()
        pulses = sorted((burst for burst in fit.bursts if not burst.steady), key=lambda burst: burst.power)
        for burst in pulses[:-1]:
            if fit.move_edges(burst, held=True):
                fit.solve()
        fit.polish(2, tolerance=2.0)
    return fit


def _measured_misfit(window: Window, bursts: list[Burst]) -> Floats:
    """Misfit is narrow in frequency, so it harms a weaker neighbour far more than as much noise would."""
    variance, worst = np.zeros(window.size), window.misfit(bursts)
    for burst in bursts:
        power = window.power(burst.reach(window.size, -window.base.ringing / 2))
        if len(power) > 8 and not burst.steady:
            excess = np.median(power) / window.noise_power - 1
            if excess > 5 / math.sqrt(len(power) * window.base.noise_power):
                part = burst.reach(window.size, 0)
                variance[part] += np.minimum(worst[part], excess * len(power))
    return variance
