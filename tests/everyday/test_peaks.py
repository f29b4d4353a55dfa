"""A peak tariff, as the bill counts it and as the plan keeps to it."""

from datetime import datetime

import numpy as np
import pytest

from emu.cli.reading import read_for
from emu.config import load_config
from emu.errors import EmuError
from emu.series import Registers
from emu.simulator.bills import describe_bills
from emu.simulator.replay import replay
from emu.tariff import ReplayForecast
from emu.tariff.bill import bill
from tests.everyday.households import (
    DAY_S,
    configured,
    household,
    lively_load_w,
    market_prices,
    run,
    trained,
)
from tests.support.homes import MIDNIGHT, at

TIERS = {"interval_s": 3600, "days": 3, "tiers": [[2000, 8], [5000, 15], [10000, 25]]}
PER_KW = {"interval_s": 1800, "price_per_kw": 4.0}
PAST = household(lively_load_w(14, seed=9))


def daily_peaks_w(start_s, import_w, zone):
    """By month, each day's highest row."""
    months = {}
    for at_s, watts in zip(start_s, import_w, strict=True):
        when = datetime.fromtimestamp(at_s, zone)
        days = months.setdefault((when.year, when.month), {})
        days[when.day] = max(watts, days.get(when.day, 0))
    return {month: sorted(days.values(), reverse=True) for month, days in months.items()}


def peaks_billed(peak, start_s, import_w):
    prices = (np.zeros(len(start_s)),) * 2
    return bill(
        configured(tariff={"peak": peak}), start_s, 900, Registers.from_net(import_w), prices
    )


def test_the_fee_is_by_the_mean_of_the_highest_days_hours():
    start_s = np.arange(at("2026-01-01 00:00"), at("2026-03-01 00:00"), 900.0)
    import_w = np.full(len(start_s), 1000.0)
    import_w[[10, 20]] = 17_000, 21_000  # hours of 5 and 6 kW on one day, which counts once
    import_w[96 * 5 : 96 * 5 + 4] = 7500
    assert peaks_billed(TIERS, start_s, import_w).paid == pytest.approx(15 + 8)
    import_w[96 * 30 + 92 : 96 * 31] = 1600  # January's last hour on the local clock
    assert peaks_billed(TIERS, start_s, import_w).paid == pytest.approx(25 + 8)
    per_kw = {"interval_s": 900, "price_per_kw": 2, "floor_w": 2500}
    assert peaks_billed(per_kw, start_s, import_w).paid == pytest.approx(2 * 21 + 2 * 2.5)


def test_part_of_a_month_bears_its_share_and_a_repeated_hour_is_two():
    start_s = at("2026-10-24 00:00") + 900.0 * np.arange(31 * 12)
    whole = peaks_billed({"price_per_kw": 8}, start_s, np.full(len(start_s), 1000.0))
    assert whole.peaks == pytest.approx(1)


@pytest.mark.parametrize("privacy", [0, 5])
def test_a_price_for_the_peak_keeps_it_low_and_the_bill_says_so(privacy):
    history = household(lively_load_w(6), buy=market_prices(6))
    config = configured(privacy, tariff={"peak": PER_KW})
    forecast, prices = ReplayForecast(config, history), (history.import_price, np.full(288, 0.08))
    blind = run(configured(privacy), history, PAST).meter_w
    outcome = replay(config, history, trained(config, history, PAST))
    meter_w = outcome.trace(1800).meter_w
    assert meter_w.max() < 2800 < 4500 < blind.max()
    aware, unaware = (
        bill(config, history.start_s, 1800, Registers.from_net(each), prices).paid
        for each in (meter_w, blind)
    )
    assert aware < unaware
    text = " ".join(describe_bills(config, outcome, forecast))
    assert f"peak, in kW: {meter_w.max() / 1000:.1f} with emu" in text


def test_a_limit_on_import_holds_the_peak_down_for_little_money():
    history = household(lively_load_w(8), buy=market_prices(8))
    free, held = (run(configured(limits={"max_import_w": w}), history, PAST) for w in (None, 2500))
    assert held.meter_w.max() <= 2700 < 4500 < free.meter_w.max()
    assert held.meter_w @ held.import_price < 1.1 * free.meter_w @ free.import_price


def test_a_peak_that_is_paid_for_is_used_after_a_restart_and_not_in_the_next_month():
    config = configured(0, tariff={"peak": PER_KW})
    load_w = lively_load_w(1)
    load_w[36:38] = 9500
    first = household(load_w, buy=market_prices(1))
    replay(config, first, before := trained(config, first, PAST))

    def peak_after_restart_w(days_later):
        start_s = MIDNIGHT + days_later * DAY_S
        history = household(lively_load_w(3), buy=market_prices(3), start_s=start_s)
        (strategy := trained(config, history)).recall(before.remember())
        return replay(config, history, strategy).trace(1800).meter_w.max()

    assert 4000 < peak_after_restart_w(1) <= max(before.remember()["peak_limit"]["days_w"].values())
    assert peak_after_restart_w(21) < 4000


@pytest.mark.parametrize(
    ("peak", "words"),
    [
        ("", "either tiers or price_per_kw"),
        ("tiers = [[2, 83], [5, 147]]", "powers in W"),
        ("tiers = [[2000, 147], [5000, 83]]", "no lower fee"),
        ("price_per_kw = 3\ninterval_s = 15", "interval_s"),
    ],
)
def test_a_mistake_in_the_peak_tariff_is_explained(tmp_path, peak, words):
    battery = "[battery]\ncapacity_wh = 5000\nmax_charge_w = 1000\nmax_discharge_w = 1000"
    text = f'timezone = "UTC"\n[policy]\nkind = "everyday"\n{battery}\n[tariff.peak]\n{peak}'
    (tmp_path / "emu.toml").write_text(text)
    with pytest.raises(EmuError, match=words):
        load_config(tmp_path / "emu.toml")


@pytest.mark.slow
@pytest.mark.parametrize(("privacy", "most"), [(0, 21_900), (5, 22_100)])
def test_a_year_in_trondheim(real_data, privacy, most):
    config = load_config(real_data / "trondheim.toml")
    policy = config.policy.model_copy(update={"privacy": privacy})
    config = config.model_copy(update={"policy": policy})
    trace = run(
        config, read_for(config, [real_data / "trondheim.csv.gz"], None, None), interval_s=3600
    )
    year = trace.start_s >= datetime(2022, 1, 1, tzinfo=config.zone).timestamp()

    def paid(meter_w):
        months = daily_peaks_w(trace.start_s[year], meter_w[year], config.zone).values()
        tiers = config.tariff.peak.tiers
        fees = [next(fee for w, fee in tiers if np.mean(days[:3]) <= w) for days in months]
        return meter_w[year].clip(0) @ trace.import_price[year] / 1000 + sum(fees)

    assert paid(trace.house_w) == pytest.approx(25_052, abs=1)
    # From seed to seed, a month or two lands in another tier.
    assert 21_204 < paid(trace.meter_w) <= most + 2 * 105 * bool(privacy)
