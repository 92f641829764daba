"""What can go wrong with a rig on a guided search, and what the simulator otherwise assumes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.random import Generator

from ..records import Pulse
from .pinpointing import Pinpointing, bearer, pinpoint
from .rigs import KITS, Bearer, Kit, PhoneImu
from .walks import CONDUCTIVE, REVERSED, in_volts, with_outliers

IMU, GNSS, RTK = KITS["imu"], KITS["gnss"], Kit(position="rtk_fixed", compass=True)


@dataclass
class Mishap:
    kit: Kit = IMU
    scene: dict[str, Any] = field(default_factory=dict)
    imu: dict[str, Any] = field(default_factory=dict)  # arguments of `PhoneImu`
    spoil: Callable[[Pulse, Generator], Pulse] = lambda pulse, random: pulse
    later: Kit | None = None  # from when the searcher first comes this near,
    within_m: float = 4.0
    lasting_s: float = math.inf  # and for this long

    def walker(self, seed: int, start_m: float = 40.0) -> Bearer:
        walker = bearer(seed, self.kit, start_m=start_m, **self.scene)
        if self.imu:
            walker.imu = PhoneImu(walker.random, **self.imu)
        return walker

    def run(self, seed: int, start_m: float = 40.0) -> Pinpointing:
        walker, since = self.walker(seed, start_m), math.inf

        def spoil(pulse: Pulse) -> Pulse:
            nonlocal since
            if self.later and math.hypot(*walker.place) < self.within_m:
                since = min(since, walker.t)
                walker.kit = self.later
            if walker.t > since + self.lasting_s:
                walker.kit = self.kit
            return self.spoil(pulse, walker.random)

        return pinpoint(walker, spoil)


CHANGES = {
    "RTK falls to float": Mishap(RTK, later=replace(RTK, position="rtk_float")),
    "RTK falls to float for 5 s": Mishap(RTK, later=replace(RTK, position="rtk_float"), lasting_s=5),
    "RTK falls to float, with an IMU": Mishap(
        KITS["rtk+imu"], later=replace(KITS["rtk+imu"], position="rtk_float")
    ),
    "RTK and compass are lost, and the IMU goes on": Mishap(KITS["rtk+imu"], later=IMU),
    "GNSS and compass join the IMU": Mishap(later=replace(GNSS, imu=True)),
    "GNSS alone joins the IMU": Mishap(later=Kit(imu=True, position="gnss")),
    "The IMU is lost, and GNSS and compass go on": Mishap(replace(GNSS, imu=True), later=GNSS),
    "The IMU, alone, drops out for 2 s": Mishap(later=Kit(), lasting_s=2),
}
HARDER = {
    "Field in volts": Mishap(spoil=in_volts),
    "Ground of 1 to 10 mS/m": Mishap(scene={"conductivity": CONDUCTIVE}),
    "One pulse in twenty wild": Mishap(spoil=with_outliers),
    "IMU 50 ms late": Mishap(imu={"delay_s": 0.05}),
    "IMU turned by 10°": Mishap(imu={"turn_deg": (0, 0, 10)}),
}
FAULTS = {
    "IMU 0.3 s late": Mishap(imu={"delay_s": 0.3}),
    "IMU 1 s early": Mishap(imu={"delay_s": -1.0}),
    "IMU turned by 90°": Mishap(imu={"turn_deg": (0, 0, 90)}),
    "IMU turned by 180°": Mishap(imu={"turn_deg": (0, 0, 180)}),
    "IMU on its side": Mishap(imu={"turn_deg": (0, 90, 0)}),
    "The gyro's z reversed": Mishap(imu={"gains": (1, 1, -1, 1, 1, 1)}),
    "The accelerometer's x reversed": Mishap(imu={"gains": (1, 1, 1, -1, 1, 1)}),
    "The gyro reads double": Mishap(imu={"gains": (2, 2, 2, 1, 1, 1)}),
    "Antenna channel 1 reversed": Mishap(spoil=REVERSED),
}
