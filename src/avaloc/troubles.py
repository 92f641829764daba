"""What a receiver warns of: the codes that the detector gives, and the English that a status carries."""

import enum
from collections.abc import Callable, Iterable
from typing import Any

from msgspec.structs import replace

from .records import Code, Interference, Note
from .standard import CARRIER_HZ, MAX_PERIOD_S, MIN_PERIOD_S


class Trouble(Code):
    """docs/reference.md lists their values."""

    DEAD_CHANNEL = enum.auto()
    DEAD_ANTENNA = enum.auto()
    GONE_QUIET = enum.auto()
    SILENT = enum.auto()
    MISSING = enum.auto()
    SKIPPED = enum.auto()
    CROWDED = enum.auto()
    FIT_FAILED = enum.auto()
    ELLIPTICAL = enum.auto()
    RATE_UNCONFIRMED = enum.auto()
    ODD_PERIOD = enum.auto()


# The coarser `warning_kinds` of a status. Any other warning's kind is the block that sent it.
_KINDS: dict[str, str] = {
    Trouble.DEAD_CHANNEL: "dead_channel",
    Trouble.DEAD_ANTENNA: "deaf",
    Trouble.SILENT: "deaf",
    Trouble.MISSING: "deaf",
    Trouble.CROWDED: "crowded",
}
_CHANGING = (Trouble.MISSING, Trouble.SKIPPED, Trouble.FIT_FAILED)  # their figures do, so they have a topic


def _died(t: float | None) -> str:
    return "is dead" if t is None or t < 1 else f"went dead at {t:.0f} s"


def _dead_channel(channel: int, t: float | None = None) -> str:
    return f"channel {channel} {_died(t)}: check its antenna and cable"


def _dead_antenna(t: float) -> str:
    return f"the antenna {_died(t)}, and only the converter's noise is left: check its supply and cables"


def _fit_failed(count: int, seconds: float, path: str = "") -> str:
    stretches = "one stretch" if count == 1 else f"{count} stretches"
    text = f"the detector failed on {stretches} of signal, and {seconds:.1f} s went unsearched"
    return f"{text}: please send {path} with a bug report" if path else text


def _elliptical(calibrated: bool) -> str:
    advice = "the calibration no longer holds" if calibrated else "the antenna needs calibrating"
    return f"the channels differ in phase, so pulses are not used for positions: {advice}"


_WARNINGS: dict[str, Callable[..., str]] = {
    Trouble.DEAD_CHANNEL: _dead_channel,
    Trouble.DEAD_ANTENNA: _dead_antenna,
    Trouble.GONE_QUIET: (
        "the noise fell at {t:.0f} s, so interference has ended or the antenna has died: try it with a beacon"
    ).format,
    Trouble.SILENT: "all channels are silent, without even noise: check the antenna and its supply".format,
    Trouble.MISSING: "no usable samples for {seconds:.0f} s".format,
    Trouble.SKIPPED: "the receiver fell behind, and has skipped {seconds:.1f} s of signal to catch up".format,
    Trouble.CROWDED: "there is more in the band than can be separated: beacons may go unheard".format,
    Trouble.FIT_FAILED: _fit_failed,
    Trouble.ELLIPTICAL: _elliptical,
    Trouble.RATE_UNCONFIRMED: "no beacon has confirmed that {claim}: if one is sending, check that".format,
    Trouble.ODD_PERIOD: (
        f"pulses repeat every {{period:.2f}} s, and a beacon's every {MIN_PERIOD_S:g} to {MAX_PERIOD_S:g} s: "
        "check that {claim}"
    ).format,
}


def warning_text(trouble: Note) -> str:
    return _WARNINGS[trouble.code](**trouble.values)


def warning_keys(troubles: Iterable[Note]) -> dict[str, Any]:
    """The keys of a Status that tell of these."""
    told = {warning_text(trouble): trouble for trouble in troubles}
    return {
        "warnings": list(told),
        "warning_codes": list(told.values()),
        "warning_kinds": {text: _KINDS[note.code] for text, note in told.items() if note.code in _KINDS},
        "topics": {text: note.code for text, note in told.items() if note.code in _CHANGING},
    }


def with_message(item: Interference) -> Interference:
    return replace(item, message=_INTERFERENCE[item.kind](item, f"{item.range_loss:.0%} of the range"))


def _offset(freq_hz: float | None) -> str:
    return f"{round((freq_hz or CARRIER_HZ) - CARRIER_HZ):+d}"


def _noise(item: Interference, cost: str) -> str:
    directions = int(item.values.get("directions", 0))
    where = ("all round", "along one direction", "along two directions")[directions]
    return f"noise {item.values['db']:.0f} dB up {where} costs up to {cost}"


def _tone(item: Interference, cost: str) -> str:
    low, high = (_offset(item.values.get(key, item.freq_hz)) for key in ("low_hz", "high_hz"))
    if low == high:
        subject, verb = f"a steady tone at 457 kHz {low} Hz", "is"
    else:
        subject, verb = f"steady tones from 457 kHz {low} to {high} Hz", "are"
    text = f"{subject} {verb} removed for {cost}"
    if width_hz := item.values.get("width_hz"):
        near = f"{item.values.get('near_loss', item.range_loss):.0%}"
        return f"{text}, but can hide a weak beacon within {width_hz:.2g} Hz, which loses up to {near}"
    return text


def _wandering(item: Interference, cost: str) -> str:
    if (count := item.values["count"]) == 1:
        return f"a carrier that wanders or sweeps costs up to {cost}"
    return f"{count:.0f} carriers that wander or sweep cost up to {cost}"


def _spikes(item: Interference, cost: str) -> str:
    return f"{item.values['per_second']:.1f} spikes (or edges of off-band pulses) a second cost {cost}"


def _out_of_band(item: Interference, cost: str) -> str:
    return f"pulses at 457 kHz {_offset(item.freq_hz)} Hz lie outside the band and are ignored"


def _overload(item: Interference, cost: str) -> str:
    return f"there is more in the band than the receiver has time for, which costs up to {cost}"


_INTERFERENCE = {
    "noise": _noise,
    "tone": _tone,
    "wandering": _wandering,
    "spikes": _spikes,
    "out_of_band": _out_of_band,
    "overload": _overload,
}
