"""Why a fix is not `located`, what it warns of, and why a point was refused: codes, and their words."""

import enum
from collections.abc import Callable, Iterable, Sequence

from msgspec.structs import replace

from avaloc.records import Code, Fix, Flag, Note, Rejection
from avaloc.standard import MAX_MOMENT_AM2, MIN_MOMENT_AM2

Refused = tuple[str, Note]  # a point's name, and a `Cause`


class Reason(Code):
    # No position
    TOO_FEW = enum.auto()
    NOT_HEARD = enum.auto()
    NO_POSE = enum.auto()
    CHANNELS = enum.auto()
    FAINT = enum.auto()
    FLAGGED = enum.auto()
    DISTANT = enum.auto()
    NO_FIT = enum.auto()
    UNLISTED = enum.auto()
    # A fault
    MOVING = enum.auto()
    MOVED = enum.auto()
    MAYBE_MOVING = enum.auto()
    STRAYS = enum.auto()
    MISFIT = enum.auto()
    WIRING = enum.auto()
    ANTENNA = enum.auto()
    COMPRESSION = enum.auto()
    IMU = enum.auto()
    IMU_AXES = enum.auto()
    IMU_DELAY = enum.auto()
    SILENT_CHANNEL = enum.auto()
    ABOVE = enum.auto()
    FEW_AGREE = enum.auto()
    UNREAD_ANGLE = enum.auto()
    # A rival
    RIVAL = enum.auto()
    MIRROR = enum.auto()
    UNSETTLED = enum.auto()
    # Too wide a radius
    PARALLEL = enum.auto()
    ROUGH_POSITIONS = enum.auto()
    HUDDLED = enum.auto()
    IN_LINE = enum.auto()
    ONE_SIDED = enum.auto()
    FAR = enum.auto()
    COASTING = enum.auto()
    LOCAL_MAP = enum.auto()
    # Of `mayr`
    SPAN = enum.auto()
    NO_TRIAL = enum.auto()
    DISAGREES = enum.auto()


class Caution(Code):
    MOVING_NOW = enum.auto()
    MOVED_EARLIER = enum.auto()
    SWITCHED = enum.auto()
    OUTLIERS = enum.auto()
    COMPASS_BIAS = enum.auto()
    COMPASS_WANDER = enum.auto()
    TRACK = enum.auto()
    DELAY = enum.auto()
    MOUNTING = enum.auto()
    RESPONSE = enum.auto()
    INVERTED = enum.auto()
    WEAK_MOMENT = enum.auto()
    STRONG_MOMENT = enum.auto()
    AMBIGUOUS = enum.auto()
    DOUBTFUL = enum.auto()
    THINNED = enum.auto()
    MAY_BE_SAME = enum.auto()


class Cause(Code):
    """Of a point's rejection."""

    OUTLIER = enum.auto()
    NO_FIELD = enum.auto()
    NO_PULSE = enum.auto()
    NOT_ITS_PULSE = enum.auto()
    PULSES_FLAGGED = enum.auto()
    FEW_CHANNELS = enum.auto()
    OTHER_UNIT = enum.auto()


_REMEDIES: dict[str, str] = {
    Flag.CLIPPED: " (lower the gain)",
    Flag.CUT_OFF: " (capture for longer: 2.3 s holds a whole pulse of any legal beacon)",
    Flag.ELLIPTICAL: " (calibrate the antenna)",
    Flag.DEAD_CHANNEL: " (check the cables)",
}
_SIDES = {1: "right", -1: "left", 2: "forward", -2: "back", 3: "up", -3: "down"}
_DOUBTS = {
    "irregular": "it is keyed unevenly, like Morse or a time signal",
    "continuous": "it hardly pauses, like a broadcast",
}
_BY_ATTITUDE = (Caution.MOVING_NOW, Caution.MOVED_EARLIER, Caution.COMPASS_BIAS, Caution.COMPASS_WANDER)
_LIMITS = f"{MIN_MOMENT_AM2 * 1e3:g} to {MAX_MOMENT_AM2 * 1e3:g} mA·m²"
_WIDE, _WALK_WIDE = "radius95 is {radius:.2f} m; ", "the radius is {radius:.2f} m: "


def _wiring(axes: list[int]) -> str:
    return " and ".join(f"channel {i} points {_SIDES[axis]}" for i, axis in enumerate(axes, 1) if axis != i)


def _moment(side: str, cause: str) -> Callable[..., str]:
    return lambda moment: (
        f"the moment of {moment * 1e3:.3g} mA·m² is {side} the standard's {_LIMITS}: "
        f"{cause}, or a wrong scale"
    )


