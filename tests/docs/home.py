"""The home that the pages take for granted: its files, its broker, inverter and Home Assistant."""

import shutil
import time
import tomllib
from datetime import date, datetime
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

import tomli_w

from emu.simulator.household import generate
from tests.docs.pages import ROOT, merged

ZONE = ZoneInfo("Europe/Zurich")
CONFIGS = ("emu.toml", "CONFIG", "deploy/simulated.toml")
DAYS = 4


@cache
def household():
    return generate(ZONE, date(2026, 1, 5), DAYS, seed=1)


def rows(step_s):
    """The household's local time, and the mean watts of the house and of its kettle."""
    means = household().means(step_s)
    times = [f"{datetime.fromtimestamp(start_s, ZONE):%Y-%m-%d %H:%M}" for start_s in means.start_s]
    return zip(times, means.house_w, means.appliance_w[:, 0], strict=True)


def write_histories():
    """A supplier's download, and a log by the minute under each name that the pages give one."""
    download = ["Start,Consumption (kWh)"]
    download += [f"{when},{house_w / 2000:.3f}" for when, house_w, _ in rows(1800)]
    Path("download.csv").write_text("\n".join(download))
    log = ["time,mains_w,kettle_w"]
    log += [f"{when},{house_w:.0f},{kettle_w:.0f}" for when, house_w, kettle_w in rows(60)]
    for name in ("history.csv", "export.csv"):
        Path(name).write_text("\n".join(log))


def write_configs(shipped, broker, sim, home_assistant):
    """Each of CONFIGS, with the test's own addresses. emu.toml is like the `shipped` one."""
    own = {
        "mqtt": {"host": "127.0.0.1", "port": broker.port},
        "inverter": {"host": "127.0.0.1", "port": sim.port, "revert_s": 2},
        "meter": {},
        "daemon": {"state_dir": "state"},
    }
    Path("deploy").mkdir()
    for name in CONFIGS:
        source = ROOT / (name if "/" in name else f"policies/{shipped}.toml")
        keys = merged(tomllib.loads(source.read_text()), own)
        if source.stem == "everyday":
            keys["away"] = {}
        if home_assistant:
            keys["home_assistant"] = {"url": home_assistant.url, "token_file": "token"}
        Path(name).write_text(tomli_w.dumps(keys))
    if (trained := ROOT / f"policies/{shipped}.npz").exists():
        shutil.copy(trained, "emu.npz")


def fill_energy_dashboard(stand_in):
    """With the household's days, ending yesterday."""
    first_s = (time.time() // 86400 - DAYS - 1) * 86400
    sums_kwh = household().means(3600).house_w.cumsum() / 1000
    hours = [{"start": 1000 * (first_s + 3600 * n), "sum": kwh} for n, kwh in enumerate(sums_kwh)]
    grid = {"type": "grid", "stat_energy_from": "sensor.bought", "stat_rate": "sensor.grid"}
    stand_in.set("sensor.grid", 200, "W")
    stand_in.results |= {
        "get_config": {"time_zone": ZONE.key, "currency": "CHF", "version": "2026.12.2"},
        "energy/get_prefs": {"energy_sources": [grid]},
        "recorder/statistics_during_period": {"sensor.bought": hours},
    }
    shutil.copy(stand_in.token_file, "home-assistant-token")
