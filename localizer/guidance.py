"""Where to walk next."""

import math
from collections.abc import Sequence

import numpy as np

from avaloc.arrays import Floats
from avaloc.frames import antenna_to_world
from avaloc.localizer.walk import model, verdict
from avaloc.localizer.walk.estimate import Estimate
from avaloc.localizer.walk.seeds import typical_range
from avaloc.records import Fix, Guidance, Pose, Pulse

ARRIVED_M = 0.5
VISITED_M = 1.0  # side steps begin once the searcher has been this close to the fix
TRUSTED_SPREAD = 0.8  # a fix is walked to once its radius is under this fraction of its distance
WORTHWHILE_GAIN = 0.03  # the least that one more pulse must take off the variance, as a fraction
WALKING_M_S = 1.0
RANGE_AT_16_DB_M = 60.0

_RING = np.array([[math.sin(a), math.cos(a)] for a in np.radians(np.arange(0, 360, 30))])


def rough_range(pulse: Pulse) -> float:
    """The distance that a pulse's strength suggests, to within a factor of two."""
    if pulse.unit == "T" and (strength := math.hypot(*pulse.b)) > 1e-30:
        return typical_range(strength)
    return RANGE_AT_16_DB_M * 10 ** ((16 - pulse.snr_db) / 60)


def trusted(fix: Fix, pose: Pose) -> bool:
    """Whether the fix is a better guide than the field line."""
    if fix.x is None or fix.y is None or fix.z is None or fix.radius95 is None:
        return False
    return fix.radius95 < TRUSTED_SPREAD * math.dist((fix.x, fix.y, fix.z), (pose.x, pose.y, pose.z))


def to_fix(receiver: str, fix: Fix, estimate: Estimate, pose: Pose, bias_deg: float) -> Guidance:
    here, target = np.array([pose.x, pose.y]), estimate.best.position[:2]
    distance = math.dist(here, target)
    result = Guidance(receiver=receiver, beacon=fix.beacon, mode="to_fix", distance=distance)
    result.message = f"{distance:.1f} m to go"
    if fix.status == "located":
        if distance < ARRIVED_M:
            result.mode, result.message = "dig", "probe and dig here"
    else:
        result.side_step = side_step(estimate, here)
        visited = np.linalg.norm(estimate.rows["position"][:, :2] - target, axis=1).min() < VISITED_M
        if result.side_step and visited and distance < 2 * estimate.best.range + VISITED_M:
            target = np.array(result.side_step)
            result.mode, result.message = "side_step", "step aside to narrow the fix"
            result.distance = math.dist(here, target)
        elif distance < ARRIVED_M:
            result.message = f"probe within {fix.radius95:.1f} m of here"
    east, north = target - here
    result.bearing = math.degrees(math.atan2(east, north)) % 360
    result.turn = _wrap(result.bearing - (pose.heading - bias_deg))
    return result


def side_step(estimate: Estimate, here: Floats) -> tuple[float, float] | None:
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
    if gain.max() < WORTHWHILE_GAIN:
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
