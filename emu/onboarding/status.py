"""A running daemon's state, as it publishes it."""

import json
import threading
from typing import Any

from emu.config.mqtt import MqttConfig
from emu.daemon.state import VERSION, Topics
from emu.errors import EmuError
from emu.mqtt.link import Link
from emu.mqtt.payload import MAX_BYTES

PATIENCE_S = 4  # beyond the time between two states

_FIGURES = [
    ("Meter", "meter_w", "{:.0f} W"),
    ("Target", "target_w", "{:.0f} W"),
    ("Battery", "battery_w", "{:+.0f} W"),
    ("Command", "command_w", "{:+.0f} W"),
    ("Charge", "soc_pct", "{:.1f} %"),
    ("Drift", "drift_pct", "{:+.1f} %"),
    ("Loss", "loss_wh", "{:.1f} Wh"),
    ("Belief", "belief", "{:.0%} on"),
]


class NoState(EmuError):
    """No daemon could be heard."""


def fetch_state(config: MqttConfig) -> dict[str, Any]:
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
        "Start one with emu run."
    )


def describe(state: dict[str, Any]) -> str:
    def shown(value: float | None, form: str) -> str:
        return "unknown" if value is None else form.format(value)

    rows = [
        ("Status", state["status"] + (f" ({state['cause']})" if state["cause"] else "")),
        ("Mode", state["mode"] + (", as a dry run: nothing is sent" if state["dry_run"] else "")),
        *((label, shown(state[key], form)) for label, key, form in _FIGURES),
        ("Decoy", "running" if state["decoy"] else "none"),
        *((name, shown(each["power_w"], "{:.0f} W")) for name, each in state["appliances"].items()),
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
