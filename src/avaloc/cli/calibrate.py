"""`avaloc calibrate`: an antenna's response from captures of a beacon at known places."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import click
from msgspec import structs

from ..errors import InputError
from ..settings import Settings
from ..terminal import note, progress, say, say_json
from .capture_options import capture_options
from .options import json_option, linear_limit_option, with_settings
from .pose_options import column_option

if TYPE_CHECKING:
    from avaloc.hardware.calibration.fit import Outcome
    from avaloc.hardware.calibration.placements import Placement
    from avaloc.hardware.calibration.reading import ChannelReading
    from avaloc.hardware.stream import Source

_DOMINANCE = 10.0  # of the field, over any other beacon heard
_MOMENT_AM2 = 1e-5, 1.0

_INSTRUCTIONS = """\
Fix the antenna level on a wooden post, 1.2 m above flat ground and 5 m from any metal.
Each row above is one place for the beacon's centre, in metres from the antenna's: x right, y forward, z up.
At each, lay the beacon flat with its top end forward, always the same way, and capture at least 3 s.
Correct the rows to what you measured, then run: avaloc calibrate PLACEMENTS.csv --output antenna.toml"""


@click.command()
@click.argument(
    "placements_file", metavar="[PLACEMENTS.csv]", required=False, type=click.Path(path_type=Path)
)
@click.option("-o", "--output", type=click.Path(path_type=Path), default="antenna.toml", metavar="FILE.toml",
              help="Calibration to write [antenna.toml].")  # fmt: skip
@click.option("--moment", type=float, metavar="A·m²", help="The beacon's peak moment, if it is known.")
@click.option("--force", is_flag=True, help="Replace the output file if it exists.")
@column_option
@linear_limit_option
@capture_options
@json_option
@with_settings
def command(
    placements_file: Path | None,
    output: Path,
    moment: float | None,
    force: bool,
    as_json: bool,
    settings: Settings,
) -> None:
    """Fit an antenna's response to captures of a beacon at known places.

    With no file, print the placements to make, as a CSV file to fill in.
    """
    from avaloc.hardware.calibration.fit import check_count, fit
    from avaloc.hardware.calibration.placements import read_placements

    if placements_file is None:
        _show_plan(as_json)
        return
    if moment is not None and not _MOMENT_AM2[0] <= moment <= _MOMENT_AM2[1]:
        raise InputError(f"--moment {moment:g}: expected A·m², about 0.003 to 0.028 for a legal beacon")
    placements = read_placements(
        placements_file, settings.pose.columns, lambda text: note(f"warning: {text}")
    )
    _check_output(output, force, placements_file)
    check_count(placements, str(placements_file))
    readings = []
    with progress("Reading captures") as show:
        for placement in placements:
            readings.append(_measure(placement, settings, f"{placements_file}, line {placement.line}"))
            show(len(readings) / len(placements))
    outcome = fit(placements, readings, str(placements_file), moment)
    floor = _noise_floor(placements, settings, readings[0].unit)
    calibration = structs.replace(
        outcome.calibration, linear_limit=settings.detector.linear_limit, noise_floor=floor
    )
    calibration.save(output)
    if as_json:
        say_json(calibration)
    else:
        _show_fit(outcome, placements)
    _show_limits(outcome)
    note(f"Wrote {output}. Apply it with --calibration, or as detector.calibration in the settings.")


def _show_plan(as_json: bool) -> None:
    import json

    from avaloc.hardware.calibration.placements import PLAN

    if not as_json:
        say("x,y,z,capture")
    for number, placement in enumerate(PLAN, 1):
        row = {**dict(zip("xyz", placement.position, strict=True)), "capture": f"place{number:02}.sigmf-meta"}
        say(json.dumps(row) if as_json else ",".join(map(str, row.values())))
    note(_INSTRUCTIONS)


def _check_output(output: Path, force: bool, placements_file: Path) -> None:
    if output.is_dir() or not output.absolute().parent.is_dir():
        raise InputError(f"{output}: --output must be a file in a folder that exists")
    if output.exists() and output.samefile(placements_file):
        raise InputError(f"{output}: --output is the placements file")
    if output.exists() and not force:
        raise InputError(f"{output}: already exists; give another --output, or --force to replace it")


def _capture(placement: "Placement", settings: Settings) -> "Source":
    from avaloc.hardware.captures import capture_source

    return capture_source(structs.replace(settings.capture, path=str(placement.capture), speed=0.0))


def _noise_floor(placements: "list[Placement]", settings: Settings, unit: str) -> tuple[float, ...] | None:
    from avaloc.blocks.dsp.frontend.passband import Passband
    from avaloc.blocks.dsp.report.stored_floor import stored_floor

    if unit == "V":
        return None  # so near a beacon, a scope is on a coarser and noisier range than it searches with
    band = Passband(settings.filter.bandwidth_hz, settings.filter.transition_hz)
    if floor := stored_floor((_capture(placement, settings) for placement in placements), band):
        return tuple(floor)
    note(
        "No noise floor is stored, since every capture holds interference or the channels' noise differs. "
        "An antenna that is dead from the start will go unnoticed."
    )
    return None


def _measure(placement: "Placement", settings: Settings, where: str) -> "ChannelReading":
    from avaloc.blocks import receiver
    from avaloc.hardware.calibration.reading import average
    from avaloc.localizer.tracker import group

    source = _capture(placement, settings)
    raw = Settings(
        filter=settings.filter, detector=structs.replace(settings.detector, calibration="", scale=0.0)
    )
    try:
        beacons = [pulses for _, pulses in group(receiver.detect(source, raw))]
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    for warning in source.warnings:
        note(f"{where}: {warning}")
    where = f"{where}: {placement.capture.name}"
    if not beacons:
        raise InputError(f"{where}: no beacon heard; it must be sending, and the capture at least 2 s long")
    levels = [max(math.hypot(*pulse.b) for pulse in pulses) for pulses in beacons]
    if sum(_DOMINANCE * level > max(levels) for level in levels) > 1:
        raise InputError(f"{where}: {len(beacons)} beacons heard; switch off the others")
    return average(beacons[levels.index(max(levels))], where)


def _show_fit(outcome: "Outcome", placements: "list[Placement]") -> None:
    import numpy as np

    say("line  misfit: direction    level  capture")
    for placement, angle, level in zip(
        placements, outcome.direction_errors_deg, outcome.level_errors, strict=True
    ):
        say(f"{placement.line:4}  {angle:16.2f}°  {level:+7.1%}  {placement.capture.name}")
    calibration = outcome.calibration
    response = calibration.response(calibration.freq_hz)
    gains = np.linalg.norm(response, axis=1)
    main = response[range(3), np.abs(response).argmax(axis=1)]
    say("\nchannel  points along     gain    phase  cross-coupling")
    for channel, row in enumerate(response):
        axis = ("right", "forward", "up")[np.abs(row).argmax()]
        phase = math.degrees(np.angle(main[channel] / main[0]))
        across = math.sqrt(max(gains[channel] ** 2 / abs(main[channel]) ** 2 - 1, 0))
        say(f"{channel + 1:7}  {axis:12}  {gains[channel] / gains[0]:7.3f}  {phase:+6.1f}°  {across:14.1%}")
    say(f"\nExpected error of a field's direction: {calibration.direction_error_deg:.2f}°")


def _show_limits(outcome: "Outcome") -> None:
    calibration = outcome.calibration
    if calibration.scale == "assumed":
        note(
            f"The scale in tesla assumes a moment of {1e3 * outcome.moment:g} mA·m²; a legal beacon's may be "
            "3 times more or less. Positions do not depend on it; moments, and distances guessed from "
            "strength, do. Give --moment if you know it."
        )
    if not any(calibration.phase_deg_per_hz):
        note(
            f"All captures are near {calibration.freq_hz:.0f} Hz, so the response is taken to be the same at "
            "other carriers. For sharply tuned amplifiers, add a beacon on another carrier (column 'beacon')."
        )
