"""The unknowns, each declared once. A hypothesis gives each a value, and assumes some faults."""

import enum
import itertools
import math
from typing import Self

import numpy as np

from avaloc.arrays import Array, Bools, Floats

from .record_array import Member, RecordArray

MAX_BEACONS = 3  # in one problem: the one being solved for, and two that share its path
MAX_ANTENNAS = 8  # for one beacon

MOUNTING_AXES = [1, 2, 0]  # where the mounting holds the turns about right, forward and up
PATH_SIZE = 4  # at each observation: the error of the platform's x, y, z and heading
POSE_SIZE = 6  # and what is new with it in those, and in the tilt about the right and the forward axis
HEADING = 3


class Owner(enum.IntEnum):
    """Who has a state of their own, and the most that there can be of them."""

    WINDOW = 1
    BEACON = MAX_BEACONS
    ANTENNA = MAX_ANTENNAS


class Turning(enum.Enum):
    """What becomes of a state when the map is turned about the vertical, and shifted."""

    NOTHING = enum.auto()
    POINT = enum.auto()
    VECTOR = enum.auto()
    GRADIENT = enum.auto()  # its last two elements are east and north
    BEARING = enum.auto()


class Constant(Member):
    """A state that holds over a window, of shape (owners, size). factors/priors.py gives each a prior."""

    def __init__(
        self, owner: Owner, size: int, turning: Turning = Turning.NOTHING, max_step: float = math.inf
    ) -> None:
        super().__init__(owner.value, size)
        self.owner = owner
        self.size = size
        self.turning = turning
        self.max_step = max_step  # beyond which the field is far from linear in it


class Node(enum.Enum):
    """The states at each observation, where the whole path is solved for: meaning, size, and how it turns."""

    POSITION = "the row's, less the true one", 3, Turning.VECTOR
    ATTITUDE = "heading, then tilt", 3
    VELOCITY = "of the antenna", 3, Turning.VECTOR
    SLOPE = "of the snow", 2, Turning.GRADIENT
    BIASES = "of the IMU, as inertial/preintegration.py has them", 12
    SWAY = "level, of the antenna about the place where its bearer stands", 2, Turning.GRADIENT
    GNSS = "the error of its position", 3
    GNSS_RATE = "how that changes", 3
    COMPASS = "its error", 1, Turning.BEARING
    BAROMETER = "its offset", 1

    def __init__(self, meaning: str, size: int, turning: Turning = Turning.NOTHING) -> None:
        start = sum(earlier.size for earlier in type(self).__members__.values())
        self.size: int = size
        self.part = slice(start, start + size)
        self.turning = turning


NODE_SIZE = sum(node.size for node in Node)
TILT = slice(HEADING + 1, POSE_SIZE)


class Fault(enum.IntFlag):
    """What a hypothesis takes to be wrong. Each widens some priors, or frees some states."""

    COMPASS_BIAS = enum.auto()
    COMPASS_WANDER = enum.auto()
    TRACK = enum.auto()
    ANTENNA = enum.auto()
    COMPRESSION = enum.auto()
    IQ_SWAP = enum.auto()  # of the spectrum, as by swapped I and Q: it reverses `b_quad`
    SWITCH = enum.auto()
    MOVING = enum.auto()
    DISPLACED = enum.auto()  # once, and turned with it: so it goes with SWITCH
    DELAY = enum.auto()
    MOUNTING = enum.auto()  # of the IMU


class Component(enum.IntEnum):
    """The variance components: errors whose size is estimated too, as a factor on the table's variance."""

    JITTER = 0
    HEADING = 1
    TILT = 2
    SCATTER = 3
    DISTORTION = 4
    DRIFT = 5
    WANDER = 6  # of a faulty compass
    GYRO = 7
    ACCELERATION = 8
    TIMING = 9


def _wirings() -> Floats:
    """The 24 ways to swap and reverse channels, the right one first. Reversing all three changes nothing."""
    flips = [(1, 1, 1), (-1, 1, 1), (1, -1, 1), (1, 1, -1)]
    orders = itertools.permutations(range(3))
    return np.array([np.diag(flip)[:, order] for order in orders for flip in flips], float)


WIRINGS = _wirings()  # channels = WIRINGS[i] @ field in the antenna frame


