"""Fresh hypotheses of what is wrong: each fault, and where the solver should start it."""

import math
from collections.abc import Iterable

import numpy as np

from avaloc import dipole
from avaloc.arrays import Bools, apply, dot, transposed
from avaloc.frames import antenna_to_world

from ..data import trajectory
from ..data.window import Window
from ..factors.compass import wander_scale
from ..factors.field_model import Prediction
from ..solve import variances
from ..states import HEADING, WIRINGS, Component, Fault, Hypotheses, Node
from .grid import FIELD_ERROR

_HEADING_STEP = math.radians(10)
_HEADINGS = np.arange(-18, 18) * _HEADING_STEP
_RECENT = 10  # observations, among which a switch of antenna is sought


def conceivable(window: Window) -> list[Fault]:
    """Those that the window's sensors can have, and can tell."""
    left_out = Fault(0) if window.has_rates else Fault.DELAY
    if not window.has_imu:
        left_out |= Fault.MOUNTING
    compass = not window.navigated or Node.COMPASS in window.nodes
    if window.has_imu or not compass:  # beside an IMU, a compass is taken to wander
        left_out |= Fault.COMPASS_WANDER
    if not (window.is_placed and compass):
        left_out |= Fault.COMPASS_BIAS
    if not window.is_placed:  # to an IMU, steady motion is rest
        left_out |= Fault.TRACK | Fault.MOVING
    if window.marginal:  # which cannot say how its pulses would have fitted the other sense
        left_out |= Fault.IQ_SWAP
    return [fault for fault in Fault if fault not in left_out]


def toggled(window: Window, best: Hypotheses, faults: Iterable[Fault]) -> Hypotheses:
    """One copy of the hypothesis `best` for each fault, which it gains or, if it has it, loses."""
    faults = list(faults)
    h = best.repeated(len(faults))
    for one, fault in zip(h[:, None], faults, strict=True):
        again = fault is Fault.SWITCH and not best.kept[window.order[-1]]
        if best.faults & fault and not again:
            _lose(one, fault)
        else:
            _gain(window, one, fault)
    return h


def align_headings(window: Window, h: Hypotheses, which: Bools) -> None:
    """Start each wandering compass, in the rows `which`, at the heading that the field suggests.

    Gauss-Newton alone would not follow a jump of 100°.
    """
    wandering = np.flatnonzero(h.has(Fault.COMPASS_WANDER))
    if not wandering.size:
        return
    rows = window.rows[which]
    with np.errstate(all="ignore"):
        predicted = Prediction(window, h[wandering]).field.real[:, which]
        to_world = rows.to_world @ transposed(WIRINGS[h.wiring[wandering][:, rows.antenna]])
        ours, theirs = (apply(to_world, field) for field in (predicted, rows.direction))
        level = (ours[..., 0] - 1j * ours[..., 1]) * (theirs[..., 0] + 1j * theirs[..., 1])
        agreement = (level[..., None] * np.exp(1j * _HEADINGS)).real + (ours * theirs)[..., 2:]
        cost = -np.abs(agreement) / (2 * FIELD_ERROR) ** 2 / np.sqrt(dot(ours, ours))[..., None]
        cost += np.log1p((_HEADINGS / _HEADING_STEP) ** 2)
    h.path[wandering[:, None], np.flatnonzero(which), HEADING] += _HEADINGS[cost.argmin(axis=-1)]
    if window.navigated:
        h.path[wandering[:, None], np.flatnonzero(which), Node.COMPASS.part.start] += _HEADINGS[
            cost.argmin(-1)
        ]


