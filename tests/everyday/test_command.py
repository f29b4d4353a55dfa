"""`emu replay` with the shipped config."""

import csv
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from tests.everyday.households import household, lively_load_w, market_prices, sun_w

CONFIG = Path(__file__).parents[2] / "policies/everyday.toml"
COLUMNS = (
    "run,time,appliance_w,house_w,battery_w,meter_w,soc_pct,loss_wh,"
    "solar_w,import_price,export_price"
)


@pytest.mark.parametrize("priced", [False, True])
def test_the_trace_has_the_sun_and_the_prices_and_adds_up(tmp_path, priced):
    given = {"load_w": lively_load_w(4), "solar_w": sun_w([2000, 500, 3000, 1000])}
    if priced:
        given |= {"import_price": market_prices(4), "export_price": market_prices(4, seed=1) / 4}
    times = [datetime.fromtimestamp(s, UTC) for s in household(given["load_w"]).start_s]
    with (tmp_path / "home.csv").open("w") as file:
        rows = zip(map(datetime.isoformat, times), *given.values(), strict=True)
        csv.writer(file).writerows([["time", *given], *rows])
    flags = ["-o", tmp_path / "trace.csv", "--meter-interval", "1800", "--timezone", "Etc/GMT-10"]
    command = [sys.executable, "-m", "emu", "replay", CONFIG, tmp_path / "home.csv", *flags]
    said = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    assert "On so few days the bills mislead" in said

    header, *rows = csv.reader((tmp_path / "trace.csv").read_text().splitlines())
    assert ",".join(header) == COLUMNS
    assert [datetime.fromisoformat(row[1]) for row in rows] == times
    assert all(row[1].endswith("+10:00") for row in rows)
    trace = dict(zip(header[2:], np.array([row[2:] for row in rows], dtype=float).T, strict=True))
    assert trace["house_w"] == pytest.approx(given["load_w"] - given["solar_w"])
    assert trace["meter_w"] == pytest.approx(trace["house_w"] + trace["battery_w"])
    for name, default in (("solar_w", 0), ("import_price", 0.30), ("export_price", 0.08)):
        assert trace[name] == pytest.approx(given.get(name, default), abs=1e-6)
    stored_wh = np.cumsum(trace["battery_w"] / 2 - trace["loss_wh"])
    assert trace["soc_pct"] == pytest.approx(50 + stored_wh / 100, abs=0.01)
    assert (trace["loss_wh"] >= 0.0499 * np.abs(trace["battery_w"]) / 2 - 0.01).all()
