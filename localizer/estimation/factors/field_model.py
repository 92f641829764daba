"""The field that each hypothesis predicts for each observation, and how it changes with every state.

    channels = compression(gain · phase · (I + response) · wiring · attitude · (dipole + ground))

Arrays lead with (k, n): hypotheses and observations. Fields are fractions of the measured strength.
"""

import numpy as np

from avaloc import dipole, ground
from avaloc.arrays import Array, Floats, apply, cross_matrix, dot, transposed
from avaloc.frames import rotation, yaw

from ..data.window import Window
from ..states import (
    HEADING,
    MOUNTING_AXES,
    TILT,
    WIRINGS,
    Constant,
    Fault,
    Hypotheses,
    Node,
    Owner,
    Unknowns,
)

CLOSEST_M = 1e-3  # keeps the field finite at an observation's own place

_EYE = np.eye(3)
_MIDDLE_RANGE_M = 20.0
_ROUNDEST = 0.1  # least (major² − minor²)/(major² + minor²), or a circle's axis would have no derivative


class Prediction:
    def __init__(self, window: Window, h: Hypotheses) -> None:
        self._window, self._h = window, h
        self._transmit()
        self._receive()
        self.field = self._channels  # (k, n, 3): the major axis; with ground, plus j times the minor one
        self.compressed: Floats | float = 0.0  # (k, n, 3): what the amplifiers take from each channel
        self._slack: Floats | None = None
        if (compressing := h.has(Fault.COMPRESSION)).any():
            # Rapp's amplifier model, with a smoothness of 2.
            level = np.log(window.rows.strength)[:, None] - h.limit[:, window.rows.antenna]
            self._slack = 1 / (1 + (np.abs(self.field) * np.exp(level) * compressing[:, None, None]) ** 4)
            self.field = self.field * self._slack**0.25
            self.compressed = np.abs(self.field) * (1 - self._slack)
        self._amplified = self.field
        if self._soil:  # the detector reports the phasor with the common phase that makes its major axis real
            phases = np.exp(1j * h.phase[:, window.rows.antenna])
            self._phases = phases * dipole.axis_phase(self.field * phases)
            self.field = self.field * self._phases

    def _transmit(self) -> None:
        """The field at the antenna, in the world frame."""
        window, h, rows = self._window, self._h, self._window.rows
        offsets = rows.position - h.position[:, rows.beacon] - h.path[..., :3]
        offsets -= h.jitter[..., :3]
        if window.has_rates:
            self._velocity = h.path[..., Node.VELOCITY.part] if window.navigated else rows.velocity
            offsets += self._velocity * h.delay[:, rows.antenna]
        moment = h.moment[:, rows.beacon]
        self._switched, self._moving = h.has(Fault.SWITCH).any(), h.has(Fault.MOVING).any()
        if self._moving:
            offsets += h.velocity * window.lag
        if self._switched:
            moment = np.where(h.other[..., None], h.other_moment, moment)
            offsets -= h.displacement * h.other[..., None]
        r = np.sqrt(dot(offsets, offsets))
        if (r < CLOSEST_M).any():
            offsets[r < CLOSEST_M] = CLOSEST_M * _EYE[2]
            r = np.maximum(r, CLOSEST_M)
        self.offsets, self.range = offsets, r  # from the beacon to the antenna

        self._by_moment: Array = dipole.response(offsets)
        self._soil = soil = _Soil(h, offsets) if window.has_quadrature else None
        if soil:
            self._by_moment = self._by_moment + soil.by_moment
        self._distortion = window.errors.distortion(r, soil.size * r**3 if soil else 0.0) * np.sqrt(
            dot(moment, moment)
        )
        self._shapes = _distortion_shapes(offsets, r, moment, self._distortion * window.own, window.own)
        self._moment = moment + apply(self._shapes, h.distortion)
        self._world = apply(self._by_moment, self._moment)

    def _receive(self) -> None:
        """What each channel picks up of it."""
        h, rows, antenna = self._h, self._window.rows, self._window.rows.antenna
        self._to_antenna = transposed(rows.to_world)[None]
        self._axes = self._window.attitude_axes[None]
        wiring = WIRINGS[h.wiring[:, antenna]]
        if self._window.has_pose_errors or h.mounting.any():
            angles = h.jitter[..., HEADING:].copy()
            if self._window.navigated:  # the mounting is then in the antenna's own axes
                turn = h.mounting[:, antenna][..., MOUNTING_AXES] + rows.rate * h.delay[:, antenna]
                self._to_antenna = rotation(-turn) @ self._to_antenna
                angles[..., 1:] += h.path[..., TILT]
            else:
                angles += h.mounting[:, antenna]
            deviation = dot(h.deviation[:, antenna], self._window.cos_sin)
            to_compass = yaw(-(angles[..., 0] + h.path[..., HEADING] + deviation))
            lean = _EYE - cross_matrix(apply(self._axes[..., 1:], angles[..., 1:]))
            self._to_antenna = self._to_antenna @ lean @ to_compass
            self._axes = transposed(to_compass) @ self._axes
        scale = dipole.MU0_4PI * np.exp(h.gain[:, antenna, 0] - np.log(rows.strength))
        self.distortion = self._distortion * scale / self.range**3  # (k, n): its standard deviation
        self._mixing = wiring @ self._to_antenna * scale[..., None, None]
        self._channels = self._wired = apply(self._mixing, self._world)
        if h.response.any():
            self._mixing = (_EYE + h.response.reshape(len(h), -1, 3, 3))[:, antenna] @ self._mixing
            self._channels = apply(self._mixing, self._world)
        self.power = dot(self._channels.real, self._channels.real)  # (k, n): as three rods would have it
        self._heard = _EYE - rows.unheard
        if not self._window.has_all_rods:
            self._mixing = self._heard @ self._mixing
            self._channels = apply(self._heard, self._channels)

    def jacobian(self) -> tuple[Array, dict[Constant, int]]:
        """(k, n, 3, columns): by the pose, then by the states in use. Also each one's number of owners."""
        window, shape = self._window, self.range.shape
        by_pose, world = self._world_columns()
        own = {
            Unknowns.response: (self._heard[..., None] * self._wired[..., None, None, :]).reshape(
                *shape, 3, 9
            )
        }
        if window.by_antenna.shape[1] > 1:
            own[Unknowns.gain] = self._channels[..., None]
        if self._soil:
            own[Unknowns.phase] = 1j * self._channels[..., None] * _EYE
        columns = [self._mixing @ np.concatenate([*by_pose, *world.values()], axis=-1)]
        columns += [_by_owner(block, window.by_antenna) for block in own.values()]
        jacobian, names = np.concatenate(columns, axis=-1), [*world, *own]
        if self._slack is not None:
            by_limit = _by_owner((self._amplified * (1 - self._slack))[..., None], window.by_antenna)
            jacobian = np.concatenate([jacobian * self._slack[..., None] ** 1.25, by_limit], axis=-1)
            names.append(Unknowns.limit)
        if self._soil:
            jacobian *= self._phases[..., None]
            major, minor = dot(self.field.real, self.field.real), dot(self.field.imag, self.field.imag)
            excess = np.maximum(major - minor, _ROUNDEST * (major + minor))[..., None, None]
            jacobian -= 1j * self.field[..., None] * ((self.field[..., None, :] @ jacobian).imag / excess)
        owners = {Owner.BEACON: window.by_beacon.shape[1], Owner.ANTENNA: window.by_antenna.shape[1]}
        return jacobian, {state: owners.get(state.owner, 1) for state in names}

    def _world_columns(self) -> tuple[list[Array], dict[Constant, Array]]:
        """The derivatives of the field before the antenna: by the pose, and by each state."""
        window, h, by_moment = self._window, self._h, self._by_moment
        by_offset: Array = dipole.gradient(self.offsets, self._moment)
        world: dict[Constant, Array] = {}
        if self._soil:
            by_soil_offset, world[Unknowns.ground] = self._soil.derivatives(self._moment)
            by_offset = by_offset + by_soil_offset
        by_turn, by_position = cross_matrix(self._world) @ self._axes, -by_offset
        world[Unknowns.position] = _by_owner(by_position, window.by_beacon)
        world[Unknowns.moment] = _by_owner(by_moment, window.by_beacon)
        world[Unknowns.distortion] = by_moment @ self._shapes
        if self._switched:
            world[Unknowns.other_moment] = by_moment * h.other[..., None, None]
            world[Unknowns.displacement] = by_position * h.other[..., None, None]
            world[Unknowns.moment] = world[Unknowns.moment] * ~h.other[..., None, None]
        if self._moving:
            world[Unknowns.velocity] = by_offset * window.lag[..., None]
        if window.has_pose_errors or h.has(Fault.COMPASS_BIAS).any():
            own_axes = transposed(self._to_antenna)[..., np.argsort(MOUNTING_AXES)]
            by_mounting = cross_matrix(self._world) @ own_axes if window.navigated else by_turn
            world[Unknowns.mounting] = _by_owner(by_mounting, window.by_antenna)
        if window.has_rates:
            turning = apply(transposed(self._to_antenna), window.rows.rate)
            by_delay = apply(by_offset, self._velocity) + apply(cross_matrix(self._world), turning)
            world[Unknowns.delay] = _by_owner(by_delay[..., None], window.by_antenna)
        if window.walking and not window.navigated:
            world[Unknowns.deviation] = _by_owner(
                by_turn[..., :1] * window.cos_sin[:, None], window.by_antenna
            )
        return [by_position, by_turn], world


