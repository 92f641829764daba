"""Where one more observation would tell most."""

import cmath
import math

import numpy as np

from avaloc.arrays import Floats

from ..estimation import AntennaPose, Estimate, gains, gains_of_points, snow_plane

_BEARINGS = np.radians(np.arange(0, 360, 30))
_RING = np.column_stack([np.sin(_BEARINGS), np.cos(_BEARINGS)])
_POINT_RADII_M, _CLEARANCE_M = (
    (1.0, 2.0, 3.0),
    1.0,
)  # of a measured point from the beacon, and from the others
_CIRCLE_DROPS, _CIRCLE_M = 0.5, (1.0, 1.5)  # its radius: there the field has turned by about a right angle
_CIRCLE_LEAD = math.radians(70)  # over a second's walk


def side_step(estimate: Estimate, here: Floats, least_gain: float) -> tuple[float, float] | None:
    """The place near a walk's fix that would tell most for the walk to it. None if none would help."""
    drop = max(float(estimate.best.drop), 1.0)
    around = np.vstack([0.5 * drop * _RING, drop * _RING])
    places = estimate.position + np.column_stack([around, drop + around @ estimate.best.slope])
    gain = gains(estimate.window, estimate.hypotheses, places)
    if not gain.max() >= least_gain:
        return None
    x, y, _ = places[
        np.argmax(gain / (1 + np.linalg.norm(places[:, :2] - here, axis=1) / (2 * drop)))
    ].tolist()
    return x, y


def circle_step(estimate: Estimate, antenna: AntennaPose) -> tuple[float, float]:
    """The next place on a small circle about the fix, in the sense in which the searcher is going round.

    Without exact positions no single place helps. The moment shows in how the field turns along a curve.
    """
    centre, ahead = complex(*estimate.position[:2]), 1j * cmath.exp(-1j * antenna.heading)
    out = complex(*antenna.position[:2]) - centre
    radius = min(max(_CIRCLE_DROPS * float(estimate.best.drop), _CIRCLE_M[0]), _CIRCLE_M[1])
    sense = math.copysign(1, (out.conjugate() * ahead).imag)
    place = centre + radius * cmath.exp(1j * (cmath.phase(out + ahead * radius / 4) + sense * _CIRCLE_LEAD))
    return place.real, place.imag


def next_point(positions: Floats, centre: Floats, used: Floats, axis: Floats | None) -> Floats:
    """A place on the snow around `centre`, clear of all the measured `positions`.

    With the `axis` of a beacon there, it is the one that adds most to the points `used`. Else, the clearest.
    """
    around = np.vstack([radius * _RING for radius in _POINT_RADII_M])
    snow = snow_plane((positions - centre)[None], np.ones((1, len(positions))))
    places = centre + np.column_stack([around, snow.height + around @ snow.slope[0]])
    gap = np.linalg.norm(places[:, None, :2] - positions[:, :2], axis=-1).min(axis=1)
    if axis is None:
        return places[gap.argmax()]
    places = places[gap >= min(_CLEARANCE_M, gap.max())]
    return places[gains_of_points(used, centre, axis, places).argmax()]
