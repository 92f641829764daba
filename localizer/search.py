"""The walking search: pulses in; fixes and guidance out."""

import math
from collections.abc import Collection
from functools import partial
from typing import NamedTuple

import msgspec

from avaloc import geodesy
from avaloc.errors import InputError
from avaloc.records import IMU_STEP_S, Beacon, Fix, Guidance, Motion, Origin, Pose, Pulse
from avaloc.settings import Settings

from . import reasons
from .estimation import (
    AntennaPose,
    ErrorMap,
    ImuSteps,
    RigSnapshot,
    Target,
    on_local_map,
    place_of,
    rough_range,
    to_records,
    usable,
)
from .guidance import field_line, to_fix
from .guidance.advice import Advice
from .tracker import Doubt
from .tracker.fused_track import FusedTrack, Run, rank
from .tracker.track_fusion import AT_HAND_M, TrackFusion

SILENT_S = 6.0  # after which a field line is too old to follow
_PERSISTENT = 3  # blends within that time. One or two come of any overlap between known beacons
_GUIDING_PULSES = 8
_IMU_LAG_S = 0.5  # an IMU that is further behind than this has fallen silent
_MISSED_S = 3.0  # two pulses: after that, a step to the side would teach nothing
_STALE_S = 1.5  # a period: for longer, the antenna cannot be taken to be where it last was


class _Lead(NamedTuple):
    """A beacon that guidance might go to."""

    entry: FusedTrack
    pulses: list[Pulse]  # of late
    antenna: AntennaPose | None
    doubt: Doubt | None


class LastHeard(msgspec.Struct):
    """When one run of one receiver last heard a beacon."""

    receiver: str
    run: str
    t: float
    distance: float  # by its strength


