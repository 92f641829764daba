"""The paper's workflow: stand at measured points, listen at each, and locate every beacon heard."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from avaloc.arrays import Floats
from avaloc.localizer.ellipticity import field_cov
from avaloc.localizer.fit import views
from avaloc.localizer.points import Points
from avaloc.localizer.solvers import solve
from avaloc.localizer.tracker import BeaconFlag, group_survey
from avaloc.records import UNTRUSTED_FIELD, Beacon, Fix, Flag, Pose, Pulse, Rejection
from avaloc.settings import Settings
from avaloc.settings.solver import SolverSettings

_STRAY = 0.1  # of |B|, beyond noise: a pulse this far from the others at its point is not averaged in
_REMEDIES: dict[str, str] = {
    Flag.CLIPPED: " (lower the gain)",
    Flag.CUT_OFF: " (capture for longer: 2.3 s holds a whole pulse of any legal beacon)",
    Flag.ELLIPTICAL: " (calibrate the antenna)",
    Flag.DEAD_CHANNEL: " (check the cables)",
}


class SurveyPoint(NamedTuple):
    name: str
    pose: Pose
    pulses: Sequence[Pulse]


class Heard(NamedTuple):
    """One beacon's part of a survey."""

    beacon: Beacon
    points: Points
    withdrawn: list[Rejection]
    warnings: list[str]


def locate_survey(points: Sequence[SurveyPoint], settings: Settings) -> list[Fix]:
    """One fix for each beacon heard, named as `group_survey` names it."""
    return [locate_heard(heard, points, settings.solver) for heard in sort_out(points)]


def sort_out(points: Sequence[SurveyPoint]) -> list[Heard]:
    groups = group_survey([point.pulses for point in points], [point.pose for point in points])
    return [_heard(beacon, pulses, points) for beacon, pulses in groups]


def locate_heard(heard: Heard, points: Sequence[SurveyPoint], settings: SolverSettings) -> Fix:
    # A receiver's position and heading drift slowly, so their errors count as shared by all points.
    position = max(point.pose.sigma_horizontal or 0 for point in points)
    angle = max(max(point.pose.sigma_heading or 0, point.pose.sigma_tilt or 0) for point in points)
    settings = msgspec.structs.replace(
        settings,
        position_error_m=max(settings.position_error_m, position),
        antenna_error=max(settings.antenna_error, math.radians(angle)),
    )
    fix = solve(heard.points, settings, heard.beacon.beacon)
    fix.rejected = heard.withdrawn + fix.rejected
    fix.warnings += heard.warnings
    return fix


def withdrawal(point: SurveyPoint, pulses: Sequence[Pulse] = ()) -> Rejection:
    """Why a point is of no use for the beacon that sent it `pulses`."""
    if not pulses and not any(pulse.locatable for pulse in point.pulses):
        pulses = point.pulses  # whoever sent them, their fault is what the user can mend
    if not point.pulses:
        cause = "no pulse above the threshold"
    elif not pulses:
        cause = "no pulse that is surely this beacon's"
    elif flags := sorted(UNTRUSTED_FIELD.intersection(flag for pulse in pulses for flag in pulse.flags)):
        cause = "its pulses are flagged " + ", ".join(flag + _REMEDIES.get(flag, "") for flag in flags)
    elif (channels := len(pulses[0].b)) < 3:
        cause = f"it has {channels} of the three channels"
    else:
        cause = "its field is not in the unit of the others"
    return Rejection(point.name, f"withdrawn: {cause}")


def error_map(points: Sequence[SurveyPoint], fix: Fix) -> views.ErrorMap | None:
    """None if the fix has no position."""
    heard = [heard.points for heard in sort_out(points) if heard.beacon.beacon == fix.beacon]
    return views.error_map(heard[0], fix) if heard else None


def suggest_point(points: Sequence[SurveyPoint], fix: Fix | None) -> tuple[float, float, float]:
    """Where to measure next: where it would shrink the fix most, or else beside the strongest point."""
    if not points:
        return 0.0, 0.0, 0.0
    positions = np.array([(point.pose.x, point.pose.y, point.pose.z) for point in points])
    used = positions[[fix is not None and point.name in fix.used for point in points]]
    if fix and fix.axis and len(used):
        beacon = np.array([fix.x, fix.y, fix.z])
        x, y, z = views.most_telling(views.ring_around(positions, beacon), used, beacon, np.array(fix.axis))
    else:
        strongest = np.argmax([max((p.snr_db for p in point.pulses), default=-np.inf) for point in points])
        x, y, z = views.ring_around(positions, positions[strongest])[0]
    return round(float(x), 1), round(float(y), 1), round(float(z), 1)  # as a tape is read


def _heard(beacon: Beacon, pulses: dict[int, list[Pulse]], points: Sequence[SurveyPoint]) -> Heard:
    sound = [pulse for here in pulses.values() for pulse in here if pulse.locatable]
    unit = Counter(pulse.unit for pulse in sound).most_common(1)[0][0] if sound else "T"
    used, means, withdrawn = [], [], []
    for index, point in enumerate(points):
        if good := [p for p in pulses.get(index, ()) if p.locatable and p.unit == unit]:
            used.append(point)
            means.append(_mean_field(good))
        else:
            withdrawn.append(withdrawal(point, pulses.get(index, ())))
    vectors = Points.of(
        [(p.pose.x, p.pose.y, p.pose.z) for p in used],
        [b for b, _ in means],
        b_cov=np.reshape([cov for _, cov in means], (-1, 3, 3)),
        attitudes=np.reshape([(p.pose.heading, p.pose.pitch, p.pose.roll) for p in used], (-1, 3)),
        names=[p.name for p in used],
        unit=unit,
    )
    warnings = []
    if BeaconFlag.AMBIGUOUS in beacon.flags:
        warnings.append(
            "another beacon sounds the same, and their pulses may be mixed up: measure more points"
        )
    return Heard(beacon, vectors, withdrawn, warnings)


def _mean_field(pulses: Sequence[Pulse]) -> tuple[Floats, Floats]:
    """The weighted mean of pulses at one point, each with its own sign, and its covariance."""
    b, cov = np.array([p.b for p in pulses]), np.array([field_cov(p) for p in pulses])
    peak = np.abs(b).max()
    b = b / peak
    noise, axes = np.linalg.eigh(np.clip(cov, -1e30 * peak**2, 1e30 * peak**2) / max(peak**2, 1e-300))
    noise = np.maximum(noise, 1e-12 * np.maximum(noise[:, -1:], 1))
    weights = (axes / noise[:, None]) @ axes.transpose(0, 2, 1)

    # The median pulse sets the signs, and shows up one that was taken while the antenna still moved.
    typical = b[np.argsort(np.abs(b).sum(axis=1))[len(b) // 2]]
    slack = (axes / (2 * noise[:, None] + _STRAY**2 * (typical @ typical) / 25)) @ axes.transpose(0, 2, 1)
    b *= np.copysign(1.0, np.einsum("ni,nij,j->n", b, slack, typical))[:, None]
    agree = np.einsum("ni,nij,nj->n", b - typical, slack, b - typical) < 25
    mean_cov = np.linalg.inv(weights[agree].sum(axis=0))
    return mean_cov @ np.einsum("nij,nj->i", weights[agree], b[agree]) * peak, mean_cov * peak**2
