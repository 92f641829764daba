"""The paper's workflow: stand at measured points, listen at each, and locate every beacon heard."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from avaloc.arrays import Floats
from avaloc.records import UNTRUSTED_FIELD, Beacon, Fix, Note, Pose, Pulse
from avaloc.settings import Settings
from avaloc.settings.solver import SolverSettings

from . import reasons
from .estimation import ErrorMap, Points, map_of_points, solve, stated_variances
from .guidance.next_best_view import next_point
from .reasons import Cause, Caution, Refused
from .tracker import BeaconFlag, group_survey

_STRAY = 0.1  # of |B|, beyond noise: a pulse this far from the others at its point is not averaged in


class SurveyPoint(NamedTuple):
    name: str
    pose: Pose
    pulses: Sequence[Pulse]


class Heard(NamedTuple):
    """One beacon's part of a survey."""

    beacon: Beacon
    points: Points
    withdrawn: list[Refused]
    cautions: list[Note]
    pulses: list[Pulse]  # in the order of the points


def locate_survey(points: Sequence[SurveyPoint], settings: Settings) -> list[Fix]:
    """One fix for each beacon heard, named as `group_survey` names it."""
    return [locate_heard(heard, settings.solver) for heard in sort_out(points)]


def sort_out(points: Sequence[SurveyPoint]) -> list[Heard]:
    groups = group_survey([point.pulses for point in points], [point.pose for point in points])
    return [_heard(beacon, pulses, points) for beacon, pulses in groups]


def locate_heard(heard: Heard, settings: SolverSettings) -> Fix:
    fix = solve(heard.points, settings, heard.beacon.beacon)
    return reasons.warn(reasons.reject(fix, heard.withdrawn), heard.cautions)


def withdrawal(point: SurveyPoint, pulses: Sequence[Pulse] = ()) -> Refused:
    """Why a point is of no use for the beacon that sent it `pulses`."""
    if not pulses and not any(pulse.locatable for pulse in point.pulses):
        pulses = point.pulses  # whoever sent them, their fault is what the user can mend
    if not point.pulses:
        cause = Cause.NO_PULSE()
    elif not pulses:
        cause = Cause.NOT_ITS_PULSE()
    elif flags := UNTRUSTED_FIELD.intersection(flag for pulse in pulses for flag in pulse.flags):
        cause = Cause.PULSES_FLAGGED(flags=sorted(map(str, flags)))
    elif (channels := len(pulses[0].b)) < 3:
        cause = Cause.FEW_CHANNELS(channels=channels)
    else:
        cause = Cause.OTHER_UNIT()
    return point.name, cause


def error_map(points: Sequence[SurveyPoint], fix: Fix) -> ErrorMap | None:
    """None if the fix has no position."""
    heard = [heard.points for heard in sort_out(points) if heard.beacon.beacon == fix.beacon]
    return map_of_points(heard[0], fix) if heard else None


def suggest_point(points: Sequence[SurveyPoint], fix: Fix | None) -> tuple[float, float, float]:
    """Where to measure next: where it would shrink the fix most, or else beside the strongest point."""
    if not points:
        return 0.0, 0.0, 0.0
    positions = np.array([(point.pose.x, point.pose.y, point.pose.z) for point in points])
    used = positions[[fix is not None and point.name in fix.used for point in points]]
    if fix and fix.axis and len(used):
        x, y, z = next_point(positions, np.array([fix.x, fix.y, fix.z]), used, np.array(fix.axis))
    else:
        strongest = np.argmax([max((p.snr_db for p in point.pulses), default=-np.inf) for point in points])
        x, y, z = next_point(positions, positions[strongest], used, None)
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
    poses = [point.pose for point in used]
    vectors = Points.of(
        [(pose.x, pose.y, pose.z) for pose in poses],
        [b for b, _, _ in means],
        b_quad=np.reshape([b_quad for _, b_quad, _ in means], (-1, 3)),
        b_cov=np.reshape([cov for _, _, cov in means], (-1, 3, 3)),
        attitudes=np.reshape([(pose.heading, pose.pitch, pose.roll) for pose in poses], (-1, 3)),
        names=[point.name for point in used],
        unit=unit,
        calibrated=all(pulse.calibrated for pulse in sound),
    )
    for row, pose in zip(vectors.rows, poses, strict=True):
        row.position_var, row.attitude_var = stated_variances(pose)
    cautions = [Caution.AMBIGUOUS()] if BeaconFlag.AMBIGUOUS in beacon.flags else []
    return Heard(beacon, vectors, withdrawn, cautions, [p for index in sorted(pulses) for p in pulses[index]])


def _mean_field(pulses: Sequence[Pulse]) -> tuple[Floats, Floats, Floats]:
    """The weighted means of `b` and `b_quad`, each pulse with its own sign, and their covariance."""
    b, cov = np.array([p.b for p in pulses]), np.array([p.b_cov for p in pulses])
    b_quad = np.array([p.b_quad or [np.nan] * 3 for p in pulses])
    peak = np.abs(b).max()
    b = b / peak
    noise, axes = np.linalg.eigh(np.clip(cov, -1e30 * peak**2, 1e30 * peak**2) / max(peak**2, 1e-300))
    noise = np.maximum(noise, 1e-12 * np.maximum(noise[:, -1:], 1))
    weights = (axes / noise[:, None]) @ axes.transpose(0, 2, 1)

    # The median pulse sets the signs, and shows up one that was taken while the antenna still moved.
    typical = b[np.argsort(np.abs(b).sum(axis=1))[len(b) // 2]]
    slack = (axes / (2 * noise[:, None] + _STRAY**2 * (typical @ typical) / 25)) @ axes.transpose(0, 2, 1)
    signs = np.copysign(1.0, np.einsum("ni,nij,j->n", b, slack, typical))[:, None]
    b *= signs
    agree = np.einsum("ni,nij,nj->n", b - typical, slack, b - typical) < 25
    mean_cov = np.linalg.inv(weights[agree].sum(axis=0))
    parts = np.stack([b * peak, b_quad * signs])[:, agree]
    mean, mean_quad = np.einsum("nij,pnj->pi", mean_cov @ weights[agree], parts)
    return mean, mean_quad, mean_cov * peak**2
