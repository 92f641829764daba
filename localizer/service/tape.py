"""The paper's workflow: a few points whose coordinates the operator measures with a tape."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from avaloc.records import Beacon, Fix, Pose, PulseId
from avaloc.settings import Settings

from .. import survey
from ..estimation import ErrorMap, snow_plane
from ..reasons import Cause, words
from .entries import Move, Point, Remove
from .views import PointView

_ABOVE_SNOW_M = 0.2  # a beacon that comes out higher shows that the antenna was not held at the stated height


class Taped(NamedTuple):
    """One beacon on one tape."""

    name: str  # for as long as no victim of the walk is known to have sent its pulses
    beacon: Beacon
    fix: Fix
    pulses: list[PulseId]  # the latest first


def _by_hand(pose: Pose, settings: Settings) -> Pose:
    """A typed pose is no better than a track that states no errors."""
    usual = settings.search
    return replace(
        pose,
        quality="manual",
        sigma_horizontal=pose.sigma_horizontal or usual.track_error_m,
        sigma_heading=pose.sigma_heading or usual.heading_error_deg,
        sigma_tilt=pose.sigma_tilt or usual.tilt_error_deg,
    )


def _moved(point: Point, move: Move) -> Point:
    return replace(point, pose=move.pose, height=point.height if move.height is None else move.height)


class Tape:
    """A set of points and their solution. Every change makes a new one, so nothing cached goes stale."""

    def __init__(self, settings: Settings, number: int = 1, points: tuple[Point, ...] = ()) -> None:
        self._settings, self.number, self.points = settings, number, points
        self._survey = [
            survey.SurveyPoint(point.name, _by_hand(point.pose, settings), point.pulses) for point in points
        ]
        self._suggestions: dict[str | None, tuple[float, float, float]] = {}

    def after(self, entry: Point | Move | Remove) -> "Tape":
        if isinstance(entry, Move):
            points = [_moved(p, entry) if p.name == entry.name else p for p in self.points]
        else:
            points = [p for p in self.points if p.name != entry.name]
            points += [entry] if isinstance(entry, Point) and entry.tape == self.number else []
        return self if points == list(self.points) else Tape(self._settings, self.number, tuple(points))

    @cached_property
    def _heard(self) -> list[survey.Heard]:
        return survey.sort_out(self._survey) if self.points else []

    @cached_property
    def _fixes(self) -> dict[str, Fix]:
        solver = self._settings.solver
        staged = next((pulse.staged for point in self.points for pulse in point.pulses if pulse.staged), "")
        fixes = (survey.locate_heard(heard, solver) for heard in self._loudest_first)
        return {f.beacon: replace(f, depth=self._depth(f), tape=self.number, staged=staged) for f in fixes}

    @property
    def _loudest_first(self) -> list[survey.Heard]:
        """A tape is laid for the beacon that is loudest on it."""
        return sorted(self._heard, key=lambda heard: -heard.beacon.snr_db)

    def _height(self, point: Point) -> float:
        return self._settings.search.antenna_height_m if point.height is None else point.height

    def _depth(self, fix: Fix) -> float | None:
        if fix.x is None:
            return None
        snow = [(p.pose.x, p.pose.y, p.pose.z - self._height(p)) for p in self.points if p.name in fix.used]
        offsets = np.array([snow]) - np.array([fix.x, fix.y, fix.z])
        depth = float(snow_plane(offsets, np.ones((1, len(snow)))).height[0])
        return max(depth, 0.0) if depth > -_ABOVE_SNOW_M else None

    def found(self) -> list[Taped]:
        prefix = "T" if self.number == 1 else f"T{self.number}."
        return [
            Taped(
                prefix + beacon.beacon, beacon, self._fixes[beacon.beacon], [p.id for p in reversed(pulses)]
            )
            for beacon, *_, pulses in self._heard
        ]

    def views(self) -> list[PointView]:
        return list(map(self._view, self._survey, map(self._height, self.points)))

    def _view(self, point: survey.SurveyPoint, height: float) -> PointView:
        view = PointView(name=point.name, pose=point.pose, pulses=len(point.pulses), state="accepted")
        view.tape, view.height = self.number, height
        causes = {
            rank: cause
            for rank, fix in enumerate(self._fixes.values())
            for rejection, cause in zip(fix.rejected, fix.rejection_codes, strict=True)
            if rejection.point == point.name
        }
        if not any(pulse.locatable for pulse in point.pulses):
            _, cause = survey.withdrawal(point, point.pulses)
        elif 0 in causes and (len(causes) == len(self._fixes) or causes[0].code == Cause.OUTLIER):
            cause = causes[0]
        else:
            return view
        view.state, view.reason = "set_aside" if cause.code == Cause.OUTLIER else "withdrawn", words(cause)
        view.cause = cause.code
        return view

    def suggestion(self, wanted: list[str]) -> tuple[float, float, float] | None:
        """Where to measure next for the loudest of the `wanted` beacons that is not located, if any."""
        fixes = [fix for name, fix in self._fixes.items() if name in wanted and fix.status != "located"]
        if not self.points or (self._heard and not fixes):
            return None
        key = fixes[0].beacon if fixes else None
        if key not in self._suggestions:
            self._suggestions[key] = survey.suggest_point(self._survey, fixes[0] if fixes else None)
        return self._suggestions[key]

    def error_map(self, name: str) -> ErrorMap | None:
        return survey.error_map(self._survey, self._fixes[name])
