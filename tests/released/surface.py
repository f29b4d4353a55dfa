"""Everything that a user's scripts and files can name, as listed from the emu on the path."""

import inspect
from importlib import import_module

import typer

import emu
from emu.cli import COMMANDS
from emu.config import Config
from emu.devices.profile import Profile, shipped_profiles
from emu.shipped import shipped_names
from emu.simulator.faults import Fault
from emu.supervision.messages import Status


def surface():
    return {
        "commands and flags": sorted(_flags()),
        "config keys": sorted(set(_keys(Config.model_json_schema()))),
        "profile keys": sorted(set(_keys(Profile.model_json_schema()))),
        "shipped configs": shipped_names(),
        "shipped profiles": shipped_profiles(),
        "status words": sorted(status.value for status in Status),
        "simulator faults": sorted(fault.value for fault in Fault),
        "public names": sorted(_public_names()),
    }


def _flags():
    for name in COMMANDS:
        app = typer.Typer(add_completion=False)
        app.command()(getattr(import_module(f"emu.cli.{name}"), name))
        yield name
        for parameter in typer.main.get_command(app).params:
            flags = [*parameter.opts, *parameter.secondary_opts]
            yield from (f"{name} {flag}" for flag in flags if flag.startswith("-"))


def _keys(schema, node=None, path=""):
    """Each key's dotted path, and each word that it takes."""
    node = schema if node is None else node
    if "$ref" in node:
        node = schema["$defs"][node["$ref"].rpartition("/")[2]]
    yield from (f"{path} = {word}" for word in node.get("enum", [node.get("const")]) if word)
    for key, child in node.get("properties", {}).items():
        yield f"{path}.{key}".lstrip(".")
        yield from _keys(schema, child, f"{path}.{key}".lstrip("."))
    for child in [*node.get("anyOf", []), node.get("items"), node.get("additionalProperties")]:
        if isinstance(child, dict):
            yield from _keys(schema, child, path)


def _public_names():
    yield from emu.__all__
    members = inspect.getmembers(emu.Battery, inspect.isfunction)
    for name, method in members:
        if name == "__init__" or not name.startswith("_"):
            for place, parameter in enumerate(inspect.signature(method).parameters):
                yield f"Battery.{name}: argument {place} is {parameter}"