class _Soil:
    """The half-space's part of the field."""

    def __init__(self, h: Hypotheses, offsets: Floats) -> None:
        conductivity, self._clearance = np.exp(h.ground[..., :2]).transpose(2, 0, 1)
        self._offsets, self._up = offsets, ground.normal(h.ground[..., 2:])
        self._mirror = ground.mirror(self._up)
        self._mirrored, self._images = ground.image_offsets(offsets, conductivity, self._clearance, self._up)
        self.by_moment = dipole.response(self._images, ground.HALF_SPACE) @ self._mirror
        self.size = np.abs(self.by_moment).max(axis=(-1, -2))

    def derivatives(self, moment: Floats) -> tuple[Array, Array]:
        """By the offset, and by the state `ground`. The latter follow from the former by symmetry."""
        by_offset = dipole.gradient(self._images, apply(self._mirror, moment), ground.HALF_SPACE)
        field = apply(self.by_moment, moment)
        # Scaling all lengths is the same as scaling the conductivity by their square.
        by_conductivity = (3 * field + apply(by_offset, self._mirrored)) / 2
        by_clearance = 2 * self._clearance[..., None] * apply(by_offset, self._up)
        # Turning the ground is the same as turning all else the other way.
        by_turn = by_offset @ cross_matrix(self._offsets) + self.by_moment @ cross_matrix(moment)
        turns = -cross_matrix(self._up)[..., :2] * self._up[..., 2:, None]
        by_slope = (by_turn - cross_matrix(field)) @ turns
        return by_offset, np.concatenate([np.stack([by_conductivity, by_clearance], -1), by_slope], axis=-1)


