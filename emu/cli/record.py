"""`emu record`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from emu.cli.common import ConfigArgument
from emu.errors import typed


def record(
    config_path: ConfigArgument,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="HISTORY.csv", help="Added to, if it exists."),
    ] = Path("history.csv"),
    duration_s: Annotated[
        float | None,
        typer.Option("--duration", metavar="S", min=0, help="Stop after this many seconds."),
    ] = None,
) -> None:
    """Save the plugs' readings from MQTT, as history to train on."""
    import signal
    import sys
    import threading

    from emu.config import load_config
    from emu.onboarding import recorder

    config, stop = load_config(config_path), threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    rows = recorder.record(
        config,
        output,
        stop,
        say=lambda text: print(text, file=sys.stderr),
        duration_s=math.inf if duration_s is None else duration_s,
    )
    if not rows:
        print(f"Nothing was heard. To see why: emu doctor {typed(config_path)}", file=sys.stderr)
        raise typer.Exit(1)
    print(
        f"Added {rows:,} rows. Once the file holds a day, or better a week, train on it: "
        f"emu train {typed(config_path)} {typed(output)}"
    )
