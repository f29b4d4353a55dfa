"""`emu status`."""

from typing import Annotated

import typer

from emu.cli.common import ConfigArgument


def status(
    config_path: ConfigArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print the state as JSON.")] = False,
) -> None:
    """Show what the running daemon is doing. Exits with 1 if none can be heard."""
    import json
    import sys

    from emu.config import load_config
    from emu.onboarding.status import NoState, describe, fetch_state

    try:
        state = fetch_state(load_config(config_path).mqtt, config_path)
    except NoState as reason:
        print(f"emu: {reason}", file=sys.stderr)
        raise typer.Exit(1) from None
    print(json.dumps(state, indent=2) if as_json else describe(state))
