"""Saving and loading a policy table, and whether it fits a config."""

import io
import json
import logging
import zipfile
from pathlib import Path

import numpy as np

from emu.config import Config
from emu.errors import EmuError, typed
from emu.files import replacing
from emu.policy.interface import package_of
from emu.policy.table import FORMAT_VERSION, MAX_UNPACKED_BYTES, Arrays, Header, PolicyTable
from emu.schedule import parse_windows
from emu.shipped import is_shipped, shipped_file

log = logging.getLogger(__name__)


def save_table(table: PolicyTable, path: Path) -> None:
    header = np.frombuffer(table.header.model_dump_json().encode(), dtype=np.uint8)
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in {"header": header, **table.arrays}.items():
            packed = io.BytesIO()
            np.lib.format.write_array(packed, array, allow_pickle=False)
            # Without a date, the same table is the same bytes.
            archive.writestr(
                zipfile.ZipInfo(f"{name}.npy"), packed.getvalue(), zipfile.ZIP_DEFLATED
            )


def load_table(path: Path, cure: str = "Make it anew with emu train.") -> PolicyTable:
    try:
        with path.open("rb") as file:
            try:
                return _read(file, path, cure)
            except EmuError:
                raise
            except Exception as error:  # damaged bytes can fail in any way inside zip and NumPy
                reason = (str(error) or type(error).__name__).splitlines()[0][:200]
                raise EmuError(
                    f"{path}: is damaged, or is no policy table ({reason}). {cure}"
                ) from error
    except OSError as error:
        if isinstance(error, PermissionError):
            cure = (
                "A table is private to the user who made it. For the service, copy it with: "
                f"sudo install -m 640 -g emu TABLE /etc/emu/{path.name}"
            )
        raise EmuError(
            f"{path}: the policy table cannot be read ({error.strerror}). {cure}"
        ) from error


def table_path(config: Config) -> Path:
    """`policy.table`, which may name a shipped table; else the config's own name with .npz."""
    path = config.policy.table
    if path is None:
        return config.path.with_suffix(".npz")
    return path if path.is_file() else shipped_file(path.name, ".npz") or path


def writable_table_path(config: Config) -> Path:
    """Where `emu train` writes by default. It never replaces a shipped table unasked."""
    used = table_path(config)
    if not is_shipped(used):
        return used
    return Path(used.name) if is_shipped(config.path) else config.path.with_suffix(".npz")


def how_to_use(config: Config, path: Path) -> str:
    """What it takes for the config to use the table at `path`; nothing if it does already."""
    path, folder = path.resolve(), config.path.resolve().parent
    if path == table_path(config).resolve():
        return ""
    if is_shipped(config.path):
        return (
            f"To use it, copy {config.path} to {path.with_suffix('.toml')}, "
            "and give that as the config."
        )
    name = json.dumps(str(path.relative_to(folder) if path.is_relative_to(folder) else path))
    return f"To use it, set table = {name} under [policy] in {config.path}."


def table_for(config: Config, path: Path | None = None) -> PolicyTable:
    """The table at `path`, or else the config's own, if it was solved for this config."""
    path = path or table_path(config)
    table = load_table(path, _cure(config, path, needs_history=config.model is None))
    if reason := misfit(table.header, config) or _other_battery(table.header, config):
        model_holds = path == table_path(config) and not misfit(table.header, config)
        cure = _cure(config, path, needs_history=config.model is None and not model_holds)
        raise EmuError(f"{path}: does not fit {config.path}: {reason}. {cure}")
    for key in {"kind", "loss_wh_per_day"} & config.policy.model_fields_set:
        solved, asked = getattr(table.header.policy, key), getattr(config.policy, key)
        if solved != asked:
            log.warning(
                "%s was solved for policy.%s = %s, which holds until you run emu train; %s says %s",
                *(path, key, "its default" if solved is None else solved, config.path, asked),
            )
    return table


def _cure(config: Config, path: Path, needs_history: bool) -> str:
    """How to get a good table in place of the one at `path`."""
    command = f"emu train {typed(config.path)} {'HISTORY...' if needs_history else '[HISTORY...]'}"
    if path != table_path(config):  # given by a flag, and it may be any file, so do not replace it
        return f"Check --policy, or make a table with: {command} -o NEW.npz"
    if not is_shipped(path):
        return f"Check policy.table, or make the table with: {command}"
    own = writable_table_path(config)
    return f"Make one of your own with: {command} -o {typed(own)}\n{how_to_use(config, own)}"


def _other_battery(header: Header, config: Config) -> str | None:
    # No table rests on these two.
    same = {key: getattr(config.battery, key) for key in ("initial_soc_pct", "awake_loss_w")}
    solved, asked = header.battery.model_copy(update=same), config.battery
    if solved.build() == asked.build():
        return None
    key, then, now = next((k, v, getattr(asked, k)) for k, v in solved if v != getattr(asked, k))
    return (
        f"it was solved for another battery, with battery.{key} "
        f"{'unset' if then is None else then}, not {'unset' if now is None else now}"
    )


def misfit(header: Header, config: Config) -> str | None:
    """Why the table's model of the household is not the one that the config needs."""
    solved, asked = header.policy, config.policy
    if solved.slot_s != asked.slot_s:
        return f"it was solved for another slot length, policy.slot_s {solved.slot_s}"
    if parse_windows(solved.windows, solved.slot_s) != parse_windows(asked.windows, asked.slot_s):
        return f"it was solved for other hours, policy.windows {json.dumps(solved.windows)}"
    if solved.protect != asked.protect:
        return f'it was solved for policy.protect "{solved.protect}"'
    if solved.protect == "appliances" and len(header.protected) != len(config.appliances):
        return f"it was solved for the appliances {', '.join(p.name for p in header.protected)}"
    return None


def _read(file: io.BufferedReader, path: Path, cure: str) -> PolicyTable:
    with zipfile.ZipFile(file) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise ValueError(f"it unpacks to over {MAX_UNPACKED_BYTES >> 20} MB")
        arrays: Arrays = {}
        for name in archive.namelist():
            with archive.open(name) as entry:
                arrays[name.removesuffix(".npy")] = np.lib.format.read_array(entry)
                if entry.read(1):  # reaching the end also verifies the checksum
                    raise ValueError(f"{name} is longer than it says")
    fields = json.loads(arrays.pop("header").tobytes())
    if any(array.dtype.kind not in "biuf" for array in arrays.values()):
        raise ValueError("it holds something other than real numbers")
    if fields["version"] != FORMAT_VERSION:
        raise EmuError(
            f"{path}: has format version {fields['version']}, and this emu reads version "
            f"{FORMAT_VERSION}. Upgrade emu. Or: {cure}"
        )
    table = PolicyTable(Header.model_validate(fields), arrays)
    if len(table.model.initial) != 2 ** len(table.header.protected):
        raise ValueError("its model does not match its appliances")
    energies = max(2, len(arrays["energies_wh"]))
    table.check("energies_wh", (energies,), 0, table.header.battery.capacity_wh)
    package_of(table.kind).check_table(table)
    return table