def _gain(window: Window, h: Hypotheses, fault: Fault) -> None:
    """For an array of one hypothesis."""
    if window.walking:  # the fault may be what made the latest observations outliers
        h.kept |= window.own & (window.age < window.age[h.kept[0] & window.own].min())
    if fault is Fault.SWITCH or (fault is Fault.DISPLACED and not h.has(Fault.SWITCH)):
        _switch(window, h)
    h.faults |= fault.value
    match fault:
        case Fault.COMPASS_WANDER:
            h.kept, h.jitter = True, 0
            align_headings(window, h, np.ones(len(window), bool))
            steps = trajectory.wrapped(np.diff(h.path[0, :, HEADING])) / wander_scale(window)[1:]
            h.variance_scale[:, Component.WANDER] = 1 + np.median(steps**2)
            h.variance_scale[:, Component.HEADING] = 1
        case Fault.TRACK:  # start from a track nearly as bad as it may be, and from nothing else wrong
            h.faults, h.velocity, h.variance_scale = h.faults & ~Fault.MOVING.value, 0, 1
            h.variance_scale[:, [Component.JITTER, Component.DRIFT]] += variances.track_limits(window, h) / 8
        case Fault.MOVING:  # and here from changes of place that would explain the scatter
            steps = (window.scatter(h) * h.range / window.errors.gradient / window.errors.max_jitter_m) ** 2
            _lose(h, Fault.TRACK)
            h.variance_scale = 1
            h.variance_scale[:, Component.DRIFT] += steps * window.errors.drift_s / 2
            if window.is_straight and not window.navigated:
                _trade_bias_for_motion(window, h)
        case Fault.MOUNTING:  # which a faulty antenna mimics
            _lose(h, Fault.ANTENNA)
        case Fault.IQ_SWAP:
            h.ground[..., 0] = math.log(window.errors.conductivity_s_m)
            h.phase = -h.phase if h.has(Fault.ANTENNA) else 0
        case Fault.COMPRESSION:
            rows = window.rows[window.own]
            h.kept, h.limit = (
                True,
                np.log(rows.strength * np.abs(rows.direction).max(axis=1)).max(),
            )


def _switch(window: Window, h: Hypotheses) -> None:
    """Since the misfit rose, the transmitter has sent from its other antenna, as the latest pulse has it."""
    recent, row = window.order[-_RECENT:], window.rows[window.order[-1]]
    misfit, other = h.misfit[0, recent], not h.other[0, recent[-1]]
    since = min(int(np.cumsum(misfit - misfit[-1] / 2).argmin()) + 1, len(recent) - 1)
    h.faults |= Fault.SWITCH.value
    h.other[0, recent[since:]] = other
    field = row.to_world @ WIRINGS[h.wiring[0, row.antenna]].T @ row.direction
    field *= np.exp(np.log(row.strength) - h.gain[0, row.antenna]) / dipole.MU0_4PI
    moment = dipole.implied_moment(row.position - h.position[0, 0], field)
    (h.other_moment if other else h.moment)[0, 0] = moment


def _trade_bias_for_motion(window: Window, h: Hypotheses) -> None:
    """From a steady, straight pass the two look alike, at the ends of a valley too long for Gauss-Newton."""
    first, last = window.rows[window.order[[0, -1]]]
    here, antenna = last.position, last.antenna
    pace = (here - first.position) / max(last.time - first.time, 1.0)
    turn = antenna_to_world(np.degrees(h.mounting[0, antenna, 0]))
    h.position[0, 0] = here + turn @ (h.position[0, 0] - here)
    h.moment[0, 0], h.velocity = turn @ h.moment[0, 0], pace - turn @ pace
    h.faults, h.mounting[0, antenna, 0] = h.faults & ~Fault.COMPASS_BIAS.value, 0


def _lose(h: Hypotheses, fault: Fault) -> None:
    h.faults &= ~fault.value
    match fault:
        case Fault.COMPASS_WANDER:
            h.path[..., HEADING], h.variance_scale[:, Component.WANDER] = 0, 1
        case Fault.TRACK | Fault.MOVING:
            h.variance_scale[:, [Component.JITTER, Component.DRIFT]] = 1
            h.path[..., :HEADING] = 0
            h.velocity[~h.has(Fault.MOVING)] = 0
        case Fault.ANTENNA:
            h.response = 0
        case Fault.IQ_SWAP:
            h.phase = -h.phase
        case Fault.DELAY:
            h.delay = 0
        case Fault.DISPLACED:
            h.displacement = 0
        case Fault.SWITCH:
            h.faults, h.displacement = h.faults & ~Fault.DISPLACED.value, 0
            h.moment[:, 0] = (h.other_moment if h.other.mean() > 0.5 else h.moment)[:, 0]
            h.other = False
