"""The homes that are measured: seven whole years, and others put together from parts."""

import csv
import gzip
import os
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from emu.audit.presence.simulation import WARM_UP_DAYS, with_warm_up
from emu.schedule import DAY_S
from emu.series import Floats, History
from emu.simulator.household import generate

# The default's balance of savings and privacy was set on these.
SEVEN = {
    "sydney-13": "Etc/GMT-10",
    "sydney-75": "Etc/GMT-10",
    "sydney-109": "Etc/GMT-10",
    "california-1": "Etc/GMT+8",
    "california-9": "Etc/GMT+8",
    "london-agile": "UTC",
    "sydney-33-agile": "Etc/GMT-10",
}
NORTH = dict.fromkeys(("germany-flat1", "konstanz-3", "konstanz-4"), "Etc/GMT-1")
LEARNING_DAYS = 28
SOLAR_SHARE = 0.9  # of the load's energy, for borrowed sun
HALF_YEAR_DAYS = 182
NORTHERN_SUN, SOUTHERN_SUN = "california-9", "sydney-75"


@dataclass(frozen=True)
class Home:
    history: History
    zone: str
    interval_s: int  # of the meter
    learning_days: int  # left out of every figure
    lag_s: float = 0
    occupied: Floats | None = None  # by interval, NaN where unknown; or else the load tells


def data_folder() -> Path | None:
    if "EMU_DATA" in os.environ:
        return Path(os.environ["EMU_DATA"])
    beside = Path(__file__).resolve().parents[3].glob("*/data/homes/sydney-13.csv.gz")
    return next((path.parents[1] for path in beside), None)


def read(name: str) -> dict[str, Floats]:
    """A file's columns. The first is `time`, in Unix time; one with no offset is taken as UTC."""
    with gzip.open(data_folder() / f"{name}.csv.gz", "rt") as file:
        (_, *names), *rows = csv.reader(file)
    times, *columns = zip(*rows, strict=True)
    table = {"time": np.array([_unix_s(text) for text in times])}
    for column, cells in zip(names, columns, strict=True):
        table[column] = np.array([cell or "nan" for cell in cells], dtype=float)
    return table


def _unix_s(text: str) -> float:
    if text.isdigit():
        return float(text)
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or ZoneInfo("UTC")).timestamp()


def _history(start_s: Floats, load_w: Floats, solar_w=None, buy=None, sell=None) -> History:
    step_s = float(start_s[1] - start_s[0])
    house_w = load_w if solar_w is None else load_w - solar_w
    no_plugs = np.empty((len(start_s), 0))
    return History((), start_s, start_s + step_s, no_plugs, house_w, step_s, solar_w, buy, sell)


def _held(values: Floats) -> Floats:
    """With each missing value replaced by the last known one, along the first axis."""
    rows = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    last = np.maximum.accumulate(np.where(np.isnan(values), 0, rows))
    return np.take_along_axis(values, last, axis=0)


def _local_s(time_s: Floats, zone: str) -> Floats:
    """On a clock that keeps its first offset, and counts from the start of that year."""
    first = datetime.fromtimestamp(time_s[0], ZoneInfo(zone))
    new_year = datetime(first.year, 1, 1, tzinfo=first.tzinfo)
    return time_s - time_s[0] + (first - new_year).total_seconds()


def _borrowed(name: str, column: str, local_s: Floats, later_days: int = 0) -> Floats:
    """Another file's values on the same days of the year, at the same time of day."""
    table = read(name)
    own_s = _local_s(table["time"], SEVEN.get(name.removeprefix("homes/"), "UTC"))
    rows = (local_s + later_days * DAY_S - own_s[0]) % (365 * DAY_S) // (own_s[1] - own_s[0])
    return _held(table[column])[rows.astype(int) % len(own_s)]


def with_borrowed(history: History, zone: str, sun: str = "", agile: bool = False) -> History:
    """A northern home with no solar, given the sun of one of the seven, or a year's prices."""
    local_s, lengths_s = _local_s(history.start_s, zone), history.end_s - history.start_s
    if sun:
        later_days = HALF_YEAR_DAYS if sun.startswith("sydney") else 0
        solar_w = _borrowed(f"homes/{sun}", "solar_w", local_s, later_days)
        size = SOLAR_SHARE * (history.house_w @ lengths_s) / (solar_w @ lengths_s)
        solar_w = np.round(size * solar_w)
        history = replace(history, mains_w=history.house_w - solar_w, solar_w=solar_w)
    sides = ("import_price", "export_price") if agile else ()
    prices = {side: _borrowed("prices-agile-2023", side, local_s) for side in sides}
    return replace(history, **prices)


