"""What a hypothesis says is wrong, as reasons and warnings."""

import math

import numpy as np

from avaloc.arrays import Floats, apply, dot, transposed
from avaloc.frames import rotation
from avaloc.records import LOCATED_RADIUS_M, Note
from avaloc.standard import MAX_MOMENT_AM2, MIN_MOMENT_AM2

from ...reasons import Caution, Reason
from ..data.observations import MIN_PLACES
from ..data.trajectory import wrapped
from ..data.window import Window
from ..states import HEADING, MOUNTING_AXES, WIRINGS, Component, Fault, Hypotheses, Node

MAX_SCATTER = 0.15  # the paper's simulation goes to 10 %, and a wrong wiring leaves more than this
MAX_WALKING_SCATTER = 0.07  # the poses' errors have terms of their own there
MAX_OUTLIER_SHARE = 0.26  # one point of four is no majority
MAX_ANTENNA_ERROR = 0.07  # RMS over the elements of the response; gains 20 % off give 0.1
MAX_IMU_EXCESS = 8.0  # times the table's noise
PLAUSIBLE_BIAS_DEG = 10.0  # twice the prior's
MIN_PULSES, CHECKING_PULSES = 5, 12  # fewer than the latter hardly check the errors, so the radius needs room
CONFIRMING_PULSES = 4  # fewer after a switch of antenna may as well be outliers, or a beacon that has moved

_MOST_LEARNT_ERROR = 0.2  # twice its prior: more stands in for some other fault
_LEARNT_SCATTER = 0.015  # three times the table's
_TELLING_DELAY_S = 0.03
_PARALLEL = 0.03  # radians
_SILENT = 0.01  # of the field


def misfits(window: Window, best: Hypotheses) -> list[Note]:
    """Signs that the best explanation is no sound measurement of one buried beacon."""
    if not window.walking and (blind := _blind(window, best)):
        return [blind]
    if best.has(Fault.MOVING | Fault.DISPLACED):
        return [Reason.MAYBE_MOVING()]
    excess = best.variance_scale[[Component.GYRO, Component.ACCELERATION]].max()
    if window.has_imu and (excess > MAX_IMU_EXCESS**2 or window.scatter(best) > MAX_WALKING_SCATTER):
        return [Reason.IMU()]
    if window.scatter(best) > MAX_SCATTER:
        return [Reason.MISFIT(scatter=float(window.scatter(best)))]
    miswired = Reason.IMU_AXES if window.has_imu else Reason.WIRING
    reasons = [miswired(axes=_axes(wiring)) for wiring in _wirings(best) if wiring][:1]
    if (error := _antenna_error(best)) > MAX_ANTENNA_ERROR and not _is_learnt(window, best):
        reasons.append(Reason.ANTENNA(error=error))
    if best.has(Fault.COMPRESSION):
        reasons.append(Reason.COMPRESSION())
    # From a straight pass, steady motion looks just like another compass bias and moment.
    biased = (
        np.abs(
            np.median(compass_errors(window, best)) if window.navigated else np.degrees(best.mounting[:, 0])
        ).max()
        > PLAUSIBLE_BIAS_DEG
    )
    if window.walking and biased and window.is_straight and not window.marginal:
        reasons.append(Reason.MAYBE_MOVING())
    if not window.walking:
        share = window.rows.share
        kept, places = best.kept @ share, share.sum()
        if best.buried < 0.02:
            reasons.append(Reason.ABOVE())
        if places - kept > 1e-6 and (kept < MIN_PLACES + 0.5 or kept < (1 - MAX_OUTLIER_SHARE) * places):
            reasons.append(Reason.FEW_AGREE())
    return reasons


