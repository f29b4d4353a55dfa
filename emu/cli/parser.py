"""Reading the command line, and calling the command that it names."""

from collections.abc import Iterable
from importlib import import_module
from typing import Annotated

import typer

from emu import __version__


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


def dispatch(commands: Iterable[str]) -> None:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_options)
    for name in commands:
        app.command(name)(getattr(import_module(f"emu.cli.{name}"), name))
    app(prog_name="emu")
