"""What the commands that talk to the running daemon share."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from emu.errors import EmuError

if TYPE_CHECKING:
    from emu.config import Config

FromOption = Annotated[
    str | None,
    typer.Option(
        "--from", metavar="TIME", help='As in 17:00, "friday 8am" or 2027-01-15. By default now.'
    ),
]
ToOption = Annotated[
    str | None,
    typer.Option("--to", metavar="TIME", help="The same, or how long it lasts, as in 2h or 3d."),
]


def tell_daemon(config: "Config", name: str, fields: dict[str, object]) -> None:
    """Print its answer. Exits with 2 if it refuses, and with 1 if none can be reached."""
    from emu.mqtt.commands import NoAnswer, send

    try:
        answer = send(config.mqtt, name, fields)
    except NoAnswer as reason:
        print(f"emu: {reason}", file=sys.stderr)
        raise typer.Exit(1) from None
    if not answer.taken:
        raise EmuError(f"{answer.message}. Nothing has changed.")
    print(answer.message)
