"""The sensors that the owner has named in the Energy dashboard."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from emu.homeassistant.client import Client, HomeAssistantError, Refused

Price = str | float | None  # an entity's id, or a fixed price per kWh
Capacity = str | float | None  # an entity's id, or kWh


class Flow(NamedTuple):
    """The grid, the solar panels or the batteries."""

    supplied: list[str]  # the counters of energy that it gives the house
    taken: list[str]  # and of energy that it takes
    power: list[str]  # sensors that are positive while it supplies


class EnergyDashboard(NamedTuple):
    grid: Flow
    solar: Flow
    battery: Flow
    import_prices: list[Price]  # one for each of the grid's counters
    export_prices: list[Price]
    state_of_charge: list[str]
    capacities: list[Capacity]  # one for each battery


def fetch_dashboard(client: Client) -> EnergyDashboard:
    try:
        dashboard = read_dashboard(client.call("energy/get_prefs"))
    except Refused:
        dashboard = read_dashboard({})
    if not (dashboard.grid.supplied or dashboard.grid.power):
        raise HomeAssistantError(
            f"{client.place}: its Energy dashboard names no grid meter. "
            "Add yours under Settings, Dashboards, Energy. If it is there, update Home Assistant: "
            "emu reads the dashboard of 2026.3 and later."
        )
    return dashboard


def read_dashboard(preferences: Mapping[str, Any]) -> EnergyDashboard:
    def sources(kind: str) -> list[Mapping[str, Any]]:
        return [each for each in preferences.get("energy_sources", []) if each["type"] == kind]

    grids, solars, batteries = sources("grid"), sources("solar"), sources("battery")
    return EnergyDashboard(
        grid=Flow(
            _named(grids, "stat_energy_from"),
            _named(grids, "stat_energy_to"),
            _named(grids, "stat_rate"),
        ),
        solar=Flow(_named(solars, "stat_energy_from"), [], _named(solars, "stat_rate")),
        battery=Flow(
            _total_or_parts(batteries, "from", "stat_energy_to_home", "stat_energy_to_grid"),
            _total_or_parts(batteries, "to", "stat_energy_from_grid", "stat_energy_from_solar"),
            _named(batteries, "stat_rate"),
        ),
        import_prices=[_price(each, "") for each in grids if each.get("stat_energy_from")],
        export_prices=[_price(each, "_export") for each in grids if each.get("stat_energy_to")],
        state_of_charge=_named(batteries, "stat_soc"),
        capacities=[each.get("entity_capacity") or each.get("capacity") for each in batteries],
    )


def _named(sources: list[Mapping[str, Any]], *keys: str) -> list[str]:
    return list(dict.fromkeys(each[key] for each in sources for key in keys if each.get(key)))


def _total_or_parts(batteries: list[Mapping[str, Any]], way: str, *parts: str) -> list[str]:
    return [
        name
        for each in batteries
        for name in _named([each], f"stat_energy_{way}") or _named([each], *parts)
    ]


def _price(source: Mapping[str, Any], suffix: str) -> Price:
    entity: Price = source.get(f"entity_energy_price{suffix}")
    return entity or source.get(f"number_energy_price{suffix}")
