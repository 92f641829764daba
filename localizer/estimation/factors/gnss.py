"""A position sensor. A rough one drifts smoothly; an exact one, or one that has just changed, errs afresh."""

import math
from collections.abc import Iterator

import numpy as np

from avaloc.arrays import Floats

from ..data.sensors import measured
from ..states import Component, Node
from .chain import FIXED_SIZE, Chain, ChainFactor

_EYE = np.eye(3)
_SAME_QUALITY = math.log(4)  # in variance: the qualities lie further apart than that


def factors(chain: Chain) -> Iterator[ChainFactor]:
    window = chain.window
    if not window.is_placed:
        return
    errors = chain.errors
    is_placed = measured(window.sensed.position)
    known = np.flatnonzero(is_placed)
    last_known = known[np.maximum(np.searchsorted(known, np.arange(len(window)), "right") - 1, 0)]
    variance = window.rows.position_var[last_known][:, [0, 0, 1]]
    yield ChainFactor(
        residual=chain.positions + chain.own(Node.GNSS) - window.sensed.position,
        sigma=np.sqrt(np.minimum(variance, errors.max_jitter_m**2)),
        by_own={Node.POSITION: -1.0, Node.GNSS: 1.0},
        where=is_placed,
        component=Component.JITTER,
    )
    yield from _drift(chain, variance)
    yield ChainFactor(
        residual=chain.own(Node.VELOCITY)[..., :2] - window.rows.velocity[:, :2],
        sigma=errors.doppler_m_s,
        by_own={Node.VELOCITY: _EYE[:2]},
        where=window.rows.velocity.any(axis=1),
        dof=errors.path_dof,
    )


def _drift(chain: Chain, variance: Floats) -> Iterator[ChainFactor]:
    """`variance` (n, 3) is that of the whole error."""
    errors = chain.errors
    window = chain.window
    seconds = chain.seconds
    earlier = variance[chain.earlier]
    is_rough = variance[:, 0] > errors.rough_position_m**2
    is_alike = np.abs(np.log(variance[:, 0] / earlier[:, 0])) < _SAME_QUALITY
    is_smooth = is_alike & is_rough & (window.interval < errors.drift_s)

    kept = np.exp(-window.interval[:, None] / errors.drift_s) * np.minimum(variance / earlier, 1)
    afresh = np.sqrt(variance - kept**2 * earlier + 1e-8)

    axes = np.array([1, 1, errors.vertical_drift])
    fastest = np.sqrt(variance / (errors.drift_rate_s * errors.drift_s))  # which alone gives that variance
    rate = np.minimum(errors.drift_rate_m_s * axes, fastest)
    fading = np.exp(-seconds / errors.drift_rate_s)
    acting_s = np.where(is_smooth[:, None], errors.drift_rate_s * (1 - fading), 0)
    steps = np.sqrt((errors.drift_walk_m * axes) ** 2 * seconds + rate**2 * seconds * acting_s * (1 - fading))
    # However large its steps, the drift keeps its stated size.
    renewed = steps**2 * chain.h.variance_scale[:, Component.DRIFT, None, None]
    renewed = (renewed + 2 * rate**2 * errors.drift_rate_s * seconds) / variance
    kept = np.where(is_smooth[:, None], np.maximum(np.sqrt(np.maximum(1 - renewed, 0)), kept), kept)

    # Rigs that are carried together may have their positions from one sensor, so they count as one.
    company = window.sensed.company
    sharing = np.sqrt((company[:, None] == company[chain.is_first]).sum(axis=1))[:, None]
    # Only this ties a rough path to the map. With long tails it would let go of it.
    is_tie = chain.is_first & is_rough
    yield ChainFactor(chain.own(Node.GNSS), afresh * sharing, {Node.GNSS: 1.0}, where=is_tie)
    foreseen = kept * chain.before(Node.GNSS) + acting_s * chain.before(Node.GNSS_RATE)
    yield ChainFactor(
        residual=chain.own(Node.GNSS) - foreseen,
        sigma=np.where(is_smooth[:, None], steps, afresh) * sharing,
        by_own={Node.GNSS: 1.0},
        by_earlier={Node.GNSS: -kept[..., None] * _EYE, Node.GNSS_RATE: -acting_s[..., None] * _EYE},
        where=~is_tie,
        component=np.where(is_smooth, Component.DRIFT, FIXED_SIZE),
        dof=errors.path_dof,
    )
    yield chain.markov(Node.GNSS_RATE, rate * sharing, rate * sharing * np.sqrt(1 - fading**2), fading)
