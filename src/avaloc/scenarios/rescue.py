"""One rescuer's search for one victim, guided as the service guides, and what was true at each heartbeat."""

import math
from dataclasses import dataclass

import numpy as np

from avaloc.localizer.search import Search

from ..records import Guidance, Pulse
from ..settings import Settings
from .guided import WRONG_M
from .real_walks import seen_from
from .rescuer import Pulseless, Rescuer
from .searcher import ON_THE_SPOT_M, PATIENCE_S, STEP_S
from .walks import miss

HEARTBEAT_S = 0.5
LIMIT_S = 180.0  # as for a search of `pinpointing`


@dataclass(frozen=True)
class Glance:
    """What the screen showed at one heartbeat. What it did not show is infinitely wrong."""

    t: float
    mode: str
    advice: str
    true_distance: float  # from the antenna to the victim, on the map
    distance: float = math.inf  # as shown
    miss: float = math.inf  # of the spot that guidance goes by
    radius95: float = math.inf
    located: bool = False
    depth_error: float = math.inf  # positive is too deep, from the true snow surface over the beacon
    depth95: float | None = None
    codes: tuple[str, ...] = ()  # reasons and warnings

    @property
    def dig(self) -> bool:
        return self.mode == "dig"

    @property
    def on_the_spot(self) -> bool:
        return self.mode in ("to_fix", "dig") and self.distance < ON_THE_SPOT_M

    @property
    def covered(self) -> bool:
        return self.miss <= self.radius95 < math.inf

    @property
    def depth_covered(self) -> bool:
        return self.depth95 is not None and abs(self.depth_error) <= self.depth95


@dataclass(frozen=True)
class RescueLog:
    glances: list[Glance]

    @property
    def last(self) -> Glance:
        return self.glances[-1]

    @property
    def wrong_dig(self) -> bool:
        return any(glance.dig and glance.miss > WRONG_M for glance in self.glances)

    @property
    def dig_share(self) -> float:
        return float(np.mean([glance.dig for glance in self.glances]))

    @property
    def greatest_radius(self) -> float:
        return max(glance.radius95 for glance in self.glances)


def judge(search: Search, advice: Guidance, rescuer: Rescuer) -> Glance:
    """Hold the guidance against the truth."""
    fix = next((fix for fix in search.fixes() if fix.beacon == advice.beacon), None)
    if fix is None or advice.mode in ("listen", "field_line"):
        return Glance(rescuer.t, advice.mode, advice.advice, rescuer.distance_m())
    (victim,) = rescuer.avalanche.victims
    if seen := advice.relative:
        off = math.dist((seen.right, seen.forward), seen_from(rescuer.truth(seen.t), victim)[:2])
    else:
        off = miss(fix, victim)
    verdict = seen or fix
    x, y, z = victim.position
    depth = float(rescuer.body.surface(np.array(complex(x, y)))) - z
    return Glance(
        t=rescuer.t,
        mode=advice.mode,
        advice=advice.advice,
        true_distance=rescuer.distance_m(),
        distance=math.inf if advice.distance is None else advice.distance,
        miss=off,
        radius95=math.inf if verdict.radius95 is None else verdict.radius95,
        located=verdict.status == "located",
        depth_error=math.inf if fix.depth is None else fix.depth - depth,
        depth95=fix.depth95,
        codes=tuple(note.code for note in [*verdict.reason_codes, *fix.warning_codes]),
    )


class Rescue:
    def __init__(self, rescuer: Rescuer) -> None:
        self.rescuer = rescuer
        self.search = Search(Settings())
        self.glances: list[Glance] = []
        self.is_over = False  # it has said "dig", or the rescuer has waited on the spot for that in vain
        self._last_away = 0.0

    def beat(self) -> tuple[list[Pulse], Pulseless]:
        """Go on to the next heartbeat, and give what the receiver sent."""
        pulses = [pulse for _ in range(round(HEARTBEAT_S / STEP_S)) for pulse in self.rescuer.step()]
        for pulse in pulses:
            self.search.add(pulse)
        heartbeat = self.rescuer.heartbeat()
        advice = self.search.guidance(self.rescuer.name, *heartbeat)
        self.rescuer.see(advice)
        glance = judge(self.search, advice, self.rescuer)
        self.glances.append(glance)
        if not glance.on_the_spot:
            self._last_away = glance.t
        if glance.dig or glance.t - self._last_away > PATIENCE_S or glance.t >= LIMIT_S:
            self.is_over = True
        return pulses, heartbeat

    def finish(self) -> RescueLog:
        while not self.is_over:
            self.beat()
        return RescueLog(list(self.glances))

    def go_on(self, seconds: float) -> RescueLog:
        """The log of that time alone."""
        count = round(seconds / HEARTBEAT_S)
        for _ in range(count):
            self.beat()
        return RescueLog(self.glances[-count:])
