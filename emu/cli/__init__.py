"""The command line. Each command has a module, which imports its work only when it runs."""

import atexit
import gc
import sys
from importlib import import_module
from typing import Annotated

import typer

from emu import __version__
from emu.errors import EmuError

# In the order in which a new owner meets them. Each names a module and the function in it.
COMMANDS = (
    "demo",
    "inspect",
    "init",
    "record",
    "train",
    "audit",
    "replay",
    "reproduce",
    "doctor",
    "run",
    "status",
    "release",
    "sim",
)
EXIT_BAD_INPUT = 2


def _show_version(asked: bool) -> None:
    if asked:
        print(f"emu {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Drive a home battery so that the smart meter no longer shows your day."""


def main() -> None:
    atexit.register(gc.freeze)  # tidying up all the imports is a tenth of a short command's time
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_options)
    # Loading only the command that was asked for keeps the daemon small and quick to start.
    for name in [name for name in COMMANDS if [name] == sys.argv[1:2]] or COMMANDS:
        app.command(name)(getattr(import_module(f"emu.cli.{name}"), name))
    try:
        app(prog_name="emu")
    except EmuError as error:
        print(f"emu: {error}", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT)
