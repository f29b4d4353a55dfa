"""`emu override`."""

from typing import Annotated

import typer

from emu.cli.common import ConfigArgument
from emu.cli.sending import FromOption, ToOption, tell_daemon


def override(
    config_path: ConfigArgument,
    kind: Annotated[
        str, typer.Argument(metavar="KIND", help="charge, hold, export, reserve or clear.")
    ],
    target_pct: Annotated[
        str | None,
        typer.Option(metavar="PCT", help="The state of charge to reach, or to keep in reserve."),
    ] = None,
    power_w: Annotated[
        str | None, typer.Option(metavar="W", help="The battery's power. By default, its rating.")
    ] = None,
    start: FromOption = None,
    end: ToOption = None,
) -> None:
    """Have the running daemon charge, hold, export or keep a reserve for a while.

    With --target-pct and --to, and no --power-w, charge uses the cheapest hours before then.
    """
    import time

    from emu.config import load_config
    from emu.control.limits import Limits
    from emu.daemon.overrides import read_override
    from emu.errors import EmuError

    config = load_config(config_path)
    given = {"kind": kind, "target_pct": target_pct, "power_w": power_w, "from": start, "to": end}
    fields: dict[str, object] = {key: value for key, value in given.items() if value is not None}
    try:
        read_override(fields, config, Limits.of(config), time.time())
    except EmuError as error:
        raise EmuError(f"{error}. Nothing has changed.") from None
    tell_daemon(config, "override", fields)
