"""`emu run`."""

from typing import Annotated

import typer

from emu.cli.common import ConfigArgument


def run(
    config_path: ConfigArgument,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Print what it would do; write nothing to the inverter."),
    ] = False,
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Log details too, which may be private.")
    ] = False,
) -> None:
    """Run the daemon: read the meter and plugs, drive the battery, and publish the state."""
    from emu.daemon.process import serve

    raise typer.Exit(serve(config_path, dry_run=dry_run, verbose=verbose))
