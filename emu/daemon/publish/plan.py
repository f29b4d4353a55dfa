"""The plan for the next day, as dashboards get it."""

import json
from collections.abc import Sequence
from datetime import UTC, datetime

from emu.clamp import clamp
from emu.config.mqtt import MqttConfig
from emu.control.strategy import PlannedSlot
from emu.daemon.publish.state import VERSION

MOST_SLOTS = 96
PLAN_BYTES = 64 + MOST_SLOTS * 208  # room for the longest figures


def beats_per_plan(mqtt: MqttConfig) -> int:
    """The plan goes out with every tenth state, and at least once a minute."""
    return int(clamp(60 // mqtt.state_interval_s, 1, 10))


def encode_plan(planned: Sequence[PlannedSlot]) -> bytes:
    """Padded like the state, so that its length does not even tell whether there is a plan."""
    slots = [
        {
            "start": datetime.fromtimestamp(slot.start_s, UTC).isoformat(timespec="seconds"),
            "action": slot.action,
            "target_w": round(slot.grid_w),
            "soc_pct": round(slot.soc_pct),
            "load_w": round(slot.load_w),
            "solar_w": round(slot.solar_w),
            "import_price": round(slot.import_price, 4),
            "export_price": round(slot.export_price, 4),
        }
        for slot in planned[:MOST_SLOTS]
    ]
    plan = {"version": VERSION, "slot_s": planned[0].length_s if planned else None, "slots": slots}
    return json.dumps(plan, separators=(",", ":")).encode().ljust(PLAN_BYTES)
