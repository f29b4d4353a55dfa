"""The flags of `emu audit`, in the groups that its help shows."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emu.cli.common import (
    ApplianceOption,
    FromOption,
    MainsOption,
    PolicyOption,
    SocOption,
    ToOption,
    finite,
)
from emu.errors import EmuError

if TYPE_CHECKING:
    from emu.audit.assumptions import Assumptions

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


@dataclass(frozen=True)
class OutputFlags:
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="REPORT.html", help="Also write the report."),
    ] = None
    as_json: JsonOption = False


@dataclass(frozen=True)
class SourceFlags:
    home_assistant: Annotated[
        bool, typer.Option("--home-assistant", help="Fetch the history from the config's.")
    ] = False
    appliance: ApplianceOption = None
    mains: MainsOption = None
    first_day: FromOption = None
    last_day: ToOption = None


@dataclass(frozen=True)
class HomeFlags:
    """The battery and the tariff."""

    capacity_kwh: Annotated[
        float | None, _number(BATTERY, "KWH", 0.05, 1000, "What it holds. With no config, 10.")
    ] = None
    power_kw: Annotated[
        float | None, _number(BATTERY, "KW", 0.05, 100, "Its most power. With no config, 5.")
    ] = None
    efficiency: Annotated[
        float | None, _number(BATTERY, "PCT", 10, 100, "Each way. With no config, 95.")
    ] = None
    reserve: Annotated[
        float | None, _number(BATTERY, "PCT", 0, 95, "The charge that is never used.")
    ] = None
    awake_loss: Annotated[
        float | None, _number(BATTERY, "W", 0, 500, "The inverter's own draw. With no config, 20.")
    ] = None
    price: Annotated[
        float | None, _number(TARIFF, "X", 0, 1e6, "Paid for a kWh. By default 0.30.")
    ] = None
    feed_in_price: Annotated[
        float | None, _number(TARIFF, "X", 0, 1e6, "Earned for a kWh. By default 0.08.")
    ] = None
    off_peak: Annotated[
        list[str] | None,
        _option(TARIFF, "HOURS=X", "Hours at another price, as in 00:30-05:30=0.09. Repeatable."),
    ] = None
    currency: Annotated[str, _option(TARIFF, "NAME", "As in EUR.")] = ""

    def assumptions(self, privacy: float | None) -> "Assumptions":
        from emu.audit.assumptions import Assumptions

        return Assumptions(
            capacity_kwh=self.capacity_kwh,
            power_kw=self.power_kw,
            efficiency_pct=self.efficiency,
            reserve_pct=self.reserve,
            awake_loss_w=self.awake_loss,
            price=self.price,
            feed_in_price=self.feed_in_price,
            off_peak=self.off_peak or [],
            currency=self.currency,
            privacy=privacy,
        )


@dataclass(frozen=True)
class PresenceFlags:
    privacy: Annotated[
        float | None, _number(PRESENCE, "N", 0, 10, "0 gives the lowest bill; 10 hides the most.")
    ] = None
    meter_interval: Annotated[
        int | None, _option(PRESENCE, "S", "How often your supplier reads: 900, 1800 or 3600.")
    ] = None
    picture: Annotated[
        Path | None, _option(PRESENCE, "WEEK.png", "Also draw a typical week, as PNG or SVG.")
    ] = None
    caption: Annotated[str, _option(PRESENCE, "TEXT", "A line under that picture.")] = ""


@dataclass(frozen=True)
class ApplianceFlags:
    policy: PolicyOption = None
    soc: SocOption = None
    lag: Annotated[
        float | None, _number(APPLIANCES, "S", 0, 60, "From a change of load to the answer.")
    ] = None
    plug_interval: Annotated[
        float | None, _number(APPLIANCES, "S", 0, 3600, "The plugs report this often.")
    ] = None
    no_meter: Annotated[
        bool, _option(APPLIANCES, "", "emu cannot read the house's meter.", "--no-meter")
    ] = False
    ramp: Annotated[
        float | None, _number(APPLIANCES, "W/S", 1, 1e6, "How fast the inverter's power changes.")
    ] = None
    dead_band: Annotated[
        float | None, _number(APPLIANCES, "W", 0, 1e4, "The inverter ignores a smaller change.")
    ] = None
    runs: Annotated[
        int | None,
        _number(APPLIANCES, "N", 1, 100, "Replays with other draws; by default 2 to 10."),
    ] = None
    seed: Annotated[int, _option(APPLIANCES, "N", "Of the draws.")] = 0
    reactive: ReactiveOption = None


def refuse_given(group: Any, reason: str, allowed: tuple[str, ...] = ()) -> None:
    """Refuse the first flag of this group that is not at its default."""
    for field in fields(group):
        if field.name not in allowed and getattr(group, field.name) != field.default:
            raise EmuError(f"--{field.name.replace('_', '-')}: {reason}")
