"""The observations that are solved together, with what follows from them alone."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from avaloc.arrays import Array, Floats
from avaloc.frames import heading_of

from ..errors import ErrorModel
from ..inertial.preintegration import PreintegratedImu
from ..states import NODE_SIZE, PATH_SIZE, Component, Hypotheses, Node
from .marginal import Marginal
from .observations import Observations
from .sensors import Sensed, measured

_STRAIGHT = 0.4  # radians, within which the attitude stays on a straight pass
_THIN = 0.05  # and the track's spread across it, over that along it
_STEADY_S = 120.0  # how far back a velocity is taken to hold


@dataclass(frozen=True, eq=False)
class Window:
    """On a walk, `rows` are in order of platform and then time, and the path's errors are states."""

    rows: Observations
    errors: ErrorModel
    walking: bool = False
    sensed: Sensed = field(default_factory=lambda: Sensed.zeros(0))  # for each row, or for none
    marginal: Marginal | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def navigated(self) -> bool:
        """Whether the whole path is solved for, and not just the small errors of measured poses."""
        return len(self.sensed) > 0

    @property
    def path_size(self) -> int:
        return NODE_SIZE if self.navigated else PATH_SIZE

    @cached_property
    def has_imu(self) -> bool:
        return bool(self.sensed.link.duration.any())

    @cached_property
    def has_rates(self) -> bool:
        """Whether it is known how the poses change, and so what an error of the sensors' clock would do."""
        return self.has_imu or bool(self.rows.velocity.any())

    @cached_property
    def is_placed(self) -> bool:
        """Whether its frame is the world's."""
        return not self.navigated or bool(measured(self.sensed.position).any())

    @cached_property
    def is_posed(self) -> bool:
        """Whether the sensors alone give each row's pose."""
        return bool(measured(self.sensed.position).all() and measured(self.sensed.up).all())

    @cached_property
    def is_inertial(self) -> bool:
        """Whether the IMU spans it all."""
        return self.navigated and bool(self.sensed.link.duration[1:].all())

    def part(self, rows: Array) -> Self:
        sensed = self.sensed[rows if self.navigated else []]
        sensed.link[:1] = PreintegratedImu.zeros(())
        return replace(self, rows=self.rows[rows], sensed=sensed, marginal=None)

    def scatter(self, h: Hypotheses) -> Floats:
        """The error of each component that nothing else explains, as a fraction of the field."""
        return self.errors.scatter * np.sqrt(h.variance_scale[..., Component.SCATTER])

    @cached_property
    def anchor(self) -> int:
        """The row that stays where it is if no sensor fixes the frame: the one best tied to the beacon."""
        return int(self.rows.strength.argmax())

    @cached_property
    def nodes(self) -> list[Node]:
        """Those that its sensors call for."""
        is_needed = {
            Node.BIASES: self.has_imu,
            Node.SWAY: self.sensed.is_standing.any(),
            Node.GNSS: self.is_placed,
            Node.GNSS_RATE: self.is_placed,
            Node.COMPASS: measured(self.sensed.north).any(),
            Node.BAROMETER: measured(self.sensed.pressure_height).any(),
        }
        return [node for node in Node if is_needed.get(node, True)]

    @cached_property
    def path_columns(self) -> Array:
        return np.r_[tuple(node.part for node in self.nodes)] if self.navigated else np.arange(PATH_SIZE)

    @cached_property
    def own(self) -> Array:
        """(n,): whether each row is of the beacon being solved for."""
        return self.rows.beacon == 0

    @cached_property
    def order(self) -> Array:
        """The indices of its rows, the latest last."""
        own = np.flatnonzero(self.own)
        return own[np.argsort(self.rows.serial[own], kind="stable")]

    @cached_property
    def by_beacon(self) -> Floats:
        """(n, beacons): 1 where the row is that beacon's."""
        return np.eye(self.rows.beacon.max() + 1)[self.rows.beacon]

    @cached_property
    def by_antenna(self) -> Floats:
        return np.eye(self.rows.antenna.max() + 1)[self.rows.antenna]

    def per_antenna(self, values: Array) -> Floats:
        """The mean of (n, ...) values over each antenna's rows."""
        return (self.by_antenna / np.maximum(self.by_antenna.sum(axis=0), 1)).T @ values

    @cached_property
    def tesla(self) -> Array:
        """(antennas,)"""
        return self.per_antenna(self.rows.tesla) > 0

    @cached_property
    def verified(self) -> Array:
        """(antennas,): whether the wiring is."""
        return self.per_antenna(self.rows.verified) > 0

    @cached_property
    def reference(self) -> int:
        """The antenna whose gain is fixed, since only its product with the moment shows."""
        return int(self.tesla.argmax() if self.tesla.any() else self.rows.antenna.min())

    @cached_property
    def has_all_rods(self) -> bool:
        return not self.rows.unheard.any()

    @cached_property
    def has_quadrature(self) -> bool:
        """Without it, ground cannot be told from any other distortion, and is left to that."""
        return bool(self.rows.has_quadrature.any())

    @cached_property
    def has_pose_errors(self) -> bool:
        return bool(self.rows.position_var.any() or self.rows.attitude_var.any())

    @cached_property
    def cos_sin(self) -> Floats:
        """(n, 2): of the heading."""
        heading = heading_of(self.rows.to_world)
        return np.column_stack([np.cos(heading), np.sin(heading)])

    @cached_property
    def attitude_axes(self) -> Floats:
        """(n, 3, 3): up, level right and level forward: what the attitude errs about, however it is held."""
        axes = np.zeros((len(self), 3, 3))
        axes[:, 2, 0], axes[:, :2, 1], axes[:, :2, 2] = 1, self.cos_sin * (1, -1), self.cos_sin[:, ::-1]
        return axes

    @cached_property
    def is_straight(self) -> bool:
        """Whether the beacon was heard along one line, and in one attitude."""
        rows = self.rows[self.own]
        across, along = np.linalg.eigvalsh(np.cov(rows.position[:, :2].T))
        return bool(np.ptp(rows.to_world, axis=0).max() < _STRAIGHT and across < _THIN**2 * along)

    @cached_property
    def age(self) -> Floats:
        return self.rows.time[self.own].max() - self.rows.time

    @cached_property
    def lag(self) -> Floats:
        """(n, 1): the seconds over which the beacon's velocity has acted since each row."""
        return (np.minimum(self.age, _STEADY_S) * self.own)[:, None]

    @cached_property
    def interval(self) -> Floats:
        """(n,): seconds since the platform's row before; infinite for its first."""
        first = np.diff(self.rows.platform, prepend=self.rows.platform[:1] - 1) != 0
        return np.where(first, np.inf, np.abs(np.diff(self.rows.time, prepend=0.0)))

    @cached_property
    def sign_probe(self) -> Floats:
        """(n, 3): its product with a prediction gives a row's sign. Jammed directions have no vote."""
        rows = self.rows
        if not rows.noise.any():
            return rows.direction
        spread = rows.noise + (0.1 * rows.level[:, None, None]) ** 2 * np.eye(3)
        spread += 1e-12 * np.einsum("nii->n", rows.noise)[:, None, None] * np.eye(3)
        return np.linalg.solve(spread, rows.direction[..., None])[..., 0]