class Unknowns(RecordArray):
    """What the solver moves."""

    __slots__ = ()
    position = Constant(Owner.BEACON, 3, Turning.POINT)  # at the window's latest time
    moment = Constant(Owner.BEACON, 3, Turning.VECTOR)  # in A·m², times a calibrated antenna's gain
    other_moment = Constant(Owner.WINDOW, 3, Turning.VECTOR)  # of the transmitter's second antenna
    displacement = Constant(Owner.WINDOW, 3, Turning.VECTOR)  # of the beacon, whenever it sent with that
    velocity = Constant(Owner.WINDOW, 3, Turning.VECTOR)
    distortion = Constant(Owner.WINDOW, 13)  # what the half-space leaves unexplained, in standard deviations
    # Log conductivity; log of the beacons' height above the ground; its slope east and north.
    ground = Constant(Owner.WINDOW, 4, Turning.GRADIENT, max_step=1.0)
    gain = Constant(Owner.ANTENNA, 1, max_step=1.0)  # logarithm
    response = Constant(Owner.ANTENNA, 9, max_step=0.3)  # each channel's pickup of each, less the identity
    phase = Constant(Owner.ANTENNA, 3)  # of each channel
    limit = Constant(Owner.ANTENNA, 1, max_step=0.5)  # log of the level at which the amplifiers saturate
    mounting = Constant(Owner.ANTENNA, 3, max_step=1.0)  # compass bias, then lean about right and forward
    delay = Constant(Owner.ANTENNA, 1, max_step=0.15)  # of the sensors' times after the capture's
    deviation = Constant(Owner.ANTENNA, 2)  # of the compass by iron on the rig: cos and sin of the heading
    path = Member("rows", "node")  # each `Node`, or only the first PATH_SIZE elements
    jitter = Member("rows", POSE_SIZE)
    variance_scale = Member(len(Component))


class Choices(RecordArray):
    """What a hypothesis assumes."""

    __slots__ = ()
    faults = Member(kind=int)
    wiring = Member(MAX_ANTENNAS, kind=int)
    kept = Member("rows", kind=bool)  # the others are outliers
    other = Member("rows", kind=bool)  # sent with `other_moment`

    def has(self, fault: Fault) -> Bools:
        return (self.faults & fault.value) != 0


class Solution(RecordArray):
    """What the solver found on its last step."""

    __slots__ = ()
    evidence = Member()  # log posterior, up to a constant that the window fixes
    expected_gain = Member()  # the rise in that which further steps predict
    converged = Member(kind=bool)
    cov = Member(3, 3)  # of the position
    antenna_cov = Member(3, 3)  # what unit errors in each element of the response would add to it
    # The same as seen from the latest observation, in its row's axes, if the whole path is solved for.
    relative = Member(3)
    relative_cov = Member(2, 3, 3)
    velocity_var = Member()  # of the antenna there, per level axis
    dof = Member()  # the degrees of freedom behind the variance components that `cov` rests on
    range = Member()  # to the nearest observation
    drop = Member()  # from the track's plane down to the beacon
    buried = Member()  # the chance that this is positive
    slope = Member(2)  # of that plane
    predicted = Member("rows", 3)
    misfit = Member("rows")  # as a fraction of the predicted field
    field_dof = Member("rows")  # how many of a node's coordinates the field, and no other sensor, determines
    information = Member("rows")  # what an observation tells that the others do not
    variance_reduction = Member("rows")  # the share of the horizontal variance that it would remove, if kept


class Hypotheses(Unknowns, Choices, Solution):
    """Arrays lead with their number, k. One alone has no such axis."""

    __slots__ = ()

    def of(self, state: Constant) -> Floats:
        return self.raw[state.name]

    def reindexed(self, source: Array, node_size: int = 0) -> Self:
        """For another window, whose observations take the values of the old ones at `source`."""
        size = self.path.shape[-1]
        new = self.zeros(len(self), rows=len(source), node=max(size, node_size))
        new.path[..., :size] = self.path[:, source]
        for member in self.members:
            if "node" not in member.shape:
                values = self.raw[member.name]
                new.raw[member.name] = values[:, source] if "rows" in member.shape else values
        return new


CONSTANTS = tuple(member for member in Unknowns.members if isinstance(member, Constant))
