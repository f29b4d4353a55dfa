"""A first config as TOML, with comments that explain it."""

import tomllib
from collections.abc import Iterator
from pathlib import Path

import tomli_w
from pydantic import ValidationError

from emu.config import Config
from emu.config.battery import USUAL_AWAKE_LOSS_W
from emu.config.mistakes import explain_invalid
from emu.errors import EmuError
from emu.onboarding.answers import Answers, Keys, keys_from

# In the order of the file. A section that is not named here comes last.
_SECTIONS = {
    "battery": "Voltage, resistance and losses are usual figures. Put in yours if known.",
    "limits": "No command crosses these, nor the inverter's own limits that emu doctor lists.",
    "policy": "",
    "appliances": "Repeat this for each appliance to hide. docs/mqtt.md explains its source.",
    "excluded_loads": "The battery leaves this load alone. See docs/house.md.",
    "tariff": "Per kWh. For prices by time of day or from the market, see docs/tariffs.md.",
    "solar": "Left empty, solar power is read from the inverter, if it has any.",
    "history": "How to read your files of past readings: see docs/history.md.",
    "mqtt": "The broker, through which emu hears sensors and says what it does.",
    "home_assistant": "See docs/home-assistant.md.",
    "inverter": "docs/devices.md has the settings that each make needs.",
    "meter": "At the grid connection. Left empty, the inverter's own. Or give a profile or source.",
}
_COMMENTS = {
    "battery.capacity_wh": "usable",
    "battery.max_charge_w": "at the inverter's AC side",
    "battery.awake_loss_w": "what the inverter loses by running, beyond its loss asleep",
    "limits.reserve_pct": "emu never discharges below this",
    "limits.max_export_w": "of the whole house; this and its neighbours need a meter",
    "limits.allow_export": "whether the battery's energy may go into the grid",
    "policy.privacy": "from 0, the lowest bill, to 10, which hides the most",
    "policy.register_noise_wh_per_day": "0 if the meter nets import and export",
    "policy.lag_s": "the inverter's delay; emu doctor --test-step measures it",
    "policy.windows": "outside these hours the battery runs as it does without emu",
    "policy.loss_wh_per_day": "what privacy may cost. Unset, emu train picks enough",
    "appliances.on_w": "it counts as on from here",
    "appliances.column": "its column or entity id in your history",
    "history.mains": "the whole house's column or entity id",
    "mqtt.password_file": "holds the password alone",
    "inverter.revert_s": "where it has a watchdog, it drops emu's command after this much silence",
    "inverter.ac_rating_w": "the most that it puts out, sun and battery together",
    "meter.unit": "200 on a Fronius GEN24, 240 on a Datamanager",
    "inverter.accept_no_fallback": "if emu crashes, its last command stays in force",
    "inverter.accept_flash_wear": "its set point may be in flash memory, which commands wear out",
}
# Written as comments, where the answers have not set them.
_EXAMPLES: dict[str, Keys] = {
    "battery": {"awake_loss_w": USUAL_AWAKE_LOSS_W},
    "limits": {"max_import_w": 9000, "max_export_w": 5000, "allow_export": False},
    "appliances": {"column": "kettle_w"},
    "tariff": {"currency": "EUR", "import_price": 0.30, "export_price": 0.08},
    "history": {"mains": "mains_w"},
    "mqtt": {"username": "emu", "password_file": "mqtt-password", "tls": True},
    "inverter": {"unit": 1},
}
_POLICY_EXAMPLES: dict[str, Keys] = {
    "everyday": {"register_noise_wh_per_day": 0},
    "decoy": {"windows": ["06:00-09:00"], "loss_wh_per_day": 40},
}


def draft(answers: Answers, path: Path) -> str:
    """The text of a config for `path`. Raises unless it would load."""
    try:
        text = "\n".join(_lines(keys_from(answers, path), path.name))
        Config.model_validate(
            tomllib.loads(text.encode().decode()), context={"folder": path.parent}
        )
    except ValidationError as error:
        # Without the text there are no line numbers, which would be those of an unwritten file.
        raise EmuError(explain_invalid(path, "", error).replace(f"{path}: ", "")) from None
    except (tomllib.TOMLDecodeError, UnicodeError):
        raise EmuError("An answer has a character that a config cannot hold.") from None
    return text


def _lines(keys: Keys, name: str) -> Iterator[str]:
    policy = keys["policy"]["kind"]
    examples = _EXAMPLES | {"policy": _POLICY_EXAMPLES.get(policy, {})}
    yield "# emu's config. Every key is in docs/config.md. Paths start from this file's folder."
    if policy != "everyday":
        yield f"# After a change to [battery], [policy] or [[appliances]]: emu train {name} HISTORY"
    yield from (_entry("", key, keys[key]) for key in ("version", "timezone"))
    for section in {**_SECTIONS, **keys}:
        content = keys.get(section)
        if not isinstance(content, list | dict):
            continue
        for table in content if isinstance(content, list) else [content]:
            yield ""
            yield from [f"# {_SECTIONS[section]}"] if _SECTIONS.get(section) else []
            header = f"[[{section}]]" if isinstance(content, list) else f"[{section}]"
            yield from _table(header, section, table, examples.get(section, {}))
    yield ""


def _table(header: str, name: str, table: Keys, examples: Keys) -> Iterator[str]:
    inner = {
        key: value for key, value in table.items() if isinstance(value, dict) or key == "periods"
    }
    yield header
    yield from (_entry(name, key, value) for key, value in table.items() if key not in inner)
    yield from (
        f"# {_entry(name, key, value)}" for key, value in examples.items() if key not in table
    )
    for key, value in inner.items():
        header = f"[{name}.{key}]" if isinstance(value, dict) else f"[[{name}.{key}]]"
        for each in [value] if isinstance(value, dict) else value:
            yield from _table(header, f"{name}.{key}", each, {})


def _entry(section: str, key: str, value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    line = tomli_w.dumps({key: value}, indent=0).replace(",\n]", "]").replace("\n", "")
    comment = _COMMENTS.get(f"{section}.{key}")
    return f"{line} # {comment}" if comment else line