def unfounded(window: Window, best: Hypotheses, radius: float, metal_radius: float) -> list[Note]:
    """Why a walk's precise fix may yet be wrong. Early on these are all true, and not worth telling."""
    if not window.walking:
        return []
    if window.marginal:  # it passed all of this with the observations that have since left
        return [] if best.kept.mean() > 1 - MAX_OUTLIER_SHARE else [Reason.FEW_AGREE()]
    kept = best.kept[window.own]
    radius = math.sqrt(max(radius**2 - metal_radius**2, 0))  # no number of pulses would check that part
    needed = max(MIN_PULSES, (1 - MAX_OUTLIER_SHARE) * len(kept), CHECKING_PULSES * radius / LOCATED_RADIUS_M)
    if kept.sum() < needed or not best.converged:
        return [Reason.FEW_AGREE()]
    if best.drop < 0.25 * window.errors.antenna_height_m - 0.05:
        return [Reason.ABOVE()]
    if window.is_straight and not window.verified.any():
        return [Reason.MIRROR(**_rival_values(best, _across_the_track(window, best.position[0])))]
    if window.is_straight and window.is_placed and _odd_moment(window, best):
        return [Reason.MAYBE_MOVING()]
    if window.is_straight and window.rows.strength[window.order].argmax() == len(kept) - 1:
        return [Reason.UNSETTLED()]  # the bias shows only once the beacon is passed
    if window.scatter(best) > MAX_WALKING_SCATTER:
        return [Reason.MISFIT(scatter=float(window.scatter(best)))]
    return [blind] if (blind := _blind(window, best)) else []


def rival(best: Hypotheses, other: Hypotheses, apart: Floats, elsewhere: bool) -> Note:
    values = _rival_values(best, best.position[0] + apart)
    if other.has(Fault.MOVING):
        return Reason.MAYBE_MOVING()
    if other.wiring.any() and not best.wiring.any():
        return Reason.MIRROR(**values)
    return Reason.RIVAL(**values) if elsewhere else Reason.UNSETTLED()


def _rival_values(best: Hypotheses, place: Floats) -> dict[str, float]:
    x, y, z = place.tolist()
    return {"x": x, "y": y, "z": z, "distance": math.dist(best.position[0], place)}


def _across_the_track(window: Window, place: Floats) -> Floats:
    row = window.rows[window.order[-1]]
    right = window.attitude_axes[window.order[-1], :, 1]
    return place - 2 * right * dot(place - row.position, right)


def too_wide(window: Window, best: Hypotheses, radius: float, track_error: float) -> Note:
    """Why one solution is too loose."""
    offsets = (window.rows.position - best.position[0])[best.kept & window.own, :2]
    if track_error > LOCATED_RADIUS_M / 3:
        return Reason.ROUGH_POSITIONS(radius=radius, error=track_error)
    if window.walking:
        far = dot(offsets, offsets).min() > 2**2
        return (Reason.FAR if far else Reason.ONE_SIDED)(radius=radius)
    bearings = np.sort(np.arctan2(*offsets.T))
    thin, long = np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(offsets.T))))
    if long < 0.15 * best.range:
        return Reason.HUDDLED(radius=radius)
    if thin < 0.1 * long:
        return Reason.IN_LINE(radius=radius)
    one_sided = np.diff(bearings, append=bearings[0] + 2 * np.pi).max() > np.pi
    return (Reason.ONE_SIDED if one_sided else Reason.FAR)(radius=radius)


def cautions(window: Window, best: Hypotheses, radius: float) -> list[Note]:
    """What the fit found out and allowed for. A compass is named by its antenna's number."""
    found = []
    if best.other.sum() >= CONFIRMING_PULSES:
        found.append(Caution.SWITCHED())
    if radius > best.range / 2 and window.walking:
        return found  # the rest are guesses as yet
    for antenna in np.unique(window.rows.antenna).tolist():
        bias = float(np.median(turns := compass_errors(window, best)[window.rows.antenna == antenna]))
        if best.has(Fault.COMPASS_WANDER) and np.ptp(turns) > 2 * PLAUSIBLE_BIAS_DEG:
            found.append(Caution.COMPASS_WANDER(receiver=antenna, degrees=min(float(np.ptp(turns)) / 2, 180)))
        elif abs(bias) > PLAUSIBLE_BIAS_DEG:
            found.append(Caution.COMPASS_BIAS(receiver=antenna, degrees=bias))
    if best.has(Fault.TRACK) and best.variance_scale[[Component.JITTER, Component.DRIFT]].max() > 3**2:
        found.append(Caution.TRACK())
    if best.has(Fault.DELAY) and np.abs(delay := best.delay[:, 0]).max() > _TELLING_DELAY_S:
        found.append(Caution.DELAY(seconds=float(delay[np.abs(delay).argmax()])))
    if best.has(Fault.MOUNTING):
        found.append(Caution.MOUNTING(degrees=float(np.degrees(np.linalg.norm(best.mounting, axis=1).max()))))
    if window.walking and (error := _antenna_error(best)) > MAX_ANTENNA_ERROR:
        found.append(Caution.RESPONSE(error=error))
    if best.has(Fault.IQ_SWAP) and not best.has(Fault.ANTENNA):  # whose phases could as well be the opposite
        found.append(Caution.INVERTED())
    return found + _odd_moment(window, best)


