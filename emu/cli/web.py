"""`emu web`."""

from pathlib import Path
from typing import Annotated

import typer

from emu.cli.common import ConfigArgument


def web(
    config_path: ConfigArgument,
    host: Annotated[
        str, typer.Option(help="The address to listen on. Beyond loopback, it needs a password.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free one.")] = 8368,
    password_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Holds the page's password alone.")
    ] = None,
    name: Annotated[
        list[str] | None, typer.Option(help="A further host name of the page, as behind a proxy.")
    ] = None,
) -> None:
    """Serve a page that shows what the running daemon is doing, with its controls."""
    import logging
    import os
    import time

    from emu.config import load_config
    from emu.daemon.folders import state_folder
    from emu.daemon.store import prepare
    from emu.extras import require_extra

    require_extra("web", "emu web")
    from emu.web.access import Access, read_password
    from emu.web.server import serving, stop_signals

    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    config = load_config(config_path)
    access = Access(host, read_password(password_file), name or [])
    # The page's unit has a folder of its own, and may not write to the daemon's.
    own = os.environ.get("STATE_DIRECTORY")
    folder = Path(own.split(":")[0]) if own else state_folder(config, config.required_inverter())
    prepare(folder)
    with serving(config, folder, access, host, port) as address:
        signals = stop_signals()
        print(f"The page is at {address}", flush=True)
        while not signals:
            time.sleep(0.25)
