"""`emu audit`: its flags, and the choice between the presence audit and the appliance audit."""

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emu.cli.audit_run import run_appliances, run_presence, stored_table
from emu.cli.common import (
    ApplianceOption,
    FromOption,
    HistoryFlags,
    MainsOption,
    PolicyOption,
    SocOption,
    ToOption,
    check_output,
    finite,
    reads_history,
    select_days,
)
from emu.errors import EmuError

if TYPE_CHECKING:
    from emu.config import Config
    from emu.series import History

ReactiveOption = Annotated[
    str | None,
    typer.Option(
        "--reactive",
        metavar="NAME",
        help="The column or entity id of the mains' reactive power, for the attackers to use.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")]
BATTERY, TARIFF = "Your battery", "Your tariff"
PRESENCE, APPLIANCES = "The presence audit", "The appliance audit (a decoy or paper config)"


def _option(panel: str, metavar: str, help: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel=panel, **more)


def _number(panel: str, metavar: str, least: float, most: float, help: str) -> Any:
    return _option(panel, metavar, help, min=least, max=most, callback=finite)


@reads_history
def audit(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[CONFIG] FILE...",
            help="Your supplier's download or other history, after a config if you have one.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="REPORT.html", help="Also write the report."),
    ] = None,
    as_json: JsonOption = False,
    home_assistant: Annotated[
        bool, typer.Option("--home-assistant", help="Fetch the history from the config's.")
    ] = False,
    capacity_kwh: Annotated[
        float | None, _number(BATTERY, "KWH", 0.05, 1000, "What it holds. With no config, 10.")
    ] = None,
    power_kw: Annotated[
        float | None, _number(BATTERY, "KW", 0.05, 100, "Its most power. With no config, 5.")
    ] = None,
    efficiency: Annotated[
        float | None, _number(BATTERY, "PCT", 10, 100, "Each way. With no config, 95.")
    ] = None,
    reserve: Annotated[
        float | None, _number(BATTERY, "PCT", 0, 95, "The charge that is never used.")
    ] = None,
    awake_loss: Annotated[
        float | None, _number(BATTERY, "W", 0, 500, "The inverter's own draw. With no config, 20.")
    ] = None,
    price: Annotated[
        float | None, _number(TARIFF, "X", 0, 1e6, "Paid for a kWh. By default 0.30.")
    ] = None,
    feed_in_price: Annotated[
        float | None, _number(TARIFF, "X", 0, 1e6, "Earned for a kWh. By default 0.08.")
    ] = None,
    off_peak: Annotated[
        list[str] | None,
        _option(TARIFF, "HOURS=X", "Hours at another price, as in 00:30-05:30=0.09. Repeatable."),
    ] = None,
    currency: Annotated[str, _option(TARIFF, "NAME", "As in EUR.")] = "",
    privacy: Annotated[
        float | None, _number(PRESENCE, "N", 0, 10, "0 gives the lowest bill; 10 hides the most.")
    ] = None,
    meter_interval: Annotated[
        int | None, _option(PRESENCE, "S", "How often your supplier reads: 900, 1800 or 3600.")
    ] = None,
    picture: Annotated[
        Path | None, _option(PRESENCE, "WEEK.png", "Also draw a typical week, as PNG or SVG.")
    ] = None,
    caption: Annotated[str, _option(PRESENCE, "TEXT", "A line under that picture.")] = "",
    policy: PolicyOption = None,
    soc: SocOption = None,
    lag: Annotated[
        float | None, _number(APPLIANCES, "S", 0, 60, "From a change of load to the answer.")
    ] = None,
    plug_interval: Annotated[
        float | None, _number(APPLIANCES, "S", 0, 3600, "The plugs report this often.")
    ] = None,
    no_meter: Annotated[
        bool, _option(APPLIANCES, "", "emu cannot read the house's meter.", "--no-meter")
    ] = False,
    ramp: Annotated[
        float | None, _number(APPLIANCES, "W/S", 1, 1e6, "How fast the inverter's power changes.")
    ] = None,
    dead_band: Annotated[
        float | None, _number(APPLIANCES, "W", 0, 1e4, "The inverter ignores a smaller change.")
    ] = None,
    runs: Annotated[
        int | None,
        _number(APPLIANCES, "N", 1, 100, "Replays with other draws; by default 2 to 10."),
    ] = None,
    seed: Annotated[int, _option(APPLIANCES, "N", "Of the draws.")] = 0,
    appliance: ApplianceOption = None,
    mains: MainsOption = None,
    reactive: ReactiveOption = None,
    first_day: FromOption = None,
    last_day: ToOption = None,
    *,
    flags: HistoryFlags,
) -> None:
    """Show what your meter gives away, how much emu would hide, and what that costs."""
    from emu.audit.extra import require_extra

    require_extra("emu audit")

    from emu.audit.assumptions import Assumptions, usual_config
    from emu.config import load_config
    from emu.history.home_zone import home_zone

    files = list(paths or [])
    config_path = files.pop(0) if files and _is_config(files[0], len(files)) else None
    if bool(files) == home_assistant or (home_assistant and not config_path):
        raise EmuError(
            "give either files of readings, as in: emu audit download.csv -o report.html, or a "
            "config with [home_assistant], as in: emu audit emu.toml --home-assistant"
        )
    _refuse_numbers_as_columns(flags)
    battery = (capacity_kwh, power_kw, efficiency, reserve, awake_loss)
    assumptions = Assumptions(*battery, price, feed_in_price, off_peak or [], currency, privacy)
    if config_path:
        written = load_config(config_path)
    else:
        written = usual_config("UTC" if flags.timezone else home_zone(files))
    config = assumptions.applied_to(flags.applied_to(written))
    currency = currency or config.tariff.currency or ""
    for path in filter(None, (output, picture)):
        check_output(path, [config.path, *files])

    def read(config: "Config") -> "History":
        history = _read(config, files, appliance, mains)
        history = select_days(history, config.zone, first_day, last_day)
        return assumptions.without_replaced_prices(history)

    if config.policy.learns_as_it_runs:
        unused = {"policy": policy, "soc": soc, "lag": lag, "plug-interval": plug_interval}
        unused |= {"ramp": ramp, "dead-band": dead_band, "runs": runs}
        _refuse(
            "is for the appliance audit. Leave it out, or give a config such as morning first.",
            unused | {"no-meter": no_meter or None, "reactive": reactive},
        )
        if picture and picture.suffix.lower() not in (".png", ".svg"):
            raise EmuError("--picture: give a name that ends in .png or .svg.")
        run_presence(
            config, read(config), meter_interval, currency, output, as_json, picture, caption
        )
        return

    from emu.audit.appliances.audit import Options
    from emu.audit.appliances.findings import Hardware
    from emu.history.read import read_history

    _refuse(
        "is for the presence audit. Leave out either it or the config.",
        {"meter-interval": meter_interval, "picture": picture, "privacy": privacy}
        | {"feed-in-price": feed_in_price, "off-peak": off_peak or None},
    )
    if no_meter and config.needs_meter:
        raise EmuError(
            f"{config.path}: limits on import or export, and hiding the whole house, need the "
            "meter. Leave out --no-meter."
        )
    if reactive and not files:
        raise EmuError("--reactive: needs files. Leave it out with --home-assistant.")
    config = config.with_columns(appliance)
    table_fits = (config.appliances, config.battery.build(), config.limits) == (
        (written.appliances, written.battery.build(), written.limits)
    )
    table = stored_table(config, policy, table_fits, output)
    history = read(config)
    reactive_var = read_history(config, files, appliance, reactive) if reactive else None
    hardware = Hardware(plug_interval or 0, not no_meter, ramp, dead_band or 0)
    options = Options(soc, lag, runs, seed, config.tariff.default_prices[0], currency, hardware)
    run_appliances(config, table, history, reactive_var, options, output, as_json)


