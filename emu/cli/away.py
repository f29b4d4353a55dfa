"""`emu away`."""

from typing import Annotated

import typer

from emu.cli.common import ConfigArgument
from emu.cli.sending import FromOption, ToOption, tell_daemon


def away(
    config_path: ConfigArgument,
    start: FromOption = None,
    end: ToOption = None,
    cancel: Annotated[bool, typer.Option("--cancel", help="End the trip, or call it off.")] = False,
    price: Annotated[
        bool, typer.Option("--price", help="Only say what a day would cost. Nothing changes.")
    ] = False,
) -> None:
    """Have the running daemon hide that nobody is home, and say what that costs a day."""
    import time

    from emu.config import load_config
    from emu.errors import EmuError
    from emu.typed_time import read_span

    config = load_config(config_path)
    if cancel + price + (start is not None or end is not None) > 1:
        raise EmuError("--cancel and --price each stand alone. Leave out the other flags.")
    try:
        read_span(start, end, time.time(), config.zone)
    except EmuError as error:
        raise EmuError(f"{error}. Nothing has changed.") from None
    kind = "off" if cancel else "price" if price else "on"
    tell_daemon(config, "away", {"kind": kind, "from": start, "to": end})
