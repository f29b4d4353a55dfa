"""`emu demo`."""

from pathlib import Path
from typing import Annotated

import typer

from emu.cli.common import finite
from emu.errors import EmuError
from emu.extras import require_extra


def demo(
    kettle: Annotated[
        bool, typer.Option("--kettle", help="Instead, hide a kettle among decoys for one morning.")
    ] = False,
    web: Annotated[
        bool, typer.Option("--web", help="Instead, open the page of emu web on a simulated day.")
    ] = False,
    speed: Annotated[
        float | None,
        typer.Option(
            min=1,
            max=5000,
            metavar="N",
            callback=finite,
            help="Play N times as fast. By default the demo takes under a minute.",
        ),
    ] = None,
    save_history: Annotated[
        Path | None,
        typer.Option(metavar="HISTORY.csv", help="Keep the household's past weeks, for emu audit."),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace that file, if it exists.")
    ] = False,
) -> None:
    """Watch the daemon hide a household's day. Needs no config, hardware or broker."""
    import os
    from importlib import import_module

    if web and kettle:
        raise EmuError("--web and --kettle are two demos. Choose one.")
    if web:
        require_extra("web", "emu demo --web")
    if save_history and save_history.is_file() and not force:
        raise EmuError(
            f"{save_history}: exists already. Name another file, or replace it with --force."
        )
    # NumPy's threads spin while they wait, which would starve the daemon's of sped-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        from rich.console import Console

        show = import_module(f"emu.demo.{'kettle' if kettle else 'page' if web else 'day'}").show
        show(Console(highlight=False, markup=False), speed, save_history)
    except KeyboardInterrupt:
        print("Stopped.")
        raise typer.Exit(130) from None
