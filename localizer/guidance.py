"""Where to walk next."""

import math
from collections.abc import Sequence

import numpy as np

from avaloc.arrays import Floats
from avaloc.frames import antenna_to_world
from avaloc.localizer.fit.uncertainty import CIRCLE95
from avaloc.localizer.walk import model, verdict
from avaloc.localizer.walk.estimate import Estimate
from avaloc.localizer.walk.sightings import rough_range
from avaloc.records import Fix, Guidance, Pose, Pulse

ARRIVED_M = 0.3
VISITED_M = 1.0  # side steps begin once the searcher has been this close to the fix
TRUSTED_SPREAD = 0.8  # a fix is walked to once its radius is under this fraction of its distance
SHARP_M = 0.16  # a radius that needs no improving
# The fraction of the variance that one more pulse must remove to be worth a side step,
WORTHWHILE_GAIN, POLISHING_GAIN = 0.03, 0.12  # before and after the fix is located
DIG_POSE_ERROR_M = 0.1
WALKING_M_S = 1.0

_RING = np.array([[math.sin(a), math.cos(a)] for a in np.radians(np.arange(0, 360, 30))])


def trusted(fix: Fix, pose: Pose) -> bool:
    """Whether the fix is a better guide than the field line."""
    if fix.x is None or fix.y is None or fix.z is None or fix.radius95 is None:
        return False
    return fix.radius95 < TRUSTED_SPREAD * math.dist((fix.x, fix.y, fix.z), (pose.x, pose.y, pose.z))


def to_fix(
    receiver: str, fix: Fix, estimate: Estimate, pose: Pose, pose_error_m: float, bias_deg: float
) -> Guidance:
    """Bearing and distance to the fix, or, once there, to the side step that would improve it."""
    here, target = np.array([pose.x, pose.y]), estimate.best.position[:2]
    distance, located = math.dist(here, target), fix.status == "located"
    advice = Guidance(receiver=receiver, beacon=fix.beacon, mode="to_fix", message=f"{distance:.1f} m to go")
    if not located or (fix.radius95 or 0) > SHARP_M:
        advice.side_step = side_step(estimate, here, POLISHING_GAIN if located else WORTHWHILE_GAIN)
    visited = np.linalg.norm(estimate.rows["position"][:, :2] - target, axis=1).min() < VISITED_M
    if advice.side_step and visited and distance < estimate.best.range + VISITED_M:
        target = np.array(advice.side_step)
        advice.mode, advice.message = "side_step", "step aside to narrow the fix"
    elif distance < ARRIVED_M:
        if pose_error_m > DIG_POSE_ERROR_M:
            advice.message = (
                f"your position is only good to {CIRCLE95 * pose_error_m:.1f} m: use your transceiver"
            )
        elif advice.side_step and not located:
            advice.message = "wait for a clear pulse"
        elif located:
            advice.mode, advice.message = "dig", "probe and dig here"
        else:
            advice.message = f"probe within {fix.radius95:.1f} m of here"
    east, north = target - here
    advice.distance = math.hypot(east, north)
    advice.bearing = math.degrees(math.atan2(east, north)) % 360
    advice.turn = _wrap(advice.bearing - (pose.heading - bias_deg))
    return advice


def side_step(estimate: Estimate, here: Floats, least_gain: float) -> tuple[float, float] | None:
    """The place near the fix whose pulse would tell most for the walk to it. None if none would help."""
    best = estimate.best
    nearest = estimate.rows[np.linalg.norm(estimate.rows["position"] - best.position, axis=1).argmin()]
    drop = max(abs(nearest["position"][2] - best.position[2]), 1.0)
    places = best.position[:2] + np.vstack([0.5 * drop * _RING, drop * _RING])
    trials = np.repeat(estimate.rows[-1:], len(places))
    trials["position"][:, :2], trials["position"][:, 2] = places, best.position[2] + drop
    trials["noise"], trials["strength"] = nearest["noise"], nearest["strength"]
    trials["time"] += np.linalg.norm(places - here, axis=1) / WALKING_M_S
    gain = estimate.gain(trials)
    for rival in verdict.rivals(estimate):  # telling rivals apart comes first
        ours, theirs = (model.predict(trials, solution.parameters).field for solution in (best, rival))
        apart = np.minimum(np.linalg.norm(ours - theirs, axis=1), np.linalg.norm(ours + theirs, axis=1))
        gain += apart / np.linalg.norm(ours, axis=1)
    if gain.max() < least_gain:
        return None
    x, y = places[np.argmax(gain / (1 + np.linalg.norm(places - here, axis=1) / (2 * drop)))].tolist()
    return x, y


def along_field_line(receiver: str, name: str, pulses: Sequence[Pulse], pose: Pose | None) -> Guidance:
    """`pulses` are the latest few with a usable field. The line runs both ways: the rising strength picks one."""
    last = pulses[-1]
    then = last.pose or Pose(x=0, y=0, z=0)
    right, forward, _ = antenna_to_world(0.0, then.pitch, then.roll) @ last.b
    turn = (math.degrees(math.atan2(right, forward)) + 90) % 180 - 90
    message = "follow the field line"
    if _fading(pulses):
        turn, message = turn + 180, "the signal is fading: turn round"
    bearing = None
    if pose is not None:
        bearing = ((last.pose or pose).heading + turn) % 360
        turn = bearing - pose.heading
    return Guidance(
        receiver=receiver,
        beacon=name,
        mode="field_line",
        message=message,
        bearing=bearing,
        turn=_wrap(turn),
        distance=rough_range(last) if last.unit == "T" else None,
    )


def _fading(pulses: Sequence[Pulse]) -> bool:
    """Whether the last pulses grew weaker, by more than their noise, without the searcher turning round."""
    if len(pulses) < 3:
        return False
    first, middle, last = (math.hypot(*pulse.b) for pulse in pulses[-3:])
    noise = 10 ** (-pulses[-1].snr_db / 20) + 0.01
    return last < middle and last < first * (1 - 2 * noise)


def _wrap(degrees: float) -> float:
    return (degrees + 180) % 360 - 180
