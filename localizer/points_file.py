"""The points file. docs/locate.md describes it."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from avaloc import tables
from avaloc.arrays import Floats
from avaloc.errors import InputError
from avaloc.records import Pose
from avaloc.tables import headings

from .estimation import MIN_PLACES, Points

MAX_COORDINATE_M = 1e8
MAX_ANGLE_DEG = 720

_PLACE, _FIELD = ("x", "y", "z"), ("bx", "by", "bz")
_COLUMNS = {
    **dict.fromkeys(_PLACE, tables.LENGTH),
    **dict.fromkeys(_FIELD, tables.FLUX_DENSITY),
    **dict.fromkeys(tables.ATTITUDE, tables.ANGLE),
    **dict.fromkeys(("capture", "beacon", "point"), tables.TEXT),
}
_ALIASES = tables.MAP_ALIASES | tables.ATTITUDE_ALIASES
_IN_METRES = "points need metres, such as UTM's easting and northing"


@dataclass(frozen=True)
class PointsFile:
    """Holds either field vectors or captures."""

    table: tables.Table
    beacons: dict[str, list[int]]  # the rows of each name; "" for rows without one
    names: list[str]
    poses: Floats  # (n, 6): x, y, z, heading, pitch, roll
    b: Floats  # (n, 3); NaN where a row has none
    captures: list[Path]

    def vectors(self) -> dict[str, Points]:
        points = Points.of(self.poses[:, :3], self.b, attitudes=self.poses[:, 3:], names=self.names)
        nameless = "unnamed" if len(self.beacons) > 1 else "1"
        while nameless in self.beacons:
            nameless += "'"
        return {name or nameless: points.take(np.array(rows)) for name, rows in self.beacons.items()}

    def warnings(self) -> list[str]:
        table, told = self.table, []
        if angles := table.unread_angles():
            told.append(headings.remedy(angles))
        if not table.unit("heading") and headings.look_like_radians(self.poses[:, 3]):
            told.append("heading is read as degrees, but looks like radians; if so, head it 'heading (rad)'")
        return table.warnings() + [f"{table.path}: {text}" for text in told]

    def pose(self, row: int) -> Pose:
        x, y, z, heading, pitch, roll = self.poses[row].tolist()
        return Pose(x=x, y=y, z=z, heading=heading, pitch=pitch, roll=roll, quality="manual")


def read_points(path: Path, columns: Sequence[str] = ()) -> PointsFile:
    """`columns` are the user's `HEADING=NAME`."""
    table = tables.read(path, _COLUMNS, _ALIASES, chosen=columns)
    if "y" not in table and table.has_heading("lat", "latitude"):
        raise InputError(f"{path}: it has latitude and longitude; {_IN_METRES}")
    table.require(*_PLACE)
    poses = [_bounded(table, name, None, MAX_COORDINATE_M) for name in _PLACE]
    if not table.unit("x") and headings.look_like_degrees(poses[0], poses[1]):
        raise InputError(f"{path}: x and y look like degrees of longitude and latitude; {_IN_METRES}")
    poses += [_bounded(table, name, 0.0, MAX_ANGLE_DEG) for name in tables.ATTITUDE]
    b = _field(table)
    captures = table.texts("capture") if "capture" in table and np.isnan(b).all() else []

    beacons = defaultdict(list)
    spellings: dict[str, str] = {}
    for row, name in enumerate(table.texts("beacon", "")):
        beacons[spellings.setdefault(unicodedata.normalize("NFKC", name).casefold(), name)].append(row)
    if (most := max(map(len, beacons.values()))) < MIN_PLACES:
        count = f"{most}" if len(beacons) == 1 else f"no beacon has more than {most}"
        raise InputError(f"{path}: too few points: {count}, and a position needs at least {MIN_PLACES}")
    files = [_beside(path, capture) for capture in captures]
    return PointsFile(
        table, dict(beacons), _names(table, beacons, captures), np.column_stack(poses), b, files
    )


def _bounded(table: tables.Table, name: str, default: float | None, limit: float) -> Floats:
    values = table.numbers(name, default)
    if (beyond := np.flatnonzero(np.abs(values) > limit)).size:
        raise table.error(beyond[0], f"{name} is {values[beyond[0]]:g}, beyond ±{limit:g}")
    return values


def _field(table: tables.Table) -> Floats:
    if "capture" not in table:
        if not any(name in table for name in _FIELD):
            raise InputError(f"{table.path}: missing columns: it needs either bx, by and bz, or capture")
        table.require(*_FIELD)
    b = np.column_stack([table.numbers(name, np.nan) for name in _FIELD])
    empty = np.isnan(b)
    if not empty.all():
        table.require(*_FIELD)
    if (partial := np.flatnonzero(empty.any(axis=1) & ~empty.all(axis=1))).size:
        raise table.error(partial[0], f"{_FIELD[empty[partial[0]].argmax()]} is empty")
    for row, capture in enumerate(() if empty.all() else table.texts("capture", "")):
        if capture and empty[row, 0]:
            raise table.error(row, "a capture among rows of vectors; a file holds one kind or the other")
    return b


def _names(table: tables.Table, beacons: dict[str, list[int]], captures: list[str]) -> list[str]:
    """From the column `point`, or else the capture, or else the row's number. Unique within a beacon."""
    given = table.texts("point", "")
    names = [name or (captures[row] if captures else str(row + 1)) for row, name in enumerate(given)]
    for rows in beacons.values():
        counts = Counter(names[row] for row in rows)
        for row in rows:
            if counts[names[row]] > 1:
                names[row] += f" (row {row + 1})"
    return names


def _beside(table: Path, capture: str) -> Path:
    """A path relative to the table, which may have been written on Windows."""
    return table.parent / capture.replace("\\", "/")
