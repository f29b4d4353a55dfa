"""The config, and the files that the daemon needs."""

import stat
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from emu.config import Config
from emu.daemon.folders import state_folder
from emu.daemon.store import check_folder
from emu.errors import typed
from emu.onboarding.checks.finding import Finding
from emu.policy.plausibility import LEAST_DAYS
from emu.policy.registry import stored_table
from emu.policy.table_file import table_path
from emu.policy.warm_start import habits_path
from emu.schedule import DAY_S, UNSET_CLOCK_S
from emu.shipped import is_shipped


def check_config(config: Config) -> Iterator[Finding]:
    low_w, high_w = config.battery.build().rated_bounds_w()
    yield Finding(
        "ok",
        "config",
        f"{config.path}: {config.battery.capacity_wh:g} Wh, {high_w:.0f} W in and "
        f"{-low_w:.0f} W out; {', '.join(config.policy.windows)}, in {config.timezone}.",
    )
    if time.time() < UNSET_CLOCK_S:
        yield Finding("warn", "clock", "It is not set. Turn on network time.")


def check_policy(config: Config) -> Iterator[Finding]:
    table, path = stored_table(config), table_path(config)
    if table is None:
        policy = config.policy
        text = f"{policy.kind}, at privacy {policy.privacy:g} of 10. It learns as it runs."
        yield Finding("ok", "policy", text)
        return
    first_s, last_s = table.model.fitted_span_s or (0, float("inf"))
    if last_s - first_s < LEAST_DAYS * min(DAY_S, table.slots * config.policy.slot_s):
        yield Finding(
            "FAIL",
            "table",
            f"{path} was trained on only {(last_s - first_s) / 60:.0f} min of history, so it "
            "misjudges how often things run, and wastes energy. Train it on a day at least, and "
            f"better a week: emu train {typed(config.path)} HISTORY",
        )
    else:
        yield Finding("ok", "table", f"{path}: a {table.kind} policy that fits.")


def check_state_folder(config: Config) -> Iterator[Finding]:
    if config.inverter:
        folder = state_folder(config, config.required_inverter())
        check_folder(folder)
        yield Finding("ok", "state", f"{folder} can hold it.")


def check_privacy(config: Config) -> Iterator[Finding]:
    """A group may read, as that is how the service gets at its files."""
    secrets = [config.mqtt.password_file, config.mqtt.key_file]
    if config.home_assistant:
        secrets.append(config.home_assistant.token_file)
    files: dict[Path, str] = {path: "is a secret" for path in secrets if path}
    trained = habits_path(config) if config.policy.traits.learns else table_path(config)
    if not is_shipped(trained):
        files[trained] = "tells of your habits"
    for path, why in files.items():
        with suppress(OSError):  # whatever needs the file says so
            if path.stat().st_mode & stat.S_IROTH:
                text = f"{path} {why}, and every user can read it. Run: chmod o-rwx {typed(path)}"
                yield Finding("warn", "files", text)
