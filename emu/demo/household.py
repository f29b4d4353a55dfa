"""What both demos do with their generated household."""

from datetime import datetime, time
from pathlib import Path
from zoneinfo import ZoneInfo

from emu.files import replacing
from emu.series import History

PAST_DAYS, SEED = 35, 1


def hours_of(day: History, zone: ZoneInfo, begins: time, ends: time) -> History:
    date = day.dates(zone)[0]
    begin_s, end_s = (datetime.combine(date, each, zone).timestamp() for each in (begins, ends))
    return day.within([(begin_s, end_s)])


def save_history(history: History, zone: ZoneInfo, path: Path) -> None:
    """As a plug and meters that report on change would have logged it."""
    columns = {"kettle_w": history.appliance_w[:, 0], "mains_w": history.house_w}
    if history.solar_w is not None:
        columns["solar_w"] = history.solar_w
    lines = [",".join(["time", *columns])]
    for start_s, *powers_w in zip(history.start_s, *columns.values(), strict=True):
        stamp = datetime.fromtimestamp(start_s, zone).isoformat()
        lines.append(",".join([stamp, *(f"{power_w:.1f}" for power_w in powers_w)]))
    with replacing(path) as file:
        file.write("\n".join([*lines, ""]).encode())