def _assembled(time_s: Floats, load_w: Floats, zone: str, sun: str, agile: bool) -> History:
    return with_borrowed(_history(time_s, load_w), zone, sun, agile)


def more_names() -> list[str]:
    """Further years of Californian homes, if the data has a folder of them."""
    found = (data_folder() or Path()).glob("more/*.csv.gz")
    return sorted(path.name.removesuffix(".csv.gz") for path in found)


def whole_year(name: str) -> Home:
    table = read(f"{'homes' if name in SEVEN else 'north' if name in NORTH else 'more'}/{name}")
    prices = table.get("import_price"), table.get("export_price")
    history = _history(table["time"], table["load_w"], table["solar_w"], *prices)
    zone = (SEVEN | NORTH).get(name, SEVEN[NORTHERN_SUN])
    return Home(history, zone, int(history.resolution_s), LEARNING_DAYS)


def swapped(name: str, sun: str, agile: bool = False) -> Home:
    table = read(f"homes/{name}")
    history = _assembled(table["time"], table["load_w"], SEVEN[name], sun, agile)
    return Home(history, SEVEN[name], int(history.resolution_s), LEARNING_DAYS)


def _short(history: History, zone: str, interval_s: int, lag_s: float = 0) -> Home:
    """Too short to spare weeks for learning, so copies of its first days go before it."""
    longer = with_warm_up(history)
    days = round((history.start_s[0] - longer.start_s[0]) / DAY_S)
    return Home(longer, zone, interval_s, days, lag_s)


def refit(sun: str = "", agile: bool = False, by_minute: bool = False) -> Home:
    table = read("refit-house2-minutes")
    history = _assembled(table["time"], table["Aggregate"], "UTC", sun, agile)
    return (
        _short(history, "UTC", 1800, 2) if by_minute else _short(history.means(1800), "UTC", 1800)
    )


def eco_days(sun: str = "", agile: bool = False) -> Home:
    """The 33 days, put end to end."""
    table, zone = read("eco-house2-minutes"), "Etc/GMT-2"
    time_s = table["time"][0] + 60 * np.arange(len(table["time"]))
    return _short(_assembled(time_s, table["mains_w"], zone, sun, agile).means(900), zone, 900)


def eco_week(sun: str = "", agile: bool = False) -> Home:
    table, zone = read("eco-house2-week-1hz"), "Etc/GMT-2"
    history = _assembled(table["time"], np.nan_to_num(_held(table["plugs_w"])), zone, sun, agile)
    # emu learns from the week's quarter hours, which spares replaying three more by the second.
    early = with_warm_up(history.means(900)).within([(0, history.start_s[0])])
    series = ("start_s", "end_s", "appliance_w", "mains_w", "solar_w")
    joined = {
        name: np.concatenate([getattr(early, name), getattr(history, name)])
        for name in (*series, "import_price", "export_price")
        if getattr(history, name) is not None
    }
    return Home(replace(history, **joined), zone, 900, WARM_UP_DAYS, lag_s=2)


def eco_presence(sun: str = "", agile: bool = False) -> Home:
    """A missing load is that of the day before, for the battery's sake, and is never scored."""
    table, zone = read("eco-house2-occupancy"), "Etc/GMT-2"
    load_w = _held(table["load_w"].reshape(-1, 96)).ravel()
    home = _short(_assembled(table["time"], load_w, zone, sun, agile), zone, 900)
    occupied = np.where(np.isnan(table["load_w"]), np.nan, table["occupied"])
    return replace(home, occupied=np.r_[np.full(home.learning_days * 96, np.nan), occupied])


def invented(seed: int, solar_peak_w: float | None = None, tariff: bool = False) -> Home:
    """Half a year of the simulator's household, with its trips."""
    zone, options = "Europe/Zurich", {"solar_peak_w": solar_peak_w, "tariff": tariff, "trips": True}
    history = generate(ZoneInfo(zone), date(2025, 1, 6), 182 + LEARNING_DAYS, seed, **options)
    history = replace(history.means(900), names=())
    return Home(replace(history, appliance_w=history.appliance_w[:, :0]), zone, 900, LEARNING_DAYS)
