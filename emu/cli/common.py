"""Arguments and progress that several commands share."""

import functools
import inspect
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo

import typer

from emu.errors import EmuError

if TYPE_CHECKING:
    from emu.config import Config
    from emu.series import History

ConfigArgument = Annotated[
    Path,
    typer.Argument(metavar="CONFIG", help="A config file, or a shipped one's name, as in morning."),
]
ApplianceOption = Annotated[
    list[str] | None,
    typer.Option(
        "--appliance",
        metavar="NAME",
        help="An appliance's column or entity id, in the config's order. Repeat it for each.",
    ),
]
MainsOption = Annotated[
    str | None, typer.Option("--mains", metavar="NAME", help="The mains' column or entity id.")
]


_ONE_FILE = "Put FILE= first for one file alone."


def _history_option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="Reading the history")


@dataclass(frozen=True)
class HistoryFlags:
    """The flags of every command that reads history. Each overrides its key in `[history]`."""

    timezone: Annotated[
        str | None, _history_option("ZONE", "The home's time zone, as in Europe/London.")
    ] = None
    load: Annotated[
        str | None, _history_option("NAME", "The column of all that the household consumed.")
    ] = None
    solar: Annotated[str | None, _history_option("NAME", "The column of solar power.")] = None
    battery: Annotated[
        str | None,
        _history_option("NAME", "The column of an existing battery's power; positive charges."),
    ] = None
    import_price: Annotated[
        str | None, _history_option("NAME", "The column of the price paid per kWh.")
    ] = None
    export_price: Annotated[
        str | None, _history_option("NAME", "The column of the price earned per kWh.")
    ] = None

    export: Annotated[
        str | None, _history_option("NAME", "The column of export, if the mains is import alone.")
    ] = None
    unit: Annotated[
        list[str] | None,
        _history_option("UNIT", f"W, kW, Wh or kWh. {_ONE_FILE} NAME=UNIT is for one column."),
    ] = None
    energy: Annotated[
        list[str] | None, _history_option("KIND", f"counter or per-interval. {_ONE_FILE}")
    ] = None
    stamps: Annotated[
        list[str] | None,
        _history_option("SIDE", f"A time marks its interval's start or end. {_ONE_FILE}"),
    ] = None
    positive: Annotated[
        list[str] | None,
        _history_option("FLOW", f"The mains is positive for import or export. {_ONE_FILE}"),
    ] = None
    price_unit: Annotated[
        list[str] | None,
        _history_option("UNIT", f"Prices: whole, cents or per-MWh. {_ONE_FILE}"),
    ] = None
    date_order: Annotated[
        list[str] | None, _history_option("ORDER", f"day-first or month-first. {_ONE_FILE}")
    ] = None
    decimal_mark: Annotated[
        list[str] | None, _history_option("MARK", f'"." or ",". {_ONE_FILE}')
    ] = None
    time_column: Annotated[
        list[str] | None, _history_option("NAME", f"The column of times. {_ONE_FILE}")
    ] = None
    file_timezone: Annotated[
        list[str] | None,
        _history_option("ZONE", f"The zone of the file's times, if not the home's. {_ONE_FILE}"),
    ] = None
    encoding: Annotated[
        list[str] | None, _history_option("NAME", f"A code page, as in cp1250. {_ONE_FILE}")
    ] = None

    def applied_to(self, config: "Config") -> "Config":
        from emu.config.history import FileSettings

        history = config.history
        changes: dict[str, Any] = {"files": dict(history.files), "units": dict(history.units)}
        if self.timezone is not None:
            zone = _checked("timezone", "timezone", self.timezone)
            config = config.model_copy(update={"timezone": zone})
            changes["timezone"] = history.timezone or zone
        for flag, given in vars(self).items():
            key = flag.removeprefix("file_")
            if isinstance(given, str) and flag != "timezone":
                changes[key] = given
            for text in given if isinstance(given, list | tuple) else []:
                name, _, value = text.rpartition("=")
                value = _checked(flag, key, value)
                if not name:
                    changes[key] = value
                    continue
                own = changes["files"].get(name, FileSettings())
                changes["files"][name] = own.model_copy(update={key: value})
                if key == "unit":  # the name may be a file's or a column's
                    changes["units"][name] = value
        return config.model_copy(update={"history": history.model_copy(update=changes)})