class Search:
    """Follows any number of receivers and beacons in bounded memory.

    Its state depends only on the order of `add`, `mark` and `unmark`, so a journal replays to the same fixes.
    """

    def __init__(self, settings: Settings) -> None:
        self.origin: Origin | None = None  # of the fixes' frame: the first that a pose named
        self._fusion = TrackFusion(settings)

    @property
    def victims(self) -> TrackFusion:
        return self._fusion

    def add(self, pulse: Pulse) -> None:
        if pulse.pose is not None:
            self.origin = self.origin or pulse.pose.origin
            pulse = msgspec.structs.replace(pulse, pose=self.in_frame(pulse.pose))
        elif pulse.motion and (place := pulse.motion.position):
            self.origin = self.origin or place.origin
            motion = msgspec.structs.replace(pulse.motion, position=self.in_frame(place))
            pulse = msgspec.structs.replace(pulse, motion=motion)
        self._fusion.add(pulse)

    def in_frame(self, pose: Pose) -> Pose:
        """`pose` in the frame of the fixes."""
        return geodesy.in_frame(pose, self.origin)

    def mark(self, name: str, receiver: str | None = None) -> None:
        """Note that this victim is found, so that guidance goes to the next.

        Of signals that are only likely one victim's, it marks the finder's `receiver`'s, or else the nearest.
        """
        line = self._line(name)
        own = (entry for entry in line if any(run.receiver == receiver for run in entry.receptions))
        self._fusion.mark(next(own, line[0]))

    def unmark(self, name: str) -> None:
        self._fusion.unmark(self._line(name)[0])

    def beacons(self) -> list[Beacon]:
        return [
            msgspec.structs.replace(
                _latest(line).describe(),
                pulses=sum(entry.pulses for entry in line),
                may_be=self._fusion.may_be[name],
            )
            for name, line in self._fusion.lines.items()
        ]

    def fixes(self) -> list[Fix]:
        return [self._fix(name, line) for name, line in self._fusion.lines.items()]

    def hearings(self) -> dict[str, list[LastHeard]]:
        """The latest comes last."""
        return {
            name: [
                LastHeard(
                    run.receiver,
                    run.last.run,
                    max(pulse.t for pulse in reception.recent),
                    rough_range(reception.recent[-1]),
                )
                for entry in sorted(line, key=lambda entry: entry.heard_at)
                for run, reception in entry.receptions.items()
            ]
            for name, line in self._fusion.lines.items()
        }

    def heard_for(self, name: str) -> float:
        """From the oldest of its recent pulses to the newest. A beacon is listed only after several."""
        recent = (
            reception.recent for entry in self._fusion.find(name) for reception in entry.receptions.values()
        )
        return max((pulses[-1].t - pulses[0].t for pulses in recent), default=0.0)

    def peaks(self) -> dict[str, float]:
        """Each beacon's strongest field in tesla; 0 without a calibration."""
        return {name: max(entry.peak_t for entry in line) for name, line in self._fusion.lines.items()}

    def guidance(
        self,
        receiver: str,
        pose: Pose | None = None,
        t: float | None = None,
        motion: Motion | None = None,
        *,
        among: Collection[str] | None = None,
        chosen: str | None = None,
    ) -> Guidance:
        """For the searcher at `pose`, at time `t` of the receiver's run. Both default to its last pulse's.

        With the `motion` of a heartbeat, the IMU carries it on from that pulse. It leads to one `among`
        those named, by default the unmarked, and to the `chosen` one whenever it can.
        """
        run, now = self._snapshot(receiver, pose, t, motion)
        entries = [_heard_by(run, line) for line in self._fusion.lines.values()]
        unmarked = [e for e in entries if (not e.marked if among is None else e.name in among)]
        leads = [
            _Lead(
                entry, _lately(entry, run, t), entry.target_of(run).antenna_pose(receiver, now), entry.doubt()
            )
            for entry in unmarked
        ]
        leads.sort(key=lambda lead: (lead.entry.name != chosen, _priority(lead, lead.entry.target_of(run))))
        advice = next(filter(None, (self._guide(receiver, run, now, lead) for lead in leads)), None)
        blended = run is not None and run.is_blended(_now(run, t) - SILENT_S)
        if advice is None:
            idle = (
                Advice.ALL_MARKED
                if entries and not unmarked and all(e.marked for e in entries)
                else Advice.NO_SIGNAL
            )
            advice = (Advice.OVERLAP if blended else idle).give(
                Guidance(receiver=receiver, beacon=None, mode="listen")
            )
        elif run is not None and run.is_blended(_now(run, t) - SILENT_S, _PERSISTENT):
            advice.warnings, advice.warning_codes = [Advice.OVERLAP.words()], [Advice.OVERLAP.value]
        return advice

    def antenna(
        self, receiver: str, pose: Pose | None = None, t: float | None = None, motion: Motion | None = None
    ) -> Pose | None:
        """Where that searcher is on the fixes' map, which with no position sensor is a local one."""
        run, now = self._snapshot(receiver, pose, t, motion)
        if now.pose or run is None:
            return now.pose
        if run.rig.is_placed:
            return self.in_frame(motion.position) if motion and motion.position else place_of(run.last)
        estimates = (entry.target_of(run).estimate for entry in self._fusion.entries.values())
        if (found := on_local_map(estimates, now)[1]) is None:
            return None
        x, y, z = found.position.tolist()
        return Pose(x=x, y=y, z=z, heading=math.degrees(found.heading) % 360, quality="local")

    def place_of(self, pulse: Pulse) -> Pose | None:
        """Where on that map the pulse that was just added was heard."""
        if place := place_of(pulse):
            return self.in_frame(place)
        return self.antenna(pulse.receiver) if pulse.motion else None

    def error_map(self, name: str) -> ErrorMap | None:
        """None until the beacon has a position."""
        estimate = _best(self._line(name)).target.estimate
        return estimate.error_map() if estimate.solved else None

    def _line(self, name: str) -> list[FusedTrack]:
        if not (line := self._fusion.find(name)):
            known = ", ".join(self._fusion.lines) or "none"
            raise InputError(f"no beacon is named '{name}'; heard so far: {known}")
        return line

    def _fix(self, name: str, line: list[FusedTrack]) -> Fix:
        entry, latest = _best(line), _latest(line)
        fix = msgspec.structs.replace(
            entry.fix(),
            beacon=name,
            marked=entry.marked,
            staged=entry.staged or latest.staged,
            relative=latest.fix().relative,
        )
        doubt = latest.doubt()
        reasons.warn(fix, [reasons.Caution.DOUBTFUL(doubt=doubt.value)] if doubt else [])
        reasons.may_be(fix, self._fusion.may_be[name])
        placed = entry.target.estimate.window.is_placed
        if self.origin and placed and fix.x is not None and fix.y is not None and fix.z is not None:
            fix.lat, fix.lon, fix.height = geodesy.geodetic(fix.x, fix.y, fix.z, self.origin)
        return fix

    def _snapshot(
        self, receiver: str, pose: Pose | None, t: float | None, motion: Motion | None
    ) -> tuple[Run | None, RigSnapshot]:
        run = next((run for run in reversed(self._fusion.runs) if run.receiver == receiver), None)
        news = motion.imu if motion else None
        steps = run.rig.steps_with(news) if run else ImuSteps().extended(news)
        at = 0.0 if run is None else max(run.last.middle, t or 0.0) if pose or motion else run.last.middle
        if steps and steps.stop * IMU_STEP_S > at - _IMU_LAG_S:
            at = steps.stop * IMU_STEP_S
        pose = self.in_frame(pose) if pose else run.last.pose if run and not (motion and steps) else None
        return run, RigSnapshot(run.rig.number if run else -1, at, steps, pose)

    def _guide(self, receiver: str, run: Run | None, now: RigSnapshot, lead: _Lead) -> Guidance | None:
        entry, pulses, antenna, doubt = lead
        target, fields = entry.target_of(run), list(filter(field_line.has_direction, pulses))
        moving, misled, pose = target.motion.moving, target.imu_misleads, now.pose
        by_imu = (
            None if misled or not (run and now.steps) else partial(run.rig.leveller.since, now.steps, now.t)
        )
        if antenna and not (moving or misled) and now.t - antenna.t < _STALE_S:
            by_map = pose is not None and not target.estimate.window.navigated
            verdict = entry.fix() if by_map else to_records.relative(target, receiver, antenna)
            blind = pose is not None and not any(map(usable, fields))
            if verdict.status == "located" or (not doubt and (to_fix.trusted(target, antenna) or blind)):
                error = target.estimate.window.errors.position_error(pose) if pose and by_map else 0.0
                is_heard = run not in entry.receptions or any(now.t - p.t < _MISSED_S for p in pulses)
                advice = to_fix.to_fix(receiver, entry.name, verdict, target, antenna, error, is_heard)
                if target.estimate.window.is_placed or not field_line.leads_away(advice, fields, by_imu):
                    return advice
        if not pulses:
            return None
        if fields:
            advice = field_line.along_field_line(receiver, entry.name, fields, pose, by_imu)
            if not (pose or by_imu) and run in entry.receptions:
                advice = entry.receptions[run].approach.refine(advice)
        else:
            advice = Advice.NO_DIRECTION.give(Guidance(receiver=receiver, beacon=entry.name, mode="listen"))
        if doubt:
            return Advice.DOUBTFUL.give(
                advice, reason=reasons.words(reasons.Caution.DOUBTFUL(doubt=doubt.value))
            )
        return Advice.MOVING.give(advice) if moving and fields else advice


