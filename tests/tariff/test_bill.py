import csv

import numpy as np
import pytest

from emu.series import Registers
from emu.simulator.bills import describe_bills
from emu.simulator.replay import replay
from emu.simulator.trace import write_traces
from emu.tariff import ReplayForecast, Savings
from emu.tariff.bill import bill
from tests.everyday.households import configured, household, run, sun_w, trained

PRICES = (np.array([0.3, 0.2]), np.array([0.1, 0.05]))
HOURS_S = np.array([0.0, 3600.0])


def test_each_register_is_billed_at_its_own_price():
    power_w = np.array([2000.0, -2000, 1000])
    meter = Registers.counting(np.array([0.0, 1800, 3600, 7200]), power_w, HOURS_S, 3600)
    assert meter.net_w == pytest.approx([0, 1000])
    assert meter.both_ways_w == pytest.approx([1000, 0])
    whole = bill(configured(), HOURS_S, 3600, meter, PRICES, stored_wh=400)
    assert whole.paid == pytest.approx(0.3 - 0.1 + 0.2)
    assert whole.settled == pytest.approx(0.4 - 0.4 * 0.25)


def test_live_savings_count_no_export_beyond_the_limit():
    savings = Savings(configured(limits={"max_export_w": 1000}))
    savings.add(3600, -3000, 2000, 0.3, 0.1)
    assert savings.against_no_battery == 0


def test_where_export_is_banned_a_replay_exports_nothing_and_is_paid_for_nothing():
    config = configured(limits={"max_export_w": 0})
    history = household(np.full(3 * 48, 400.0), sun_w([6000] * 3))
    outcome = replay(config, history, trained(config, history, history))
    meter = outcome.registers(history.start_s, 1800)
    assert meter.export_w == pytest.approx(0, abs=1e-6)
    with_emu, bare = (w.clip(0).sum() / 2000 * 0.30 for w in (meter.import_w, history.house_w))
    text = describe_bills(config, outcome, ReplayForecast(config, history))[0]
    assert f"{with_emu:.2f} with emu" in text
    assert f"{bare:.2f} with no battery" in text
    assert "-0" not in text.replace("self-c", "")


@pytest.mark.parametrize("solar_read", [True, False])
def test_a_trace_shows_what_the_limit_on_export_curtailed(tmp_path, solar_read):
    config, solar_w = configured(limits={"max_export_w": 1000}), sun_w([6000] * 3)
    load_w = np.full(3 * 48, 400.0)
    history = household(load_w, solar_w) if solar_read else household(load_w - solar_w)
    write_traces([run(config, history)], config.zone, tmp_path / "trace.csv")
    rows = list(csv.DictReader((tmp_path / "trace.csv").read_text().splitlines()))
    got = {key: np.array([float(row[key]) for row in rows]) for key in rows[0] if key != "time"}
    assert got["meter_w"].min() == pytest.approx(-1000, abs=0.02)
    assert got["meter_w"] == pytest.approx(got["house_w"] + got["dump_load_w"] + got["battery_w"])
    assert got["house_w"] - got["curtailed_w"] == pytest.approx(load_w - solar_w, abs=0.02)
    assert got["curtailed_w"].max() > 4000
    if solar_read:
        assert got["solar_w"] + got["curtailed_w"] == pytest.approx(solar_w, abs=0.02)
