"""Guidance to a fix, and around it until it is sharp."""

import math

import numpy as np

from avaloc.arrays import Floats
from avaloc.records import Fix, Guidance, Relative

from ..estimation import CIRCLE95, OVERHEAD_M, AntennaPose, Target
from ..reasons import Reason
from .advice import Advice
from .field_line import wrap
from .next_best_view import circle_step, side_step

ARRIVED_M = 0.3
TRUSTED_SPREAD = 0.8  # a fix is walked to once its radius is under this fraction of its distance
SHARP_M = 0.18  # a radius that needs no improving. Half of it is the allowance for metal, which stays
# The fraction of the variance that a side step must remove, and for how many pulses to keep asking for one,
NARROWING = 0.03, 25  # until the fix is located,
POLISHING = 0.12, 6  # and after that, or if the rig will never let it be.
_RESPITE = 8  # pulses, after which a fix that is not located asks once more: its searcher may have been slow
DIG_POSE_ERROR_M = 0.1
_SIDE_STEP_REACH_M = 6.0
_LEVERAGE = 0.08  # of the distance: the part of a relative radius that walking there removes anyway
_LASTING = (Reason.WIRING, Reason.ANTENNA, Reason.COMPRESSION, Reason.IMU_AXES)


def trusted(target: Target, antenna: AntennaPose) -> bool:
    """Whether the fix is a better guide than the field line."""
    estimate = target.estimate
    radius = math.hypot(
        estimate.assessment.steering_radius, CIRCLE95 * antenna.error * estimate.window.navigated
    )
    return not estimate.from_one_place and radius < TRUSTED_SPREAD * math.dist(
        estimate.position, antenna.position
    )


def to_fix(
    receiver: str,
    name: str,
    verdict: Fix | Relative,
    victim: Target,
    antenna: AntennaPose,
    pose_error_m: float,
    is_heard: bool,
) -> Guidance:
    """Bearing and distance to the fix, or, once there, to the side step that would improve it.

    `verdict` judges the place, and `pose_error_m` is what it leaves out of the antenna's.
    """
    estimate, here = victim.estimate, antenna.position[:2]
    target, located = estimate.position[:2], verdict.status == "located"
    distance = math.dist(here, target)
    advice = Advice.TO_FIX.give(Guidance(receiver=receiver, beacon=name, mode="to_fix"), distance=distance)
    advice.relative = verdict if isinstance(verdict, Relative) else None
    if any(reason.code == Reason.MIRROR for reason in verdict.reason_codes):
        Advice.TURN.give(advice)
    if is_heard and distance < _SIDE_STEP_REACH_M:
        advice.side_step = _improvement(verdict, victim, antenna, pose_error_m)
    reach_m = OVERHEAD_M
    if victim.pulses_overhead:  # hysteresis: a side step must not cancel itself
        reach_m += float(estimate.best.range)
    if advice.side_step and distance < reach_m:
        target = np.array(advice.side_step)
        advice.mode = "side_step"
        (Advice.CIRCLE if estimate.window.navigated else Advice.SIDE_STEP).give(advice)
    elif distance < ARRIVED_M and pose_error_m > DIG_POSE_ERROR_M:
        Advice.COARSE_POSE.give(advice, radius=CIRCLE95 * pose_error_m)
    elif distance < ARRIVED_M and located:
        advice.mode = "dig"
        Advice.DIG.give(advice)
    elif distance < ARRIVED_M:
        Advice.PROBE.give(advice, radius=verdict.radius95)
    east, north = target - here
    advice.distance, bearing = math.hypot(east, north), math.degrees(math.atan2(east, north))
    advice.turn = wrap(bearing - math.degrees(antenna.heading))
    advice.bearing = bearing % 360 if estimate.window.is_placed else None
    return advice


def _improvement(
    verdict: Fix | Relative, victim: Target, antenna: AntennaPose, pose_error_m: float
) -> tuple[float, float] | None:
    """Where to go first, if that pays."""
    estimate, located, radius = victim.estimate, verdict.status == "located", verdict.radius95 or 0.0
    here: Floats = antenna.position[:2]
    reasons = {reason.code for reason in verdict.reason_codes}
    if estimate.window.navigated:
        radius = estimate.assessment.radius95 - _LEVERAGE * math.dist(here, estimate.position[:2])
        located = (reasons <= {Reason.COASTING, Reason.ONE_SIDED} and radius <= SHARP_M) or located
        # The radius grows between pulses, and the advice must not flip with it.
        located |= reasons == {Reason.COASTING} and not estimate.assessment.reasons
    hopeless = pose_error_m > DIG_POSE_ERROR_M or not reasons.isdisjoint(_LASTING)
    least_gain, patience = POLISHING if located or hopeless else NARROWING
    asked = victim.pulses_overhead
    if not (located or hopeless) and asked >= patience + _RESPITE:
        asked -= patience + _RESPITE
    was_sharp = estimate.least_radius <= SHARP_M + _LEVERAGE * ARRIVED_M  # so "dig" may have been said
    if asked >= patience or (located and (radius <= SHARP_M or was_sharp)):
        return None
    return (
        circle_step(estimate, antenna) if estimate.window.navigated else side_step(estimate, here, least_gain)
    )