def _now(run: Run, t: float | None) -> float:
    return run.last.t if t is None else max(run.last.t, t)


def _best(line: list[FusedTrack]) -> FusedTrack:
    return min(line, key=lambda entry: rank(entry.target))


def _latest(line: list[FusedTrack]) -> FusedTrack:
    return max(line, key=lambda entry: entry.heard_at)


def _heard_by(run: Run | None, line: list[FusedTrack]) -> FusedTrack:
    """Each searcher is led by the signal that their own receiver hears."""
    own = [entry for entry in line if run in entry.receptions]
    return _latest(own) if own else _best(line)


def _lately(entry: FusedTrack, run: Run | None, t: float | None) -> list[Pulse]:
    if run is None or run not in entry.receptions:
        return []
    recent = list(entry.receptions[run].recent)[-_GUIDING_PULSES:]
    return [pulse for pulse in recent if _now(run, t) - pulse.t < SILENT_S]


def _priority(lead: _Lead, target: Target) -> tuple[bool, bool, bool, float]:
    """The nearest comes first. Late come those that move, then doubtful ones, then silent ones."""
    if lead.antenna and (not target.estimate.window.navigated or to_fix.trusted(target, lead.antenna)):
        distance = math.dist(target.estimate.position, lead.antenna.position)
    else:
        distance = min(map(rough_range, lead.pulses), default=math.inf)
    return (
        not lead.pulses and distance > AT_HAND_M,  # a victim at hand is not left for falling silent
        lead.doubt is not None,
        target.motion.recently_moved,
        distance,
    )
