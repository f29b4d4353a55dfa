"""`emu init`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from emu.errors import EmuError


def _flag(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False)


def init(
    context: typer.Context,
    path: Annotated[Path, typer.Argument(metavar="CONFIG", help="The file to write.")] = Path(
        "emu.toml"
    ),
    policy: Annotated[
        str | None, _flag("NAME", "everyday; or decoy, which any flag for a plug implies.")
    ] = None,
    home_assistant: Annotated[
        str | None, _flag("URL", "Fill in what its Energy dashboard knows.")
    ] = None,
    token_file: Annotated[
        str, typer.Option(metavar="FILE", help="Home Assistant's, from the config's folder.")
    ] = "home-assistant-token",
    timezone: Annotated[str | None, _flag("ZONE", "By default, this computer's.")] = None,
    capacity_wh: Annotated[str | None, _flag("WH", "Usable, as in 10000 or 10kWh.")] = None,
    power_w: Annotated[str | None, _flag("W", "Its rating each way, as in 5kW.")] = None,
    reserve_pct: Annotated[str | None, _flag("PCT", "Never go below this; 10.")] = None,
    profile: Annotated[str | None, _flag("NAME", "The inverter's; sunspec.")] = None,
    inverter: Annotated[
        str | None, _flag("HOST[:PORT]", "Or a serial port. By default, emu sim.")
    ] = None,
    accept_no_fallback: Annotated[
        bool,
        typer.Option("--accept-no-fallback", help="Drive a make that a crash would leave running."),
    ] = False,
    accept_flash_wear: Annotated[
        bool,
        typer.Option("--accept-flash-wear", help="Drive a make whose set point may be in flash."),
    ] = False,
    ac_rating_w: Annotated[str | None, _flag("W", "A hybrid's, for sun and battery.")] = None,
    max_import_w: Annotated[str | None, _flag("W", "The house's limit, as in 3x25A.")] = None,
    max_export_w: Annotated[str | None, _flag("W", "The limit on feed-in.")] = None,
    allow_export: Annotated[
        bool | None, typer.Option(help="Let the battery feed the grid; yes.", show_default=False)
    ] = None,
    meter: Annotated[bool, typer.Option(help="Read the inverter's own meter.")] = True,
    meter_topic: Annotated[str | None, _flag("TOPIC", "Or a meter's watts on MQTT.")] = None,
    solar_topic: Annotated[str | None, _flag("TOPIC", "Watts of other solar panels.")] = None,
    currency: Annotated[str | None, _flag("CODE", "Of the prices, as in EUR.")] = None,
    import_price: Annotated[str | None, _flag("PRICE", "Of a kWh bought; 0.30.")] = None,
    export_price: Annotated[str | None, _flag("PRICE", "Of a kWh sold; 0.08.")] = None,
    price_periods: Annotated[
        str | None, _flag("TEXT", "Other prices by time: '22:00-06:00 0.20; sat-sun 0.25'.")
    ] = None,
    price_topic: Annotated[str | None, _flag("TOPIC", "Or changing import prices.")] = None,
    privacy: Annotated[str | None, _flag("N", "0 saves most, 10 hides most; 5.")] = None,
    car: Annotated[str | None, _flag("SOURCE", "evcc, or the topic of a wallbox's watts.")] = None,
    peak_fee: Annotated[
        str | None, _flag("TEXT", "Monthly, per kW of the peak; or tiers: '2 kW 83; 5 kW 147'.")
    ] = None,
    peak_interval_s: Annotated[str | None, _flag("TIME", "Of that peak, as in 15min; 1h.")] = None,
    peak_days: Annotated[str | None, _flag("N", "Days whose peaks are averaged; 1.")] = None,
    broker: Annotated[str | None, _flag("HOST[:PORT]", "The MQTT broker; 127.0.0.1.")] = None,
    username: Annotated[str | None, _flag("NAME", "emu's, on the broker.")] = None,
    password_file: Annotated[str | None, _flag("FILE", "From the config's folder.")] = None,
    appliance: Annotated[str | None, _flag("NAME", "What to hide; kettle.")] = None,
    preset: Annotated[str | None, _flag("NAME", "Its plug, as in tasmota; plain.")] = None,
    device: Annotated[str | None, _flag("NAME", "The plug's name, for the preset.")] = None,
    topic: Annotated[str | None, _flag("TOPIC", "Or its topic; home/NAME/power.")] = None,
    column: Annotated[str | None, _flag("NAME", "Its column or entity id in history.")] = None,
    mains: Annotated[str | None, _flag("NAME", "The whole house's, in history.")] = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Ask nothing: take defaults.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
) -> None:
    """Write a commented config. In a terminal, it asks for what the flags leave open."""
    import os
    import sys
    from dataclasses import fields

    from emu.files import replacing
    from emu.onboarding.answers import Answers
    from emu.onboarding.draft import draft
    from emu.onboarding.init import check_together, from_flags, next_steps, with_proposal
    from emu.onboarding.interview import interview
    from emu.onboarding.questions import parsed_flags

    def keep_existing() -> None:
        if os.path.lexists(path) and not force:
            raise EmuError(
                f"{path}: exists already. Name another file, or replace it with --force."
            )

    keep_existing()
    flags = {each.name: context.params.get(each.name) for each in fields(Answers)}
    flags["accept_no_fallback"] = accept_no_fallback or None
    flags["accept_flash_wear"] = accept_flash_wear or None
    given = parsed_flags({key: value for key, value in flags.items() if value is not None})
    notes: list[str] = []
    if home_assistant:
        given, notes = with_proposal(given, home_assistant, token_file, path)
    if sys.stdin.isatty() and not yes:
        answers = interview(given, path)
        keep_existing()
    else:
        answers = from_flags(given, path)
    check_together(answers, given, path)
    text = draft(answers, path)
    with replacing(path) as file:
        file.write(text.encode())
    print("\n".join(next_steps(answers, path, notes)))
