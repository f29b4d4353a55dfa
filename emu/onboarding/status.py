"""A running daemon's state, as it publishes it."""

import json
import threading
from pathlib import Path
from typing import Any, NamedTuple

from emu.config.mqtt import MqttConfig
from emu.daemon.publish.state import VERSION, Topics
from emu.errors import EmuError, typed
from emu.mqtt.link import Link
from emu.mqtt.payload import MAX_BYTES

PATIENCE_S = 4  # beyond the time between two states


class Figure(NamedTuple):
    label: str
    key: str
    form: str
    meaning: str
    always: bool = False  # otherwise it is left out while it is unknown


_FIGURES = [
    Figure("Meter", "meter_w", "{:z.0f} W", "what your supplier sees; below 0 is export", True),
    Figure("Target", "target_w", "{:z.0f} W", "what emu shows the meter in place of the load"),
    Figure("Showing", "unmet_w", "{:z.0f} W", "what the battery fails to hide now"),
    Figure("Covered", "covered_pct", "{:.0f} %", "of today, the time in which nothing showed"),
    Figure("Shown", "shown_wh", "{:.0f} Wh", "the energy that showed today"),
    Figure("Load", "load_w", "{:z.0f} W", "what the house uses"),
    Figure("Solar", "solar_w", "{:z.0f} W", "what the panels make"),
    Figure("Battery", "battery_w", "{:+z.0f} W", "measured; + charges, - discharges", True),
    Figure("Command", "command_w", "{:+z.0f} W", "what emu wants of the battery"),
    Figure("Charge", "soc_pct", "{:.1f} %", "how full the battery is", True),
    Figure("Drift", "drift_pct", "{:+z.1f} %", "how far emu's estimate of that was off in a day"),
    Figure("Loss", "loss_wh", "{:.1f} Wh", "lost in the battery under emu's control, in all"),
    Figure("Import", "import_price", "{:.4g}", "what a kWh from the grid costs now"),
    Figure("Export", "export_price", "{:.4g}", "what a kWh into the grid earns now"),
    Figure("Peak", "month_peak_w", "{:.0f} W", "this month's so far, as your tariff counts it"),
    Figure("Saved", "savings", "{:+z.2f}", "{currency} since {since}, against having no battery"),
    Figure("", "savings_vs_self_consumption", "{:+z.2f}", "against the battery without emu"),
    Figure("Belief", "belief", "{:.0%}", "that an appliance is on, as of up to a minute ago"),
]


class NoState(EmuError):
    """No daemon could be heard."""


def fetch_state(config: MqttConfig, config_path: Path) -> dict[str, Any]:
    """The next state that the daemon publishes."""
    topics, link, arrived = Topics(config.prefix), Link(config), threading.Event()
    heard: dict[str, bytes] = {}

    def hear(topic: str, payload: bytes, retained: bool) -> None:
        heard[topic] = payload[:MAX_BYTES]
        if topic == topics.state and not retained:
            arrived.set()

    link.subscribe(topics.state, hear)
    link.subscribe(topics.availability, hear)
    with link:
        if not link.wait():
            raise NoState(f"{link.cause}. The daemon is heard only through it: check [mqtt].")
        if arrived.wait(config.state_interval_s + PATIENCE_S):
            return _parse(topics.state, heard[topics.state])
    if heard.get(topics.availability) == b"online":
        raise NoState(
            f"The daemon is connected, but nothing comes on {topics.state}. "
            "Check the broker's ACL, and the daemon's log."
        )
    raise NoState(
        f'No daemon is running with the prefix "{config.prefix}" on the broker {link.address}. '
        f"Start one with: emu run {typed(config_path)}"
    )


def describe(state: dict[str, Any]) -> str:
    def shown(value: float | None, form: str) -> str:
        return "unknown" if value is None else form.format(value)

    rows = [
        ("Status", state["status"] + (f" ({state['cause']})" if state["cause"] else "")),
        ("Mode", state["mode"] + (", as a dry run: nothing is sent" if state["dry_run"] else "")),
    ]
    if state.get("overrides"):
        rows.append(("Override", state["overrides"]))
    if state.get("away") or state.get("away_from"):
        start = "now" if state["away"] else f"from {state['away_from']}"
        end = f", until {state['away_until']}" if state["away_until"] else ""
        hidden = shown(state["away_cost_per_day"], "hidden for about {:.2f} a day")
        rows.append(
            (
                "Away",
                f"{start}{end}; {hidden if state['away_means_suffice'] else 'whole days show'}",
            )
        )
    if state["plan"]:
        rows.append(("Plan", state["plan"]))
    currency = state.get("currency") or "in your prices' currency"
    since = state.get("savings_since") or "emu first ran"
    for label, key, form, meaning, always in _FIGURES:
        meaning = meaning.format(currency=currency, since=since)
        if always or state[key] is not None:
            rows.append((label, f"{shown(state[key], form):9} {meaning}"))
    if excluded_w := state.get("excluded_w"):
        watts = f"{excluded_w:.0f} W"
        rows.append(("Excluded", f"{watts:9} a load that the battery leaves alone"))
    if planned := state["plan_soc_pct"]:
        hours = [f"{planned[n - 1]:.0f} % in {n} h" for n in (3, 6, 12, 24) if n <= len(planned)]
        rows.append(("Ahead", f"a charge of {', '.join(hours)}"))
    if state["decoy"] or state["belief"] is not None:
        running = "running" if state["decoy"] else "none"
        rows.append(("Decoy", f"{running:9} a false run, played by charging the battery"))
    rows += [
        (name, shown(each["power_w"], "{:z.0f} W")) for name, each in state["appliances"].items()
    ]
    width = max(len(label) for label, _ in rows)
    text = "\n".join(f"{label:{width}}  {value}" for label, value in rows)
    # It came over the network, and must not drive the terminal.
    return "".join(char if char.isprintable() or char == "\n" else "?" for char in text)


def _parse(topic: str, payload: bytes) -> dict[str, Any]:
    try:
        state: dict[str, Any] = json.loads(payload)
        if state["version"] == VERSION and describe(state):
            return state
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        pass
    raise NoState(
        f"{topic}: does not hold version {VERSION} of emu's state. "
        "Check that nothing else uses this prefix, and that the daemon is the same emu."
    )
