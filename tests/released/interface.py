"""Every name that docs/reference.md promises to keep, as lines of text."""

import importlib
import inspect
import re

import click
import msgspec
import yaml

from avaloc import cli, records
from avaloc.localizer.service import entries, views
from avaloc.localizer.tracker import BeaconFlag
from avaloc.settings import Settings
from tests.support import ROOT

PYTHON = {
    "avaloc.wire": "encode decode MalformedMessage",
    "avaloc.settings": "Settings load override save",
    "avaloc.errors": "AvalocError InputError DeviceError",
    "avaloc.dipole": "static_field full_field",
    "avaloc.frames": "antenna_to_world",
    "avaloc.blocks.receiver": "detect",
    "avaloc.hardware.captures": "capture_source",
    "avaloc.localizer.search": "Search Search.add Search.mark Search.unmark Search.fixes Search.beacons "
    "Search.guidance",
}


def names():
    return sorted({*_commands(), *_settings(), *_records(), *_routes(), *_blocks(), *_python()})


def _commands():
    pending = [(name, importlib.import_module(f"avaloc.cli.{name}").command) for name in cli.COMMANDS]
    while pending:
        name, command = pending.pop()
        yield f"command {name}"
        pending += [(f"{name} {key}", value) for key, value in getattr(command, "commands", {}).items()]
        for option in command.params:
            if isinstance(option, click.Option):
                yield from (f"command {name} {flag}" for flag in option.opts + option.secondary_opts)


def _settings():
    for table, keys in msgspec.to_builtins(Settings()).items():
        if isinstance(keys, dict):
            yield from (f"setting {table}.{key}" for key in keys)


def _records():
    for module in (records, entries, views):
        for name, kind in vars(module).items():
            if isinstance(kind, type(msgspec.Struct)) and kind.__module__ == module.__name__:
                label = (
                    f"records.{name}" if module is records else f"http {kind.__struct_config__.tag or name}"
                )
                yield from (f"key {label} {key}" for key in kind.__struct_encode_fields__)
    yield from (f"flag pulse {flag}" for flag in records.Flag)
    yield from (f"flag beacon {flag}" for flag in BeaconFlag)


def _routes():
    source = "".join(path.read_text() for path in (ROOT / "localizer/service").rglob("*.py"))
    for method, path in re.findall(r'web\.(get|post)\("(/api/[^"]*)"', source):
        yield f"route {method.upper()} {path}"


def _blocks():
    for path in (ROOT / "grc").rglob("*.block.yml"):
        block = yaml.safe_load(path.read_text(encoding="utf-8"))
        yield from (f"block {block['id']} parameter {item['id']}" for item in block.get("parameters", []))
        for side in ("inputs", "outputs"):
            for index, port in enumerate(block.get(side, [])):
                yield f"block {block['id']} {side} {port['id'] if port['domain'] == 'message' else index}"
        namespace = {}
        exec(block["templates"]["imports"], namespace)
        made = eval(block["templates"]["make"].partition("(")[0], namespace)
        yield from _signature(made.__module__, made.__name__)


def _python():
    for module, listed in PYTHON.items():
        for name in listed.split():
            yield from _signature(module, name)


def _signature(module, name):
    """A caller may pass arguments by place or by name, and may leave out those with defaults."""
    value = importlib.import_module(module)
    for part in name.split("."):
        value = getattr(value, part)
    yield f"python {module}.{name}"
    function = value.__init__ if isinstance(value, type) else value
    if inspect.isfunction(function):
        parameters = inspect.signature(function).parameters.values()
        yield from (f"python {module}.{name} argument {i} {p.name}" for i, p in enumerate(parameters))
        yield f"python {module}.{name} requires {sum(p.default is p.empty for p in parameters)}"
