"""The search that courses teach, as a baseline: follow the field line, then bracket the strongest signal.

It is given every advantage that is not physics: the full three-axis strength, no compass error, the
antenna on the snow for bracketing, and a perfect memory of where each reading was taken.
"""

import math

import numpy as np

from avaloc.localizer.estimation import rough_range
from avaloc.localizer.guidance.field_line import along_field_line

from ..arrays import Floats
from ..dipole import full_field
from ..records import Pulse
from .avalanche import along
from .searcher import SPEED_M_S, Walker

NEAR_M = 6.0  # inside this, a falling strength means that the searcher has passed the victim
BRACKET_STEP_M = 0.25  # one pulse at each
BRACKET_DB = 0.5  # the fall that shows the maximum is behind
LIMIT_S = 300.0


def standard_search(walker: Walker) -> tuple[float, float]:
    """The time taken, and by how much a probe at right angles to the snow, as taught, misses."""
    strongest = _coarse(walker)
    seconds, place = walker.t + math.dist(walker.place, strongest) / SPEED_M_S, strongest
    for bearing in (walker.heading, walker.heading + 90):
        place, readings = _bracket(walker, place, along(bearing))
        seconds += readings * walker.avalanche.victims[0].period_s
    normal = np.append(walker.avalanche.gradient, -1.0)
    offset = np.append(place, walker.avalanche.surface(*place)) - walker.avalanche.victims[0].position
    return seconds, float(np.linalg.norm(np.cross(offset, normal)) / np.linalg.norm(normal))


def _coarse(walker: Walker) -> Floats:
    """Along the field line to the place of the strongest pulse."""
    pulses: list[Pulse] = []
    peak, strongest = 0.0, walker.place
    while walker.t < LIMIT_S:
        for pulse in walker.step():
            pulses.append(pulse)
            if (strength := math.hypot(*pulse.b)) > peak:
                peak, strongest, near = strength, walker.place, rough_range(pulse) < NEAR_M
            elif near:
                return strongest
            walker.course = walker.heading + (along_field_line("rx1", "1", pulses[-3:], None).turn or 0.0)
    return strongest


def _bracket(walker: Walker, start: Floats, direction: Floats) -> tuple[Floats, int]:
    """The middle between the two places on a line where the strength has fallen, and the readings taken."""
    (victim,) = walker.avalanche.victims

    def level_db(steps: int) -> float:
        x, y = start + steps * BRACKET_STEP_M * direction
        offset = np.subtract((x, y, walker.avalanche.surface(x, y)), victim.position)
        return 20 * math.log10(np.linalg.norm(full_field(offset, victim.moment)))

    levels = {0: level_db(0)}
    for sign in (1, -1):
        steps = 0
        while levels[steps] > max(levels.values()) - BRACKET_DB:
            steps += sign
            levels[steps] = level_db(steps)
    top = [steps for steps, level in levels.items() if level > max(levels.values()) - BRACKET_DB]
    return start + (min(top) + max(top)) / 2 * BRACKET_STEP_M * direction, len(levels) - 1
