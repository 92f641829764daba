"""The records that avaloc prints and sends. docs/reference.md describes every key.

A reader ignores keys that it does not know, so adding one needs no new version.
"""

import enum
from typing import Annotated, Any, Literal, NamedTuple

import msgspec
from msgspec import Meta, Struct, field

FORMAT_VERSION = 1

SIMULATOR = "simulator"

IMU_STEP_S = 0.05  # a walker's sway within one step moves the antenna by under a millimetre
MAX_IMU_STEPS = 600  # in one record, which then stays under the wire's limit

_HARMLESS_LOSS = 0.02  # of the range: a metre, which nobody would notice
_REMOVABLE = ("tone", "wandering", "spikes", "overload")  # kinds of interference that may cost less

# Bounds keep a damaged message from overflowing the arithmetic downstream.
Name = Annotated[str, Meta(max_length=200)]
Text = Annotated[str, Meta(max_length=2000)]
Count = Annotated[int, Meta(ge=0, le=2**53)]
Number = Annotated[float, Meta(ge=-1e30, le=1e30)]
Metres = Annotated[float, Meta(ge=-1e8, le=1e8)]
Degrees = Annotated[float, Meta(ge=-720, le=720)]
Seconds = Annotated[float, Meta(ge=-1e11, le=1e11)]
Sigma = Annotated[float, Meta(ge=0, le=1e6)]
Vector = Annotated[list[Number], Meta(min_length=1, max_length=3)]
Matrix = Annotated[list[Vector], Meta(min_length=1, max_length=3)]
Small = Annotated[float, Meta(ge=-1e4, le=1e4)]
Triple = tuple[Small, Small, Small]
Channels = Annotated[list[Annotated[int, Meta(ge=1, le=3)]], Meta(max_length=3)]  # numbered from 1
Names = Annotated[list[Name], Meta(max_length=64)]


class Flag(enum.StrEnum):
    """What is unusual about a pulse."""

    CLIPPED = "clipped"  # the converter was over range
    CUT_OFF = "cut_off"  # an edge lies in a gap or outside the capture: `t` and `duration` are partial
    OVERLAP = "overlap"  # shared its time with another pulse and was fitted jointly; `b` is good
    UNRESOLVED = "unresolved"  # may be a mixture of several pulses
    BLANKED = "blanked"  # a spike was cut out of it; `b` is good
    INCOHERENT = "incoherent"  # the channels share no clock, so the signs of `b` mean nothing
    ELLIPTICAL = "elliptical"  # the channels differ in phase: the antenna needs calibrating
    DEAD_CHANNEL = "dead_channel"  # a channel hears nothing, so its part of `b` is unknown
    FAINT = "faint"  # found only by adding pulses up: its timing is the train's, and `b` is rough
    NO_POSE = "no_pose"  # a pose source is set but gave none for this pulse
    STALE_POSE = "stale_pose"  # the nearest pose was too old to use


UNTRUSTED_FIELD = frozenset(
    {
        Flag.CLIPPED,
        Flag.CUT_OFF,
        Flag.UNRESOLVED,
        Flag.INCOHERENT,
        Flag.ELLIPTICAL,
        Flag.DEAD_CHANNEL,
        Flag.FAINT,
    }
)


class Origin(Struct, frozen=True):
    """Where x = y = z = 0 lies on WGS 84: degrees, and metres above the ellipsoid."""

    lat: Annotated[float, Meta(ge=-90, le=90)]
    lon: Annotated[float, Meta(ge=-180, le=180)]
    height: Metres


class Pose(Struct, frozen=True, kw_only=True):
    """The ferrite antenna in the world frame. Errors are one standard deviation, None if unknown."""

    x: Metres
    y: Metres
    z: Metres
    heading: Degrees = 0.0
    pitch: Degrees = 0.0
    roll: Degrees = 0.0
    quality: Name = "track"  # or rtk_fixed, rtk_float, dgps, gnss, manual
    sigma_horizontal: Sigma | None = None  # per axis
    sigma_vertical: Sigma | None = None
    sigma_heading: Sigma | None = None
    sigma_tilt: Sigma | None = None
    origin: Origin | None = None


class Increments(Struct, frozen=True, kw_only=True):
    """What an IMU read over steps of `IMU_STEP_S` without a gap, in the antenna's axes, biases and all.

    A step holds its rotation vector in radians, then the integral of the specific force in m/s, which is
    in the axes that the antenna had at the step's start.
    """

    first: Annotated[int, Meta(ge=-(2**40), le=2**40)]  # the first step begins at t = first · IMU_STEP_S
    steps: Annotated[list[tuple[Small, Small, Small, Small, Small, Small]], Meta(max_length=MAX_IMU_STEPS)]
    lever_arm: Triple = (0.0, 0.0, 0.0)  # from the IMU to the ferrite