def compass_errors(window: Window, best: Hypotheses) -> Floats:
    """(n,): how many degrees too high the compass reads. Only a position sensor can show that."""
    if window.navigated:
        return np.degrees(wrapped(best.path[:, Node.COMPASS.part][:, 0])) * window.is_placed
    return np.degrees(best.path[:, HEADING] + best.mounting[window.rows.antenna, 0])


def imu_misleads(window: Window, best: Hypotheses) -> bool:
    """Whether the IMU is at fault. If the two sets of axes disagree, the right one points the way walked."""
    codes = {note.code for note in misfits(window, best)} if window.has_imu else set()
    right, forward = (
        apply(transposed(window.attitude_axes[..., 1:]), best.path[:, Node.VELOCITY.part]).mean(axis=0)
        if codes
        else (0, 1)
    )
    return Reason.IMU in codes or (Reason.IMU_AXES in codes and forward < abs(right))


def _odd_moment(window: Window, best: Hypotheses) -> list[Note]:
    moment = moment_size(window, best)
    if moment is None or MIN_MOMENT_AM2 <= moment <= MAX_MOMENT_AM2:
        return []
    return [(Caution.WEAK_MOMENT if moment < MIN_MOMENT_AM2 else Caution.STRONG_MOMENT)(moment=moment)]


def current_moment(window: Window, best: Hypotheses) -> Floats:
    latest = window.order[best.kept[window.order]][-1]
    return (best.other_moment if best.other[latest] else best.moment)[0]


def moment_size(window: Window, best: Hypotheses) -> float | None:
    """In A·m², if the field is in tesla."""
    if not window.tesla.any():
        return None
    return math.hypot(*current_moment(window, best)) * math.exp(best.gain[window.reference, 0])


def _blind(window: Window, best: Hypotheses) -> Note | None:
    """A faulty antenna or a distant source, which a beacon level with the observations would mimic."""
    kept = best.kept & window.own
    predicted = best.predicted[kept]
    to_world = window.rows.to_world[kept] @ transposed(WIRINGS[best.wiring[window.rows.antenna[kept]]])
    directions = apply(to_world, predicted / np.sqrt(dot(predicted, predicted))[:, None])
    off_line = np.linalg.eigvalsh(directions.T @ directions / len(directions))[:2].sum()
    if off_line < (_PARALLEL + min(float(window.scatter(best)), MAX_SCATTER)) ** 2:
        return Reason.PARALLEL()
    is_named = np.einsum("nii->i", window.rows.unheard) > 0.5  # the fit has left it out
    silent = np.flatnonzero((np.abs(window.rows.direction[kept]).max(axis=0) < _SILENT) & ~is_named)
    return Reason.SILENT_CHANNEL(channel=int(silent[0]) + 1) if silent.size else None


def _antenna_error(best: Hypotheses) -> float:
    """RMS over the eight elements that show: a common gain only changes the moment."""
    response = best.response.reshape(-1, 3, 3)
    response = response - np.einsum("aii->a", response)[:, None, None] / 3 * np.eye(3)
    return math.sqrt((response**2).sum(axis=(1, 2)).max() / 8)


def _is_learnt(window: Window, best: Hypotheses) -> bool:
    """Whether the response is an antenna's, and explains the pulses. The radius holds what is unknown of it.

    A few measured points can fit a wrong one.
    """
    is_plausible = _antenna_error(best) < _MOST_LEARNT_ERROR
    return window.walking and is_plausible and bool(window.scatter(best) < _LEARNT_SCATTER)


def _wirings(best: Hypotheses) -> list[int]:
    """Each antenna's. An IMU that is mounted nearer to other axes than to its own has those."""
    if not best.has(Fault.MOUNTING):
        return list(best.wiring)
    found = WIRINGS[best.wiring] @ transposed(rotation(best.mounting[:, MOUNTING_AXES]))
    return list(np.abs(np.einsum("aij,wij->aw", found, WIRINGS)).argmax(axis=1))


def _axes(wiring: int) -> list[int]:
    """For each channel the axis that it points along: 1 right, 2 forward, 3 up; negative if reversed."""
    return (WIRINGS[wiring] @ (1, 2, 3)).astype(int).tolist()