def _distortion_shapes(offsets: Floats, r: Floats, moment: Floats, size: Floats, own: Array) -> Floats:
    """(k, n, 3, 13): changes of the apparent moment that vary smoothly with bearing and range.

    The last is free space's own departure from the static field, to second order in kr.
    """
    smooth = np.empty((*r.shape, 4))
    smooth[..., 0], smooth[..., 1:3] = 1, offsets[..., :2] / r[..., None]
    smooth[..., 3] = np.tanh(np.log(r / _MIDDLE_RANGE_M)) * 2
    shapes = (_EYE[..., None] * (smooth * size[..., None] / 2)[..., None, None, :]).reshape(*r.shape, 3, 12)
    kr2 = (np.minimum(dipole.WAVENUMBER * r, 1) * own)[..., None] ** 2
    radiation = kr2 * (offsets * (dot(offsets, moment) / r**2)[..., None] - moment / 2)
    return np.concatenate([shapes, radiation[..., None]], axis=-1)


def _by_owner(block: Array, whose: Floats) -> Array:
    """(k, n, 3, size) columns, repeated for each owner and zero in the rows of the others."""
    if whose.shape[1] == 1:
        return block
    return (block[..., None, :] * whose[:, None, :, None]).reshape(*block.shape[:-1], -1)
