"""`avaloc scan`."""

from collections.abc import Sequence

import click

from .. import standard
from ..records import Beacon, Flag, Interference, Pulse
from ..settings import Settings
from ..terminal import note, say, say_json
from .capture_options import capture_options
from .device_options import listen_options
from .listening import listen
from .options import detector_options, json_option, with_settings

_DEPARTURES = {
    "off_frequency": f"carrier over {standard.CARRIER_TOLERANCE_HZ:g} Hz off; other receivers may miss it",
    "drifting": "the carrier is moving",
    "leak": "carrier leaks between pulses; other receivers may show a second victim",
    "short_pulse": f"on for less than {1e3 * standard.MIN_WIDTH_S:g} ms",
    "short_pause": f"off for less than {1e3 * standard.MIN_OFF_S:g} ms",
    "odd_period": f"period outside {1e3 * standard.MIN_PERIOD_S:g} to {1e3 * standard.MAX_PERIOD_S:g} ms",
    "unsteady_period": "the period varies",
    "few_pulses": "rests on fewer than three pulses; listen for longer",
    "faint": "found only by adding its pulses up; its direction is rough",
    "unresolved": "repeats like a beacon, but its pulses are unclear: it may be two",
}

_HARMLESS = {"tone": "a steady tone", "wandering": "wandering carriers", "spikes": "spikes"}


@click.command()
@click.argument("capture", required=False)
@detector_options
@capture_options
@listen_options(10)
@json_option
@with_settings
def command(
    settings: Settings, capture: str | None, kind: str | None, duration_s: float, as_json: bool
) -> None:
    """List the beacons in CAPTURE, or those that a scope or radio hears."""
    from avaloc.localizer.tracker import group

    pulses: list[Pulse] = []
    status = listen(settings, capture, kind, duration_s, pulses.append)
    groups = group(pulses, status.t)
    beacons = [beacon for beacon, _ in groups]
    if as_json:
        for beacon in beacons:
            say_json(beacon)
    elif beacons:
        _say_table(beacons)
    note(f"{len(beacons)} beacon{'s' * (len(beacons) != 1)} in {status.t:.1f} s")
    _note_minor([item for item in status.interference if not item.matters])
    if clipped := sum(Flag.CLIPPED in pulse.flags for pulse in pulses):
        note(f"clipped, and of no use for a position: {clipped} of {len(pulses)} pulses")
    given = {id(pulse) for _, members in groups for pulse in members}
    _note_leftovers([pulse for pulse in pulses if id(pulse) not in given])


def _say_table(beacons: Sequence[Beacon]) -> None:
    from avaloc.localizer.reasons import Caution, words

    say("beacon  offset Hz  width ms  period ms  pulses  E/N0 dB")
    for b in beacons:
        period = "?" if b.period is None else f"{1e3 * b.period:.1f}"
        say(
            f"{b.beacon:>6}  {b.freq_hz - standard.CARRIER_HZ:+9.1f}  {1e3 * b.duration:8.1f}  {period:>9}  "
            f"{b.pulses:6}  {b.snr_db:7.1f}"
        )
        for flag in b.flags:
            cause = words(Caution.DOUBTFUL(doubt=b.doubt)) if flag == "doubtful" else _DEPARTURES[flag]
            say(f"{'':8}{flag}: {cause}")
        if b.may_be:
            say(f"{'':8}{words(Caution.MAY_BE_SAME(names=b.may_be))}")


def _note_minor(interference: list[Interference]) -> None:
    """What was not worth a line while listening."""
    hiding = [item for item in interference if "width_hz" in item.values]
    for item in hiding:
        note(item.message)
    kinds = [item.kind for item in interference if item not in hiding]
    if harmless := [_HARMLESS[kind] for kind in kinds if kind in _HARMLESS]:
        note(f"removed at no cost: {', '.join(harmless)}")


def _note_leftovers(pulses: Sequence[Pulse]) -> None:
    """What was heard and not listed must not pass for silence."""
    if not pulses:
        return
    text = f"{len(pulses)} {'pulse fits' if len(pulses) == 1 else 'pulses fit'} no listed beacon"
    if (unresolved := sum(Flag.UNRESOLVED in pulse.flags for pulse in pulses)) > 2:
        text += f"; {unresolved} overlap too closely to separate, and may hide another: listen for longer"
    note(text)
