"""How fast, and in how much memory, history is read. The baseline is csv with datetime."""

import csv
import io
import os
import subprocess
import sys
import tempfile
from datetime import datetime
from multiprocessing import Process
from pathlib import Path

import numpy as np

ROWS = 600_000
YEAR_OF_QUARTERS = 35_040
TARGET_S, TARGET_MB = 3, 1000
START_S = 1_772_000_000
# The header, and a row from its Unix time u, its time t without an offset, kettle k and mains m.
FORMS = {
    "wide, ISO times": ("time,kettle_w,mains_w", "{t}Z,{k},{m}"),
    "wide, Unix times": ("unix,kettle_w,mains_w", "{u},{k},{m}"),
    "local, decimal commas, units": ("Time;Kettle;Mains", "{t};{k} W;{m} W"),
    "Home Assistant": ("entity_id,state,last_changed", "sensor.{name}_power,{w},{t}.412Z"),
}


def write(path: Path, form: str, rows: int) -> None:
    header, row = FORMS[form]
    random = np.random.default_rng(1)
    with path.open("w") as file:
        print(header, file=file)
        for first in range(0, rows, 50_000):
            unix = START_S + np.arange(first, first + 50_000)
            kettle = np.where(unix % 9000 < 180, random.normal(1850, 9, len(unix)), 0).round(1)
            mains = (kettle + random.uniform(60, 900, len(unix))).round(1)
            columns = unix, unix.astype("datetime64[s]").astype(str), kettle, mains
            text = "\n".join(
                row.format(u=u, t=t, k=k, m=m, name=("mains", "kettle")[u % 2], w=(m, k)[u % 2])
                for u, t, k, m in zip(*(column.tolist() for column in columns), strict=True)
            )
            print(text.replace(".", ",") if ";" in header else text, file=file)


def write_download(path: Path, form: str, intervals: int) -> None:
    """Ten minutes a row, so that ten times the rows stay within the limit of days."""
    unix = START_S // 86400 * 86400 + 600 * np.arange(intervals)
    watt_hours = np.random.default_rng(1).integers(20, 400, intervals).tolist()
    times = unix.astype("datetime64[s]").tolist()
    if form == "xml":
        reading = (
            "<IntervalReading><timePeriod><duration>600</duration><start>{}</start></timePeriod>"
            "<value>{}</value></IntervalReading>"
        )
        readings = "\n".join(map(reading.format, unix.tolist(), watt_hours))
        path.write_text(f"<feed><ReadingType><uom>72</uom></ReadingType>{readings}</feed>")
    elif form == "xlsx":
        import openpyxl

        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in [("Start (UTC)", "Usage (Wh)"), *zip(times, watt_hours, strict=True)]:
            sheet.append(row)
        book.save(path)
    else:
        with path.open("w") as file:
            print("Meter id;Start (UTC);Register;Volume;Unit", file=file)
            for start, wh in zip(times, watt_hours, strict=True):
                for register in (f"Offtake;0,{wh:03}", "Injection;0,000"):
                    print(f"5414490001;{start:%d.%m.%Y %H:%M};{register};kWh", file=file)


def inspect(path: Path) -> None:
    from emu.cli import main as emu

    sys.argv, sys.stdout = ["emu", "inspect", str(path), "--timezone", "UTC"], io.StringIO()
    emu()


def downloads() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for form in ("csv", "xml", "xlsx"):
            for intervals in (YEAR_OF_QUARTERS, 10 * YEAR_OF_QUARTERS):
                path = Path(folder, f"download.{form}")
                # In a process of its own, since a child's peak memory starts at its parent's.
                writer = Process(target=write_download, args=(path, form, intervals))
                writer.start()
                writer.join()
                seconds, megabytes = measure("inspect", path)
                name = f"emu inspect, {form}"
                print(f"{name:25}{intervals:>10,} intervals {seconds:5.1f} s {megabytes:5.0f} MB")


def ours(path: Path) -> None:
    from emu.config import load_config
    from emu.history.read import read_history

    read_history(load_config("paper"), [path])


def baseline(path: Path) -> None:
    with path.open() as file:
        rows = csv.reader(file)
        next(rows)
        np.array([(datetime.fromisoformat(t).timestamp(), float(k), float(m)) for t, k, m in rows])


def measure(reader: str, path: Path) -> tuple[float, float]:
    """The processor seconds and megabytes of a whole process."""
    process = subprocess.Popen([sys.executable, __file__, reader, path])
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{reader} failed on {path}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def main() -> None:
    print(f"Target: {ROWS:,} rows in {TARGET_S} s; ten times as many in ten times that and 1 GB.")
    plain = next(iter(FORMS))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "history.csv")
        for form, rows in [*((form, ROWS) for form in FORMS), (plain, 10 * ROWS)]:
            write(path, form, rows)
            seconds, megabytes = measure("ours", path)
            met = seconds < TARGET_S * rows / ROWS and megabytes < TARGET_MB
            line = f"{form:30}{rows:>10,} rows {seconds:5.1f} s {megabytes:5.0f} MB"
            line += "  met" if met else "  MISSED"
            if form == plain:
                line += "  (baseline {:.1f} s, {:.0f} MB)".format(*measure("baseline", path))
            print(line, flush=True)


if __name__ == "__main__":
    if len(sys.argv) > 2:
        {"ours": ours, "baseline": baseline, "inspect": inspect}[sys.argv[1]](Path(sys.argv[2]))
    else:
        downloads()
        if sys.argv[1:] != ["downloads"]:
            main()