class Motion(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What the sensors read beyond the `pose`, at the same moment."""

    imu: Increments | None = None  # those that no earlier pulse of the run has carried
    position: Pose | None = None  # in place of a `pose` that lacks only a heading; its attitude is void
    velocity: Triple | None = None  # east, north, up, by the GNSS receiver's Doppler shifts
    magnetic: Triple | None = None  # the Earth's field in the antenna's axes, in tesla
    declination: Degrees | None = None  # east
    pressure_height: Metres | None = None  # in the standard atmosphere
    clearance: Annotated[float, Meta(ge=0, le=1e4)] | None = None  # of the antenna above the snow


class PulseId(NamedTuple):
    """Names one pulse among all that a search has heard."""

    receiver: Name
    run: Name
    t: Seconds


class Record(Struct, kw_only=True, tag_field="type"):
    version: int = FORMAT_VERSION


class Pulse(Record, kw_only=True, tag="pulse"):
    """One pulse. Vectors are in the antenna frame and have one element per channel."""

    receiver: Name
    seq: Count  # from 0 in each run, without gaps
    t: Seconds  # start, from the run's first sample
    duration: Annotated[float, Meta(gt=0, le=3600)]
    freq_hz: Annotated[float, Meta(gt=0, le=1e10)]
    b: Vector
    b_cov: Matrix
    snr_db: Annotated[float, Meta(ge=-100, le=400)]
    flags: Names = field(default_factory=list)
    unit: Name = "T"  # "T" when calibrated, otherwise the capture's own: "V" or "fs" (full scale)
    b_quad: Vector | None = None  # in quadrature to `b`: the phasor is b + j·b_quad, up to a common phase
    leak_db: Number | None = None  # the same carrier between pulses, relative to the pulse
    run: Name = ""  # changes when the receiver restarts, and `seq` and `t` with it
    epoch: Seconds | None = None  # Unix time of t = 0, where known
    pose: Pose | None = None  # at the middle of the pulse
    # Errors beyond those that noise gives a lone keyed carrier of this E/N0:
    freq_sigma_hz: Sigma | None = None
    edge_sigma_s: Sigma | None = None  # of its start and of its end
    calibrated: bool = False  # a calibration of the antenna was applied, which also vouches for its wiring
    motion: Motion | None = None
    staged: Name = ""  # SIMULATOR, or the name of the file that is played; empty from an antenna
    dead_channels: Channels = field(default_factory=list)  # with the flag DEAD_CHANNEL

    def __post_init__(self) -> None:
        n = len(self.b)
        if len(self.b_cov) != n or any(len(row) != n for row in self.b_cov):
            raise ValueError(f"b_cov must be {n}×{n}, like b")
        if self.b_quad is not None and len(self.b_quad) != n:
            raise ValueError(f"b_quad must have {n} elements, like b")

    @property
    def id(self) -> PulseId:
        return PulseId(self.receiver, self.run, self.t)

    @property
    def middle(self) -> float:
        return self.t + self.duration / 2

    @property
    def locatable(self) -> bool:
        """Whether `b` may enter a position fit."""
        return len(self.b) == 3 and any(self.b) and UNTRUSTED_FIELD.isdisjoint(self.flags)


class Note(Struct, frozen=True):
    """A reason or a warning as data. docs/reference.md lists the codes and their values."""

    code: str
    values: dict[str, Any] = field(default_factory=dict)


class Code(enum.StrEnum):
    """A family of codes. Calling one with its values makes a Note."""

    def __call__(self, **values: Any) -> Note:
        return Note(self.value, values)


class Interference(Struct, kw_only=True):
    kind: Name  # noise, tone, wandering, spikes, out_of_band or overload
    message: Text = ""
    range_loss: Number = 0.0  # the fraction of range lost, in the worst direction
    freq_hz: Number | None = None
    values: Annotated[dict[Name, Number], Meta(max_length=16)] = field(default_factory=dict)  # by its kind

    @property
    def matters(self) -> bool:
        """Whether to tell of it. Pulses outside the band cost no range, but may be a victim's."""
        return self.kind not in _REMOVABLE or self.range_loss >= _HARMLESS_LOSS


class Spectrum(Struct, kw_only=True):
    """Power density summed over channels, in dB relative to unit²/Hz."""

    start_hz: Number
    step_hz: Number
    db: Annotated[list[Number], Meta(max_length=512)]


class SensorHealth(Struct, kw_only=True):
    kind: Name  # imu, magnetometer, position, heading, tilt, barometer, rangefinder; else its link's
    source: Text  # the address or file
    state: Name  # ok, silent, or faulty
    rate_hz: Number | None = None


class Status(Record, kw_only=True, tag="status"):
    """The receiver's heartbeat, twice a second whether or not samples arrive."""

    receiver: Name
    run: Name = ""
    state: Name = "ok"  # or starting, behind, no_samples, finished (the source ended), stopped, failed
    message: Text = ""
    t: Seconds = 0.0  # signal time processed
    epoch: Seconds | None = None
    pulses: Count = 0  # sent so far in this run, which shows a loss at the end
    source: Text = ""
    staged: Name = ""  # as in a Pulse
    unit: Name = "T"
    level: Vector | None = None  # recent peak amplitude in the band, per channel
    noise: Vector | None = None  # amplitude density in unit/√Hz, per channel
    clipping: bool = False
    lost_s: Number = 0.0  # signal lost or skipped in this run
    lag_s: Number = 0.0  # for how long the oldest sample of a live stream has waited
    interference: Annotated[list[Interference], Meta(max_length=32)] = field(default_factory=list)
    warnings: Annotated[list[Text], Meta(max_length=32)] = field(default_factory=list)
    # The subject of each warning whose figures keep changing, by its text.
    topics: Annotated[dict[Text, Name], Meta(max_length=32)] = field(default_factory=dict)
    # Likewise what each is about, which lets a page say it in plain words and in any language.
    warning_kinds: Annotated[dict[Text, Name], Meta(max_length=32)] = field(default_factory=dict)
    warning_codes: Annotated[list[Note], Meta(max_length=32)] = field(default_factory=list)  # one for each
    spectrum: Spectrum | None = None
    pose_state: Name = "off"  # or missing, stale, the position's quality, imu (it alone works), no_imu
    pose: Pose | None = None  # the latest, for guidance between pulses
    motion: Motion | None = None  # likewise
    sensors: Annotated[list[SensorHealth], Meta(max_length=32)] = field(default_factory=list)


class Beacon(Record, kw_only=True, tag="beacon"):
    beacon: str
    freq_hz: float
    duration: float
    period: float | None
    pulses: int
    snr_db: float
    flags: list[str] = field(default_factory=list)
    doubt: str = ""  # why it is flagged doubtful: irregular or continuous
    may_be: list[str] = field(default_factory=list)  # the beacons that may be this one, listed twice


class Rejection(Struct):
    point: str
    reason: str


class Relative(Struct, frozen=True, kw_only=True):
    """The beacon as seen from an antenna, in a level frame whose forward is the way that it points at `t`."""

    receiver: str
    t: float
    right: float
    forward: float
    up: float
    radius95: float
    status: Literal["located", "uncertain"]
    reason: str = ""
    reason_codes: list[Note] = field(default_factory=list)


class Fix(Record, kw_only=True, tag="fix"):
    beacon: str
    status: Literal["located", "uncertain", "none"]
    reason: str = ""
    x: float | None = None
    y: float | None = None
    z: float | None = None
    cov: list[list[float]] | None = None
    radius95: float | None = None
    moment: float | None = None  # A·m²; None when `b` is not in tesla
    axis: list[float] | None = None  # unit vector along the moment
    method: str = "fit"
    used: list[str] = field(default_factory=list)
    rejected: list[Rejection] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    pulses: int | None = None  # how many a walking fix rests on; it does not list them in `used`
    depth: float | None = None  # under the snow surface
    lat: float | None = None
    lon: float | None = None
    height: float | None = None
    marked: bool = False
    reason_codes: list[Note] = field(default_factory=list)  # what `reason` says
    warning_codes: list[Note] = field(default_factory=list)  # one for each of `warnings`
    rejection_codes: list[Note] = field(default_factory=list)  # one for each of `rejected`
    relative: Relative | None = None  # of a walking fix
    tape: int | None = None  # in a live search, the tape that x, y and z are measured from
    staged: str = ""  # as in a Pulse, if any that it rests on was
    may_be: list[str] = field(default_factory=list)  # as in a Beacon
    depth95: float | None = None  # `depth` is within this of the truth in 95 %


class Guidance(Record, kw_only=True, tag="guidance"):
    """Where the searcher at one receiver should go next."""

    receiver: str
    beacon: str | None
    mode: Literal["listen", "field_line", "to_fix", "side_step", "dig"]
    message: str = ""
    bearing: float | None = None  # clockwise from north; None without a pose
    turn: float | None = None  # clockwise from the antenna's forward axis, −180 to 180
    distance: float | None = None
    side_step: tuple[float, float] | None = None  # the x, y that would shrink the error most
    advice: str = ""  # the code behind `message`
    warnings: list[str] = field(default_factory=list)  # of what it does not lead to
    warning_codes: list[str] = field(default_factory=list)  # one for each of `warnings`
    closest: float | None = None  # in a fine search, the least `distance` so far
    relative: Relative | None = None  # what it goes by, carried on to now; None if that is the fix's x and y


LOCATED_RADIUS_M = 0.25


def to_json(record: Struct) -> str:
    return msgspec.json.encode(record).decode()