def _checked(flag: str, key: str, value: str) -> str:
    from pydantic import ValidationError

    from emu.config.history import FileSettings

    if key == "unit":
        value = {"w": "W", "kw": "kW", "wh": "Wh", "kwh": "kWh"}.get(value.lower(), value)
    try:
        FileSettings.model_validate({key: value})
    except ValidationError as error:
        why = error.errors()[0]["msg"].removeprefix("Value error, ").replace("Input should", "must")
        raise EmuError(
            f"--{flag.replace('_', '-')}: {why.rstrip('.')}{'' if why[-1] == '?' else '.'}"
        ) from None
    return value


Command = Callable[..., None]


def flag_group(name: str, group: Any) -> Callable[[Command], Command]:
    """Give a command each field of the dataclass `group` as an option, and the whole as `name`."""
    options = [
        inspect.Parameter(
            each.name, inspect.Parameter.KEYWORD_ONLY, default=each.default, annotation=each.type
        )
        for each in fields(group)
    ]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_flags(**arguments: Any) -> None:
            given = group(**{option.name: arguments.pop(option.name) for option in options})
            command(**arguments, **{name: given})

        own = [each for each in inspect.signature(command).parameters.values() if each.name != name]
        vars(with_flags)["__signature__"] = inspect.Signature(own + options)
        with_flags.__annotations__ = {each.name: each.annotation for each in own + options}
        return with_flags

    return decorate


reads_history = flag_group("flags", HistoryFlags)


def _day_option(name: str, help: str) -> Any:
    return typer.Option(name, formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help=help)


FromOption = Annotated[datetime | None, _day_option("--from", "The history's first day to use.")]
ToOption = Annotated[datetime | None, _day_option("--to", "The history's last day to use.")]


def select_days(
    history: "History", zone: ZoneInfo, first: datetime | None, last: datetime | None
) -> "History":
    if first is None and last is None:
        return history
    dates = history.dates(zone)
    first, last = first or datetime.min, last or datetime.max
    kept = [day for day in dates if first.date() <= day <= last.date()]
    if not kept:
        raise EmuError(
            f"--from and --to leave no day of the history, which runs from {dates[0]} to "
            f"{dates[-1]}. Choose days within that."
        )
    return history.on_dates(kept, zone)


def finite(value: float | None) -> float | None:
    """A callback for numeric options, since "nan" passes every range check."""
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("must be a number")
    return value


PolicyOption = Annotated[
    Path | None,
    typer.Option("--policy", metavar="POLICY.npz", help="A table other than the config's."),
]
SocOption = Annotated[
    float | None,
    typer.Option(
        "--soc",
        min=0,
        max=100,
        metavar="PCT",
        callback=finite,
        help="Start each day's window at this charge. Without it the charge carries over.",
    ),
]


def check_output(output: Path, inputs: list[Path]) -> None:
    """Refuse, before any long work, an output that cannot be written or would replace an input."""
    if output.is_dir() or not output.parent.is_dir():
        raise EmuError(f"{output}: cannot be written. Give -o a file in a folder that exists.")
    if output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
        raise EmuError(f"{output}: is also an input, which would be lost. Give -o another name.")


@contextmanager
def progress(what: str) -> Iterator[Callable[[float], None]]:
    """Show progress on standard error. Call the result with the share that is done."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(what, total=1)
            yield lambda share: bar.update(task, completed=share)
        return

    last_s = time.monotonic()

    def log(share: float) -> None:
        nonlocal last_s
        if time.monotonic() - last_s >= 5:
            last_s = time.monotonic()
            print(f"{what}: {share:.0%}", file=sys.stderr, flush=True)

    yield log
