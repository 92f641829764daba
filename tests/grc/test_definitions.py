"""Each block definition against the class that it makes, as GRC itself reads the definition."""

import ast
import importlib
import inspect
import pkgutil
import re

import pmt
import pytest
import yaml
from gnuradio import gr
from gnuradio.grc.core import schema_checker
from gnuradio.grc.core.platform import Platform
from gnuradio.grc.core.utils.epy_block_io import TYPE_MAP

import avaloc.blocks
from tests.support import ROOT

FILES = sorted((ROOT / "grc").glob("*.block.yml"))
each_file = pytest.mark.parametrize("path", FILES, ids=lambda path: path.name.removesuffix(".block.yml"))


@pytest.fixture(scope="module")
def platform():
    platform = Platform(version=gr.version(), prefs=gr.prefs())
    stock = [
        path
        for path in platform._iter_files_in_block_path()
        if path.endswith(("/options.block.yml", ".domain.yml"))
    ]
    for path in [*stock, *map(str, FILES)]:  # build_library() would take seconds, and rewrite GRC's cache
        load = platform.load_domain_description if "domain" in path else platform.load_block_description
        with open(path, encoding="utf-8") as file:  # noqa: PTH123
            load(yaml.safe_load(file), path)
    return platform


class Placed:
    """A block just dragged onto the canvas, and the constructor call that GRC generates for it."""

    def __init__(self, platform, path, **values):
        flowgraph = platform.make_flow_graph()
        self.block = flowgraph.new_block(path.name.removesuffix(".block.yml"))
        for key, value in {"id": "placed", **values}.items():
            self.block.params[key].set_value(value)
        flowgraph.rewrite()
        self.namespace = {}
        exec(self.block.templates.render("imports"), self.namespace)
        call = ast.parse(self.block.templates.render("make")).body[0].value
        self.cls = self._evaluate(call.func)
        self.arguments = {word.arg: self._evaluate(word.value) for word in call.keywords}
        assert not call.args, "pass arguments by name"

    def _evaluate(self, node):
        return eval(ast.unparse(node), self.namespace)

    def make(self):
        return self.cls(**self.arguments)


def definition(path):
    return yaml.safe_load(path.read_text(encoding="utf-8"))


def own_parameters(path):
    return [item for item in definition(path).get("parameters", []) if item["dtype"] != "gui_hint"]


@each_file
def test_definition_is_well_formed_and_explains_every_parameter(path):
    data = definition(path)
    checker = schema_checker.Validator(schema_checker.BLOCK_SCHEME)
    assert checker.run(data) and not checker.messages
    assert path.name == f"{data['id']}.block.yml" and data["id"].startswith("avaloc_")
    assert data["category"].startswith("[avaloc]")
    help_text = " ".join(data["documentation"].lower().split())
    assert len(help_text) > 80
    for parameter in own_parameters(path):
        assert re.sub(r" *\(.*\)", "", parameter["label"]).lower() in help_text
        if unit := re.search(r"_(hz|s|db|m|v|deg)$", parameter["id"]):
            spelt = {"deg": "°|deg", "v": "v|volts"}.get(unit[1], unit[1])
            assert re.search(rf"\(.*({spelt})\b.*\)|°", parameter["label"].lower()), (
                "the label lacks its unit"
            )


@each_file
def test_parameters_and_defaults_are_the_constructors(platform, path):
    placed = Placed(platform, path)
    defaults = {name: item.default for name, item in inspect.signature(placed.cls).parameters.items()}
    assert {item["id"] for item in own_parameters(path)} == set(defaults)
    assert placed.arguments == defaults
    make = definition(path)["templates"]["make"]
    for name in defaults:
        assert re.search(rf"\b{name}=[^,]*\$\{{[^}}]*\b{name}\b", make), f"{name} is fed from elsewhere"


@each_file
def test_ports_are_the_blocks_for_every_choice(platform, path):
    choices = [{}] + [
        {item["id"]: str(option)}
        for item in own_parameters(path)
        if item["dtype"] == "enum"
        for option in item["options"]
    ]
    for choice in choices:
        placed = Placed(platform, path, **choice)
        instance = placed.make()
        if not isinstance(instance, gr.gateway.gateway_block):
            assert not placed.block.sinks and not placed.block.sources
            continue
        for drawn, streams, names in (
            (placed.block.active_sinks, instance.in_sig(), instance.message_ports_in()),
            (placed.block.active_sources, instance.out_sig(), instance.message_ports_out()),
        ):
            assert [port.dtype for port in drawn if port.domain == "stream"] == [
                TYPE_MAP[dtype.name] for dtype in streams
            ]
            assert {port.key for port in drawn if port.domain == "message"} == {*pmt.to_python(names)} - {
                "system"
            }


@each_file
def test_exactly_the_live_parameters_have_callbacks(platform, path):
    placed = Placed(platform, path)
    # Assigning to a plain attribute would look live in GRC and change nothing.
    settable = {name: getattr(placed.cls, name, None) for name in placed.arguments}
    live = {name for name, item in settable.items() if getattr(item, "fset", hasattr(item, "__set__"))}
    callbacks = definition(path)["templates"].get("callbacks", [])
    assert sorted(re.sub(r"\s|^self\.\$\{id\}\.", "", text) for text in callbacks) == [
        f"{n}=${{{n}}}" for n in sorted(live)
    ]

    top_block = type("TopBlock", (), {"placed": placed.make()})
    for callback in placed.block.get_callbacks():
        exec(callback, placed.namespace | {"self": top_block})


def test_every_block_class_has_a_definition(platform):
    defined = {base for path in FILES for base in Placed(platform, path).cls.__mro__}
    found = set()
    for module in pkgutil.walk_packages(avaloc.blocks.__path__, "avaloc.blocks."):
        for name, cls in inspect.getmembers(importlib.import_module(module.name), inspect.isclass):
            is_block = issubclass(cls, gr.gateway.gateway_block) or hasattr(cls, "qwidget")
            if is_block and cls.__module__ == module.name and not name.startswith("_"):
                found.add(cls)
    assert len(found) > 10
    assert found - defined == set()
