"""A victim's fix, and whether it may be called located."""

import math

import numpy as np

from avaloc.arrays import Floats
from avaloc.localizer.fit.uncertainty import CIRCLE95, radius95
from avaloc.localizer.points import moment_warnings
from avaloc.localizer.walk.estimate import MAX_SIGHTINGS, Estimate
from avaloc.localizer.walk.model import ANTENNA, BIASES, CALIBRATION, MOMENT, POSITION, WANDER
from avaloc.localizer.walk.motion import DOUBTFUL_M_S
from avaloc.localizer.walk.solution import Solution
from avaloc.localizer.walk.victim import Victim
from avaloc.records import LOCATED_RADIUS_M, UNTRUSTED_FIELD, Fix, Flag, Pulse
from avaloc.settings.search import SearchSettings
from avaloc.standard import MAX_MOMENT_AM2, MIN_MOMENT_AM2

METHOD = "walk"

MIN_PULSES = 5
AGREEING = 0.75  # of the sightings kept
RIVAL_COST = 16.0  # a rival within this of the best forbids `located`
LIKELY_COST = 6.0  # and within this, it lies inside `radius95`
DOUBTFUL_STRAYS = 2
PLAUSIBLE_BIAS_DEG = 10.0
FAULTY_ANTENNA = 0.04  # of each element of its response
DEPTH_REACH_M = 5.0  # from the track, beyond which the snow's height is unknown

_MOVING = "the transmitter is moving: is a rescuer's beacon sending? If not, check track, heading and wiring"


def rivals(estimate: Estimate, within: float = RIVAL_COST) -> list[Solution]:
    return [rival for rival in estimate.solutions[1:] if rival.cost < estimate.best.cost + within]


def radius(estimate: Estimate) -> float:
    """Holds the beacon with 95 % probability, whichever likely solution is the true one."""
    if not estimate.solutions:
        return math.inf
    best = estimate.best
    return max(
        math.dist(solution.position[:2], best.position[:2])
        + float(radius95(solution.cov[POSITION, POSITION], _freedom(estimate)))
        for solution in (best, *rivals(estimate, LIKELY_COST))
    )


def _freedom(estimate: Estimate) -> int:
    """Few sightings cannot confirm the errors assumed, so the radius gets Student's longer tails."""
    return 3 * (len(estimate.rows) if estimate.anchor is None else MAX_SIGHTINGS)


def judge(name: str, victim: Victim, latest: Pulse, settings: SearchSettings) -> Fix:
    estimate = victim.estimate
    if not estimate.solutions:
        reason = _no_position(victim, latest)
        return Fix(beacon=name, status="none", reason=reason, method=METHOD, warnings=_warnings(victim))
    best = estimate.best
    radius_m, cov = _spread(victim)
    size = math.hypot(*best.parameters[MOMENT])
    moment = size if estimate.rows["tesla"].any() else None
    drop, _, reach = estimate.track_plane()
    reason = _doubt(victim, radius_m) or _not_a_burial(victim, moment, drop, settings)
    x, y, z = best.position.tolist()
    return Fix(
        beacon=name,
        status="uncertain" if reason else "located",
        reason=reason,
        x=x,
        y=y,
        z=z,
        cov=cov.tolist(),
        radius95=radius_m,
        moment=moment,
        axis=(best.parameters[MOMENT] / size).tolist(),
        method=METHOD,
        warnings=_warnings(victim) + (moment_warnings(moment) if radius_m < best.range / 2 else []),
        pulses=victim.used,
        depth=max(drop - settings.antenna_height_m, 0.0) if reach < DEPTH_REACH_M else None,
    )


def _no_position(victim: Victim, latest: Pulse) -> str:
    if victim.motion.moving:
        return _MOVING
    if len(latest.b) < 3:
        return f"a position needs three channels, and the pulses have {len(latest.b)}"
    if Flag.FAINT in latest.flags:
        return "the signal is too faint for a position: get closer"
    if spoilt := sorted(UNTRUSTED_FIELD.intersection(latest.flags)):
        advice = ": calibrate the antenna" if Flag.ELLIPTICAL in spoilt else ""
        return f"the pulses are flagged {', '.join(spoilt)}, so their field cannot be used{advice}"
    return "too few pulses so far: keep walking" if latest.pose else "the pulses have no pose"