_WORDS: dict[str, str | Callable[..., str]] = {
    Reason.TOO_FEW: "too few points: {places} at separate places, and a position needs at least {needed}",
    Reason.NOT_HEARD: "no beacon was heard at two or more of the points",
    Reason.NO_POSE: "the pulses have no pose",
    Reason.CHANNELS: "a position needs three channels, and the pulses have {channels}",
    Reason.FAINT: "the signal is too faint for a position: get closer",
    Reason.FLAGGED: lambda flags: (
        f"the pulses are flagged {', '.join(flags)}, so their field cannot be used"
        + (": calibrate the antenna" if Flag.ELLIPTICAL in flags else "")
    ),
    Reason.NO_FIT: "no dipole fits these vectors at all: check their numbers and units",
    Reason.UNLISTED: "no longer listed: merged, or a new search",
    Reason.MOVING: "the transmitter is moving: is a rescuer's beacon sending?",
    Reason.MOVED: "the transmitter was moving {seconds:.0f} s ago: it may be a rescuer's",
    Reason.MAYBE_MOVING: "the transmitter may be moving: keep walking, and turn",
    Reason.STRAYS: "the last {count} pulses do not fit: the beacon may have moved; keep walking",
    Reason.MISFIT: lambda scatter: (
        f"the vectors miss the best dipole by {min(scatter, 9.99):.0%}: check for swapped or reversed "
        "channels, wrong headings or coordinates, and a second beacon"
    ),
    Reason.WIRING: lambda axes: (
        f"the channels look swapped or reversed: the vectors fit if {_wiring(axes)}, "
        "which this position assumes; check the wiring"
    ),
    Reason.IMU_AXES: lambda axes: (
        f"the IMU's axes and the antenna's disagree: to the IMU, {_wiring(axes)}, or all the opposite; "
        "check --imu-axes and the wiring"
    ),
    Reason.IMU_DELAY: "the IMU's clock is {seconds:+.2f} s off the capture's: add that to --imu-delay",
    Reason.ANTENNA: "the antenna's response seems {error:.0%} off: check the wiring and calibrate it",
    Reason.COMPRESSION: "the amplifiers seem to compress near the beacon: "
    "lower the gain, or set the linear limit",
    Reason.IMU: "the IMU and the field disagree: check its axes, units and timing, "
    "or look for a moving transmitter",
    Reason.DISTANT: "the IMU can place a beacon only within about {reach:.0f} m: follow the field line",
    Reason.COASTING: _WALK_WIDE + "the antenna's own place and heading are too rough from here",
    Reason.LOCAL_MAP: "with no position sensor, x, y and z are on a local map: "
    "go by the place seen from the antenna",
    Reason.SILENT_CHANNEL: "channel {channel} reads nothing at any point: check it, or measure off this line",
    Reason.ABOVE: "the source lies above the points: look for a rescuer's beacon, or a reversed channel",
    Reason.FEW_AGREE: "too few points agree to be sure which are wrong: measure those set aside again",
    Reason.UNREAD_ANGLE: lambda columns: (
        f"the antenna's attitude may be in what was not read ({', '.join(columns)}): "
        "map it or set it aside with --column"
    ),
    Reason.RIVAL: "a rival solution at ({x:z.2f}, {y:z.2f}, {z:z.2f}) also fits: measure another point",
    Reason.MIRROR: "with a reversed or swapped channel, ({x:z.2f}, {y:z.2f}, {z:z.2f}) would fit as well: "
    "measure a point to the side, or calibrate the antenna",
    Reason.UNSETTLED: "a fault in the compass, the antenna or a point is not ruled out: "
    "measure another point",
    Reason.PARALLEL: "poor geometry, the field points the same way everywhere: "
    "spread out, and check the channels",
    Reason.ROUGH_POSITIONS: _WIDE + "the points' own positions are too rough: use a tape or RTK",
    Reason.HUDDLED: _WIDE
    + "poor geometry, the points are too close together: measure 1 to 4 m around the estimate",
    Reason.IN_LINE: _WIDE + "poor geometry, the points lie along a line: measure to the side of it",
    Reason.ONE_SIDED: _WIDE + "poor geometry, the points are all on one side: measure around the estimate",
    Reason.FAR: _WIDE + "the points are too few for their errors: measure more, nearer to the estimate",
    Reason.SPAN: "the points span more than the {limit:g} m that mayr searches: use the method fit",
    Reason.NO_TRIAL: "no trial has a real depth below the points and a moment within the standard: "
    "use the method fit",
    Reason.DISAGREES: "the likelihood fit lies {distance:.2f} m away: use the method fit",
    Caution.MOVING_NOW: "moving transmitter",
    Caution.MOVED_EARLIER: "the transmitter was moving earlier",
    Caution.SWITCHED: "the beacon switched its antenna or was turned",
    Caution.OUTLIERS: "{count} pulses did not fit and were set aside",
    Caution.COMPASS_BIAS: "the compass reads {degrees:+.0f}° off: check the headings, and the declination",
    Caution.COMPASS_WANDER: "the compass of {receiver} wanders by ±{degrees:.0f}°: "
    "keep it away from steel and magnets",
    Caution.TRACK: "the track is rougher than stated: check the position's quality",
    Caution.DELAY: "the sensors' times are {seconds:+.2f} s off the capture's: check clocks and latency",
    Caution.RESPONSE: "the antenna's response is {error:.0%} off, which is allowed for: calibrate it",
    Caution.MOUNTING: "the IMU is mounted {degrees:.0f}° off the antenna's axes",
    Caution.INVERTED: "the spectrum seems inverted: check whether I and Q are swapped",
    Caution.WEAK_MOMENT: _moment("below", "a shielded beacon"),
    Caution.STRONG_MOMENT: _moment("above", "not a beacon"),
    Caution.AMBIGUOUS: "another beacon sounds the same, and their pulses may be mixed up: "
    "measure more points",
    Caution.DOUBTFUL: lambda doubt: f"may be no avalanche beacon: {_DOUBTS[doubt]}",
    Caution.MAY_BE_SAME: lambda names: f"may be the same victim as {' or '.join(names)}",
    Caution.THINNED: "mayr used {used} well-spread points of the {count}",
    Cause.OUTLIER: lambda misfit: (
        f"it misses the field that the others give by {f'{misfit:.0%}' if misfit < 10 else 'over ten times'}"
    ),
    Cause.NO_FIELD: "no field",
    Cause.NO_PULSE: "no pulse above the threshold",
    Cause.NOT_ITS_PULSE: "no pulse that is surely this beacon's",
    Cause.PULSES_FLAGGED: lambda flags: (
        "its pulses are flagged " + ", ".join(flag + _REMEDIES.get(flag, "") for flag in flags)
    ),
    Cause.FEW_CHANNELS: "it has {channels} of the three channels",
    Cause.OTHER_UNIT: "its field is not in the unit of the others",
}
# Where a searcher on foot has other things to do than one with a tape.
_WALKING_WORDS: dict[str, str] = {
    Reason.TOO_FEW: "too few pulses so far: keep walking",
    Reason.ABOVE: "the transmitter seems as high as the antenna, not under the snow: is it a rescuer's?",
    Reason.FEW_AGREE: "too few pulses agree so far: keep walking",
    Reason.RIVAL: "a rival solution lies {distance:.1f} m away: step to the side",
    Reason.MIRROR: "a reversed or swapped channel would put it {distance:.1f} m away, and a straight pass "
    "cannot tell: turn, or calibrate the antenna",
    Reason.UNSETTLED: "a fault in the compass, the track or the antenna is not ruled out: keep walking",
    Reason.ROUGH_POSITIONS: _WALK_WIDE
    + "the positions are only good to about {error:.2f} m; an RTK fixed solution would help",
    Reason.ONE_SIDED: _WALK_WIDE + "walk around the spot, with the antenna low",
    Reason.FAR: _WALK_WIDE + "walk closer",
    Caution.COMPASS_BIAS: "the compass of {receiver} reads {degrees:+.0f}° off: "
    "check declination and mounting",
}


