"""The owner's command that sets privacy while emu runs."""

from emu.errors import EmuError
from emu.mqtt.commands import Fields, number, refuse_others
from emu.supervision.supervisor import Supervisor


def set_privacy(supervisor: Supervisor, fields: Fields, _wall_s: float) -> str:
    """Takes {"privacy": 7}, or the bare number."""
    fields = {"privacy" if key == "kind" else key: value for key, value in fields.items()}
    refuse_others(fields, ["privacy"])
    if supervisor.in_use.strategy.privacy is None:
        raise EmuError('privacy: needs kind = "everyday" in [policy]')
    privacy = number(fields, "privacy")
    if privacy is None or not 0 <= privacy <= 10:
        raise EmuError("privacy: give a number from 0, the lowest bill, to 10, the most hidden")
    supervisor.set_privacy(privacy)
    return f"Privacy is {privacy:g}, until you change it here or in the config."
