"""What a walk's estimate says, as records."""

import math

import numpy as np

from avaloc.frames import yaw
from avaloc.records import LOCATED_RADIUS_M, UNTRUSTED_FIELD, Fix, Flag, Note, Pulse, Relative

from ... import reasons
from ...reasons import Caution, Reason
from ..data.observations import MIN_PLACES, rough_range
from ..integrity.assessment import CIRCLE95, Assessment, describe
from .antenna_pose import AntennaPose
from .target import INERTIAL_REACH_M, Target

METHOD = "walk"

_LINE95 = 1.96  # standard deviations that hold 95 % in one dimension
_DOUBTFUL_STRAYS = 2  # outliers in a row that forbid `located`


def fix(target: Target, name: str, latest: Pulse) -> Fix:
    estimate, fix = target.estimate, Fix(beacon=name, status="none", method=METHOD)
    if not estimate.solved:
        return reasons.give(fix, [_no_position(target, latest)], _cautions(target, []))
    assessment, best = estimate.on_map, estimate.best
    describe(fix, estimate.window, best, assessment)
    fix.pulses = estimate.count - estimate.outliers + target.foreseen
    if target.motion.moving or estimate.from_one_place:
        # The fit's curvature says nothing here. The pulse's strength still bounds the range.
        fix.radius95 = math.dist(target.heard_at, estimate.position) + target.within_m
        fix.cov = (np.eye(3) * (fix.radius95 / CIRCLE95) ** 2).tolist()
    if cover := estimate.cover:
        fix.depth = cover.depth
        fix.depth95 = _LINE95 * math.sqrt(cover.variance + estimate.assessment.cov[2, 2])
    found = (
        _reasons(target, assessment, fix.radius95 or 0.0)
        if estimate.window.is_placed
        else [Reason.LOCAL_MAP()]
    )
    return reasons.give(fix, found, _cautions(target, estimate.assessment.cautions))


def relative(target: Target, receiver: str, antenna: AntennaPose) -> Relative:
    estimate = target.estimate
    right, forward, up = (yaw(antenna.heading) @ (estimate.position - antenna.position)).tolist()
    radius = math.hypot(estimate.assessment.radius95, CIRCLE95 * antenna.error)
    if target.motion.moving or estimate.from_one_place:
        radius = math.hypot(right, forward, up) + target.within_m
    found = _reasons(target, estimate.assessment, radius)
    if radius > LOCATED_RADIUS_M and all(note.code in (Reason.FAR, Reason.ONE_SIDED) for note in found):
        coasting = not found or radius > 1.5 * estimate.assessment.radius95
        found = [Note(Reason.COASTING.value if coasting else found[0].code, {"radius": radius})]
    return Relative(
        receiver=receiver,
        t=antenna.t,
        right=right,
        forward=forward,
        up=up,
        radius95=radius,
        status="uncertain" if found else "located",
        reason="; ".join(reasons.words(note, walking=True) for note in found),
        reason_codes=found,
    )


def _reasons(target: Target, assessment: Assessment, radius: float) -> list[Note]:
    """The gravest one."""
    if target.motion.moving:
        return [Reason.MOVING()]
    if target.motion.recently_moved:
        return [Reason.MOVED(seconds=target.motion.still_s)]
    if target.imu_delay:
        return [Reason.IMU_DELAY(seconds=target.imu_delay)]
    if target.estimate.from_one_place:
        return [Reason.FAR(radius=radius)]
    if target.estimate.unconfirmed >= _DOUBTFUL_STRAYS:
        return [Reason.STRAYS(count=target.estimate.unconfirmed)]
    return assessment.reasons[:1]


def _cautions(target: Target, found: list[Note]) -> list[Note]:
    if target.motion.moving:
        return [Caution.MOVING_NOW()]
    cautions = [Caution.MOVED_EARLIER()] if target.motion.still_s < math.inf else []
    outliers = target.estimate.outliers - target.estimate.strays
    if outliers > max(2, (target.estimate.count + target.foreseen) / 20):
        cautions.append(Caution.OUTLIERS(count=outliers))
    names = target.receivers
    for note in found:
        named = {"receiver": names[note.values["receiver"]]} if "receiver" in note.values else {}
        cautions.append(Note(note.code, note.values | named))
    return cautions


def _no_position(target: Target, latest: Pulse) -> Note:
    if target.motion.moving:
        return Reason.MOVING()
    if len(latest.b) < 3:
        return Reason.CHANNELS(channels=len(latest.b))
    if Flag.FAINT in latest.flags:
        return Reason.FAINT()
    if spoilt := sorted(map(str, UNTRUSTED_FIELD.intersection(latest.flags))):
        return Reason.FLAGGED(flags=spoilt)
    if latest.pose is None and latest.motion and latest.motion.imu:
        if rough_range(latest) > INERTIAL_REACH_M:
            return Reason.DISTANT(reach=INERTIAL_REACH_M)
    elif latest.pose is None:
        return Reason.NO_POSE()
    return Reason.TOO_FEW(places=target.estimate.count, needed=MIN_PLACES)
