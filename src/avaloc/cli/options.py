"""Options that several commands share."""

import functools
import logging
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from .. import settings
from ..errors import InputError

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_OVERRIDES, _FLAGS = "avaloc.overrides", "avaloc.flags"

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object per line.")


def setting_option(flag: str, name: str, **attributes: Any) -> Decorator:
    """An option that overrides the setting `name` in a command decorated `with_settings`."""

    def remember(ctx: click.Context, param: click.Parameter, value: Any) -> None:
        if ctx.get_parameter_source(param.name or "") is click.core.ParameterSource.COMMANDLINE:
            ctx.meta.setdefault(_OVERRIDES, {})[name] = value
            ctx.meta.setdefault(_FLAGS, {})[name] = flag

    return click.option(flag, expose_value=False, callback=remember, **attributes)


def given_settings() -> dict[str, Any]:
    """The settings that this command's options have set."""
    return click.get_current_context().meta.get(_OVERRIDES, {})


def given_flags() -> dict[str, str]:
    """The option that set each setting on the command line, --set included."""
    return click.get_current_context().meta.setdefault(_FLAGS, {})


def stacked(*decorators: Decorator) -> Decorator:
    return lambda function: functools.reduce(lambda f, decorate: decorate(f), reversed(decorators), function)


def with_settings(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add --config and --set, and pass the outcome as `settings`. Put it next to the function."""

    @click.option("--config", type=click.Path(path_type=Path), metavar="FILE.toml", help="Settings file.")
    @click.option("--set", "assignments", multiple=True, metavar="TABLE.KEY=VALUE", help="Change a setting.")
    @functools.wraps(function)
    def wrapper(config: Path | None, assignments: tuple[str, ...], **arguments: Any) -> Any:
        values = dict(map(_assignment, assignments))
        given_flags().update({name.lower(): "--set" for name in values if name not in given_settings()})
        values |= given_settings()
        return function(settings=settings.override(settings.load(config), values), **arguments)

    return wrapper


def _assignment(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise InputError(f"--set {text}: expected TABLE.KEY=VALUE")
    if value.startswith(("[", '"')):
        try:
            return name, tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"--set {text}: {error}") from None
    return name, value


def _log_bursts(ctx: click.Context, param: click.Parameter, wanted: bool) -> None:
    if wanted:
        logging.basicConfig(format="debug: %(message)s")
        logging.getLogger("avaloc.blocks.dsp").setLevel(logging.DEBUG)


linear_limit_option = setting_option(
    "--linear-limit",
    "detector.linear_limit",
    type=float,
    metavar="PEAK",
    help="Of a channel, in the capture's unit, above which the amplifiers compress.",
)


def sound_options(*modes: str) -> Decorator:
    return stacked(
        setting_option("--sound", "sound.mode", type=click.Choice(["off", *modes], case_sensitive=False),
                       help="What this computer's speaker plays [off]. Analogue is the band itself."),
        setting_option("--speaker", "sound.device", metavar="DEVICE", help="Its ALSA name, like plughw:1."),
    )  # fmt: skip


detector_options = stacked(
    setting_option("--bandwidth", "filter.bandwidth_hz", type=float, metavar="HZ",
                   help="Band each side of 457 kHz [250; the paper's is 100]."),
    setting_option("--threshold", "detector.threshold_db", type=float, metavar="DB",
                   help="Weakest pulse to report, as E/N0."),
    setting_option("--calibration", "detector.calibration", metavar="FILE",
                   help="Antenna response from 'avaloc calibrate'."),
    setting_option("--scale", "detector.scale", type=float, metavar="T/UNIT",
                   help="Tesla per capture unit, in place of a calibration."),
    linear_limit_option,
    setting_option("--save-failures", "receiver.failures", metavar="FOLDER",
                   help="Keep any signal on which the detector fails, for a bug report."),
    click.option("--debug", is_flag=True, expose_value=False, callback=_log_bursts,
                 help="Say on stderr what each burst was taken for, and why."),
)  # fmt: skip