def _spread(victim: Victim) -> tuple[float, Floats]:
    """`radius95` and a covariance to match."""
    estimate, best = victim.estimate, victim.estimate.best
    if victim.motion.moving or estimate.from_one_place:
        # The fit's curvature says nothing here. The pulse's strength still bounds the range.
        radius_m = math.dist(victim.heard_at, best.position) + victim.within_m
        return radius_m, np.eye(3) * (radius_m / CIRCLE95) ** 2
    cov = best.cov[POSITION, POSITION]
    for rival in rivals(estimate, LIKELY_COST):
        apart = (rival.position - best.position) / CIRCLE95
        cov = cov + np.outer(apart, apart) + rival.cov[POSITION, POSITION]
    return radius(estimate), cov


def _doubt(victim: Victim, radius_m: float) -> str:
    """Why the position cannot be trusted, and what would help; empty if it can."""
    estimate, best = victim.estimate, victim.estimate.best
    if victim.motion.moving:
        return _MOVING
    if victim.motion.restless:
        return f"the transmitter was moving {victim.motion.still_s:.0f} s ago: it may be a rescuer's"
    if len(victim.strays) >= DOUBTFUL_STRAYS:
        return f"the last {len(victim.strays)} pulses do not fit: the beacon may have moved; keep walking"
    if others := rivals(estimate):
        apart = math.dist(others[0].position, best.position)
        return f"a rival solution lies {apart:.1f} m away: step to the side"
    if (error := CALIBRATION * math.sqrt(estimate.factors[ANTENNA])) > FAULTY_ANTENNA:
        return f"the antenna's response seems {error:.0%} off: check the wiring and calibrate it"
    if radius_m > LOCATED_RADIUS_M:
        return f"the radius is {radius_m:.2f} m: {_remedy(estimate)}"
    agreeing = np.count_nonzero(~best.outliers)
    if agreeing < max(MIN_PULSES, AGREEING * len(estimate.rows)) or not best.converged:
        return "too few pulses agree so far: keep walking"
    return ""


def _track_error(estimate: Estimate) -> float:
    """The best horizontal error per axis of the poses near the beacon, as far as the pulses bear it out."""
    near = (
        np.linalg.norm(estimate.rows["position"] - estimate.best.position, axis=1) <= 2 * estimate.best.range
    )
    variance = estimate.rows["position_var"][:, 0]
    return math.sqrt(variance[near].min(initial=variance.max()) * estimate.factors[WANDER])


def _remedy(estimate: Estimate) -> str:
    if (error := _track_error(estimate)) > LOCATED_RADIUS_M / 3:
        return f"the positions are only good to about {error:.2f} m; an RTK fixed solution would help"
    if np.linalg.norm(estimate.rows["position"][:, :2] - estimate.best.position[:2], axis=1).min() > 2:
        return "walk closer"
    return "walk around the spot, with the antenna low"


def _not_a_burial(victim: Victim, moment: float | None, drop: float, settings: SearchSettings) -> str:
    """Why a precise solution may yet be somebody on the surface."""
    estimate, best = victim.estimate, victim.estimate.best
    if victim.motion.doubtful:
        return "the transmitter may be moving: keep walking"
    if drop < 0.25 * settings.antenna_height_m - 0.05:
        return "the transmitter seems as high as the antenna, not under the snow: is it a rescuer's?"
    # From a straight, steady pass, a steadily moving beacon looks exactly like one at rest that has
    # another moment, seen with another compass bias. So there, both must be ordinary.
    if victim.motion.velocity.sigma > DOUBTFUL_M_S and estimate.anchor is None:
        odd_moment = moment is not None and not MIN_MOMENT_AM2 * 0.9 < moment < 1.1 * MAX_MOMENT_AM2
        odd_bias = np.degrees(np.abs(best.parameters[BIASES])).max() > PLAUSIBLE_BIAS_DEG
        if odd_moment or odd_bias:
            return "a moving transmitter would look the same from this straight pass: stop or turn"
    return ""


def _warnings(victim: Victim) -> list[str]:
    warnings = []
    if victim.motion.moving:
        return ["moving transmitter"]
    if victim.motion.still_s < math.inf:
        warnings.append("the transmitter was moving earlier")
    if victim.switched_at:
        warnings.append("the beacon switched its antenna or was turned")
    if victim.set_aside > max(2, victim.used / 20):
        warnings.append(f"{victim.set_aside} pulses did not fit and were set aside")
    for receiver, bias in victim.compass_biases().items():
        if abs(bias) > PLAUSIBLE_BIAS_DEG:
            warnings.append(
                f"the compass of {receiver} reads {bias:+.0f}° off: check declination and mounting"
            )
    return warnings
