"""Beacons in one whole capture."""

from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from avaloc.records import Beacon, Flag, Pulse
from avaloc.standard import MAX_PERIOD_S

from .summary import BeaconFlag, describe, doubted
from .tracklets import Tracklet, find_tracklets, track

_HIDING = frozenset({Flag.CUT_OFF, Flag.OVERLAP, Flag.UNRESOLVED})


def group(pulses: Iterable[Pulse], duration_s: float | None = None) -> list[tuple[Beacon, list[Pulse]]]:
    """The beacons in one capture, each with its pulses, in the order first heard.

    A capture too short to hold three pulses of every beacon is judged on fewer. Its length is taken from the
    pulses if it is not given.
    """
    pulses = list(pulses)
    if duration_s is None:
        duration_s = max((pulse.t + pulse.duration for pulse in pulses), default=0.0)
    tracked = track(pulses)
    found: list[Tracklet] = []
    for tracklet in sorted(
        find_tracklets(pulses, tracked), key=lambda s: (-len(s.whole), -s.whole[0].snr_db)
    ):
        if tracklet.confirmed or _suffices(tracklet, found, pulses, duration_s):
            found.append(tracklet)
    listed = [(_described(tracklet), tracklet.pulses) for tracklet in found]
    listed += [(beacon, members) for beacon, members in tracked if BeaconFlag.UNRESOLVED in beacon.flags]
    listed.sort(key=lambda item: item[1][0].t)
    numbers = {beacon.beacon: str(number) for number, (beacon, _) in enumerate(listed, 1)}
    return [
        (replace(beacon, beacon=str(number), may_be=[numbers[n] for n in beacon.may_be if n in numbers]), own)
        for number, (beacon, own) in enumerate(listed, 1)
    ]


def _described(tracklet: Tracklet) -> Beacon:
    """From all its pulses, and under the name that the Tracker gave it, if any."""
    known = tracklet.listed
    beacon = describe(known.beacon if known else "", [tracklet.whole], len(tracklet.pulses), tracklet.rhythm)
    return replace(doubted(beacon, tracklet.doubt), may_be=known.may_be if known else [])


def _suffices(
    tracklet: Tracklet, found: Sequence[Tracklet], heard: Sequence[Pulse], duration_s: float
) -> bool:
    """Whether one or two pulses are all that a beacon may have shown in a capture this short."""
    if duration_s > (len(tracklet.whole) + 2) * MAX_PERIOD_S or not tracklet.certain:
        return False
    if len(tracklet.whole) > 1:
        return True
    pulse = tracklet.whole[0]
    if any(other.may_have_sent(pulse) for other in found):
        return False
    # Where there was room for a second pulse, that one must have been cut off or covered.
    room = max(pulse.t, duration_s - pulse.t - pulse.duration)
    return room < MAX_PERIOD_S or any(not _HIDING.isdisjoint(other.flags) for other in heard)
