"""Which folder holds a daemon's state, and how to find it again when the config has changed.

A folder's label names the config and the battery that last used it. Either is enough to find it.
"""

import os
import re
import zlib
from contextlib import suppress
from itertools import count
from pathlib import Path

from emu.config.devices import InverterConfig
from emu.config.root import InverterSetup
from emu.config.section import Section
from emu.daemon.store import StorageError, save
from emu.daemon.versioned_json import read_record
from emu.devices.connect import address_only

SERVICE_CONFIGS, SERVICE_STATE = Path("/etc/emu"), Path("/var/lib/emu")
LABEL = "label.json"


class _Label(Section):
    config_path: Path
    battery: str


def absolute(path: Path) -> Path:
    """Links are not followed, since a config's may lead elsewhere after each change."""
    return Path(os.path.abspath(path))  # noqa: PTH100


def file_name(*parts: object) -> str:
    text = "-".join(str(part) for part in parts if part is not None)
    return re.sub(r"[^\w.]+", "-", text).strip("-").lower()[-200:]


def battery_name(inverter: InverterConfig) -> str:
    """The same whether the config spells out the usual port and unit or not."""
    address = address_only(inverter)
    return file_name(address.host or address.serial_port, address.port, address.unit)


def state_folder(config: InverterSetup, inverter: InverterConfig) -> Path:
    given = config.daemon.state_dir or _service_folder(config.path)
    base, name = given or _users_folder(), battery_name(inverter)
    labels = {each: _label(each) for each in with_subfolders(base) if not _is_link(each, base)}
    for key, ours in (("battery", name), ("config_path", absolute(config.path))):
        for folder, label in labels.items():
            if label and getattr(label, key) == ours:
                return folder
    if given:
        label = labels[base]
        if label is None or not os.path.lexists(label.config_path):
            return base
    else:
        for folder in (base / each for each in _names_in_0_1(inverter)):
            if folder in labels and labels[folder] is None:
                return folder
    names = (file_name(name, number or None) for number in count())
    return next(base / each for each in names if labels.get(base / each) is None)


def label_folder(folder: Path, config: InverterSetup, battery: str) -> None:
    label = _Label(config_path=absolute(config.path), battery=battery)
    if _label(folder) != label:
        with suppress(StorageError):  # saving the state reports that
            save(folder / LABEL, label)


def folders_of(config_path: Path) -> list[Path]:
    """Where a daemon with this config has kept its state, found without reading the config."""
    service, config_path = _service_folder(config_path), absolute(config_path)
    found = [
        folder
        for folder in with_subfolders(service or _users_folder())
        if (label := _label(folder)) and label.config_path == config_path
    ]
    return found or ([service] if service else [])


def signpost(folder: Path, config: InverterSetup, up: bool) -> None:
    """Keep a link to a `state_dir` in the usual place, for when the config cannot be read."""
    usual = _service_folder(config.path) or _users_folder()
    target = absolute(folder)
    if target.is_relative_to(absolute(usual)):
        return
    link = usual / f"elsewhere-{zlib.crc32(os.fsencode(target)):08x}"
    with suppress(OSError):
        for each in usual.glob("elsewhere-*"):
            if each == link or not each.exists():
                each.unlink()
        if up:
            usual.mkdir(mode=0o700, parents=True, exist_ok=True)
            link.symlink_to(target)


def with_subfolders(base: Path) -> list[Path]:
    try:
        return [base, *sorted(each for each in base.iterdir() if os.path.isdir(each))]  # noqa: PTH112
    except OSError:
        return [base]


def _is_link(folder: Path, base: Path) -> bool:
    return folder != base and folder.name.startswith("elsewhere-")


def _label(folder: Path) -> _Label | None:
    path = folder / LABEL
    return read_record(path, _Label, set_aside=False) if os.path.lexists(path) else None


def _service_folder(config_path: Path) -> Path | None:
    if folders := os.environ.get("STATE_DIRECTORY"):
        return Path(folders.split(":")[0])
    # As for `sudo emu release`.
    return SERVICE_STATE if absolute(config_path).parent == SERVICE_CONFIGS else None


def _users_folder() -> Path:
    base = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    return Path(base, "emu")


def _names_in_0_1(inverter: InverterConfig) -> list[str]:
    """It left no label, and named the folder by as much of the address as the config gave."""
    address, place = address_only(inverter), inverter.host or inverter.serial_port
    usual = address_only(inverter.model_copy(update={"port": None, "unit": None}))
    ports = [inverter.port, address.port, *([None] if address.port == usual.port else [])]
    units = [inverter.unit, address.unit, *([None] if address.unit == usual.unit else [])]
    return [file_name(place, port, unit) for port in ports for unit in units]
