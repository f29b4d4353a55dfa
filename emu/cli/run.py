"""`emu run`."""

from typing import Annotated

import typer

from emu.cli.common import ConfigArgument

EXIT_UNRELEASED = 1
EXIT_IN_USE = 3  # unlike after bad input, systemd should try again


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
    import logging
    import os

    # The daemon's arrays are tiny, and each thread of NumPy's costs memory and time to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from emu.daemon.lock import InUse
    from emu.daemon.service import Service
    from emu.daemon.tuning import tune_process

    tune_process()
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    logging.basicConfig(format=f"{stamp}%(levelname)s %(message)s", datefmt="%F %T", force=True)
    logging.getLogger("emu").setLevel(logging.DEBUG if verbose else logging.INFO)
    try:
        service = Service(config_path, dry_run)
    except InUse as error:
        typer.echo(f"emu: {error}", err=True)
        raise typer.Exit(EXIT_IN_USE) from None
    if not service.run():
        raise typer.Exit(EXIT_UNRELEASED)