def _is_config(path: Path, paths: int) -> bool:
    """By its name, or else by what it holds."""
    from emu.config.encoding import evident_encoding
    from emu.shipped import shipped_names

    if path.suffix.lower() == ".toml":
        return True
    if not path.is_file():  # a shipped one's name, a misspelling of one, or a pipe
        return str(path) in shipped_names() or (paths > 1 and not path.suffix)
    try:
        with path.open("rb") as file:
            start = file.read(65536)
    except OSError:
        return False
    text = start.decode(evident_encoding(start) or "utf-8", "replace")
    return bool(re.search(r"(^|[\r\n])[ \t]*(\[battery\]|timezone[ \t]*=)", text))


def _refuse(reason: str, flags: dict[str, object]) -> None:
    for name, value in flags.items():
        if value is not None:
            raise EmuError(f"--{name}: {reason}")


def _refuse_numbers_as_columns(flags: HistoryFlags) -> None:
    for name, column, meant in (
        ("battery", flags.battery, "capacity-kwh"),
        ("import-price", flags.import_price, "price"),
        ("export-price", flags.export_price, "feed-in-price"),
    ):
        if column and re.fullmatch(r"[\d.]+", column):
            raise EmuError(f"--{name}: names a column. For a number, give --{meant} {column}.")


def _read(
    config: "Config", files: list[Path], appliances: list[str] | None, mains: str | None
) -> "History":
    from emu.cli.reading import describe, read_for

    if files:
        return read_for(config, files, appliances, mains)

    from emu.homeassistant.history import fetch_history

    history = fetch_history(config)
    print(*describe(config, history), sep="\n", file=sys.stderr)
    return history