def words(note: Note, walking: bool = False) -> str:
    template = (walking and _WALKING_WORDS.get(note.code)) or _WORDS[note.code]
    return template.format(**note.values) if isinstance(template, str) else template(**note.values)


def give(fix: Fix, reasons: list[Note], cautions: Iterable[Note]) -> Fix:
    """Set the fix's status, and its reasons as codes and as words. Add the warnings."""
    fix.status = "none" if fix.x is None else "uncertain" if reasons else "located"
    fix.reason_codes = reasons
    fix.reason = "; ".join(words(reason, fix.method == "walk") for reason in reasons)
    return warn(fix, cautions)


def doubt_attitude(fix: Fix, columns: Sequence[str]) -> Fix:
    """Keep the fix from `located` while `columns` are unread. Any fault that it showed may be theirs."""
    if not columns:
        return fix
    unread = Reason.UNREAD_ANGLE(columns=list(columns))
    kept = [note for note in fix.reason_codes if fix.x is None and note.code != Reason.MOVING]
    fix.warning_codes = [note for note in fix.warning_codes if note.code not in _BY_ATTITUDE]
    if fix.relative:
        fix.relative = replace(fix.relative, status="uncertain", reason=words(unread), reason_codes=[unread])
    return give(fix, [unread, *kept], [])


def warn(fix: Fix, cautions: Iterable[Note]) -> Fix:
    fix.warning_codes = [*fix.warning_codes, *cautions]
    fix.warnings = [words(caution, fix.method == "walk") for caution in fix.warning_codes]
    return fix


def may_be(fix: Fix, names: list[str]) -> Fix:
    """Say which other victims may be this one."""
    fix.may_be = names
    return warn(fix, [Caution.MAY_BE_SAME(names=names)] if names else [])


def reject(fix: Fix, refused: Iterable[Refused]) -> Fix:
    for point, cause in refused:
        kind = "set aside" if cause.code == Cause.OUTLIER else "withdrawn"  # by the fit, or before it
        fix.rejected.append(Rejection(point, f"{kind}: {words(cause)}"))
        fix.rejection_codes.append(cause)
    return fix
