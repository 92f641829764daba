"""Guidance along the field line, which needs no fix and no pose."""

import math
import statistics
from collections.abc import Callable, Sequence

import numpy as np

from avaloc.arrays import Floats
from avaloc.frames import antenna_to_world
from avaloc.records import Flag, Guidance, Pose, Pulse

from ..estimation import rough_range, usable
from .advice import Advice

BEHIND_DEG = 135.0  # an arrow that points further round than this means "turn round"

_DIRECTIONLESS = frozenset({Flag.INCOHERENT, Flag.DEAD_CHANNEL})
_SOUND_S = 3.0  # a pulse that is fit to use beats later rough ones for this long
_ROUGH_MEMORY_S = 4.0  # averages noise down, and still follows a searcher who turns with no compass
_DISTANT_M = 10.0  # nearer, the strength need not rise all the way

ByImu = Callable[[float], Floats | None]


def has_direction(pulse: Pulse) -> bool:
    """Whether its field is worth following, though it may be too rough for a fit."""
    return len(pulse.b) == 3 and any(pulse.b) and _DIRECTIONLESS.isdisjoint(pulse.flags)


def along_field_line(
    receiver: str,
    name: str,
    pulses: Sequence[Pulse],
    pose: Pose | None,
    by_imu: ByImu | None = None,
) -> Guidance:
    """From the latest pulses with a direction. The line runs both ways, and rising strength picks one.

    `by_imu` takes the antenna's axes at a time to its level frame now, if the rig can tell.
    """
    sound = [pulse for pulse in pulses if usable(pulse) and pulses[-1].t - pulse.t < _SOUND_S]
    last = (sound or pulses)[-1]
    chosen, compared = ([last], list(filter(usable, pulses))) if sound else (pulses, pulses)
    turns = _turns(pulses, by_imu if pose is None else None)
    right, forward, _ = _mean_field(chosen, [turns.get(pulse.t) for pulse in chosen])
    turn = (math.degrees(math.atan2(right, forward)) + 90) % 180 - 90
    advice = Advice.FIELD_LINE if sound else Advice.FAINT if Flag.FAINT in last.flags else Advice.ROUGH
    if _falls_along(turn, compared, turns) if len(turns) == len(pulses) else _fading(compared):
        turn, advice = turn + 180, Advice.FADING
    bearing = None
    if pose is not None:
        bearing = ((last.pose or pose).heading + turn) % 360
        turn = bearing - pose.heading
    ranges = [rough_range(pulse) for pulse in chosen]
    distance = statistics.median(ranges) if last.unit == "T" else None
    return advice.give(
        Guidance(
            receiver=receiver,
            beacon=name,
            mode="field_line",
            bearing=bearing,
            turn=wrap(turn),
            distance=distance,
        ),
        way=way_of(turn),
    )


def leads_away(advice: Guidance, pulses: Sequence[Pulse], by_imu: ByImu | None) -> bool:
    """Whether the strength falls towards a distant fix. With an IMU alone, that fix may be a wrong one."""
    if (advice.distance or 0.0) <= _DISTANT_M:
        return False
    turns = _turns(pulses, by_imu)
    return len(turns) == len(pulses) and _falls_along(advice.turn or 0.0, pulses, turns)


def _turns(pulses: Sequence[Pulse], by_imu: ByImu | None) -> dict[float, Floats]:
    return {pulse.t: then for pulse in pulses if by_imu and (then := by_imu(pulse.middle)) is not None}


def way_of(turn: float) -> str:
    return "round" if abs(wrap(turn)) > BEHIND_DEG else "right" if wrap(turn) > 0 else "left"


def _level_field(pulse: Pulse, heading: float | None = None) -> Floats:
    """Right, forward and up in a level frame, whose forward is the antenna's or else `heading`."""
    then = pulse.pose or Pose(x=0, y=0, z=0)
    turned = then.heading - heading if pulse.pose and heading is not None else 0.0
    return antenna_to_world(turned, then.pitch, then.roll) @ pulse.b


def _mean_field(pulses: Sequence[Pulse], turns: Sequence[Floats | None]) -> Floats:
    """The axis that pulses share, in the last one's level frame. Each has a sign of its own."""
    last = pulses[-1]
    heading = last.pose.heading if last.pose else None
    fields = np.array(
        [
            _level_field(p, heading) if turn is None else turn @ p.b
            for p, turn in zip(pulses, turns, strict=True)
        ]
    )
    fields /= np.linalg.norm(fields, axis=1, keepdims=True)
    weights = np.exp([(pulse.t - last.t) / _ROUGH_MEMORY_S for pulse in pulses])
    return np.linalg.eigh(fields.T * weights @ fields)[1][:, -1]


def _fading(pulses: Sequence[Pulse]) -> bool:
    """Whether the last pulses grew weaker, by more than their noise, without the searcher turning round."""
    if len(pulses) < 3:
        return False
    first, middle, last = (math.hypot(*pulse.b) for pulse in pulses[-3:])
    noise = 10 ** (-pulses[-1].snr_db / 20) + 0.01
    return last < middle and last < first * (1 - 2 * noise)


def _falls_along(turn: float, pulses: Sequence[Pulse], turns: dict[float, Floats]) -> bool:
    """Whether the strength falls that way, if the searcher has walked as the antenna pointed."""
    if len(pulses) < 3:
        return False
    along = np.array([math.sin(math.radians(turn)), math.cos(math.radians(turn)), 0.0])
    pace = np.array([along @ turns[pulse.t][:, 1] for pulse in pulses])
    way = np.append(0, np.cumsum((pace[1:] + pace[:-1]) / 2 * np.diff([pulse.t for pulse in pulses])))
    levels = np.log([math.hypot(*pulse.b) for pulse in pulses])
    noise = 10 ** (-pulses[-1].snr_db / 20) + 0.02
    return bool((way - way.mean()) @ levels < -1.5 * noise * np.linalg.norm(way - way.mean()))


def wrap(degrees: float) -> float:
    return (degrees + 180) % 360 - 180
