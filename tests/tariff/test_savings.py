import json

import pytest

from emu.daemon.publish.billing import Billing
from emu.tariff import LiveForecast, Savings
from tests.tariff.test_prices import MONDAY


def test_an_idle_battery_forgoes_what_self_consumption_saves(configured):
    savings = Savings(configured())
    savings.add(3600, -4000, 0, 0.3, 0.08, soc_pct=0)
    for _ in range(4):
        savings.add(3600, 1000, 0, 0.3, 0.08)
    assert savings.bill == pytest.approx(4 * 0.3 - 4 * 0.08)
    assert savings.against_no_battery == 0
    assert savings.against_self_consumption == pytest.approx(4 * 0.08 - 4 * 0.95**2 * 0.3)


def test_buying_cheaply_beats_both_and_survives_a_restart(configured):
    before, after = Savings(configured()), Savings(configured())
    before.add(3600, 500, 2000, 0.1, 0, soc_pct=0)
    after.recall(json.loads(json.dumps(before.remember())))
    after.add(3600, 1800, -1800, 0.4, 0, soc_pct=19)
    assert after.against_no_battery == pytest.approx(1.8 * 0.4 - 2 * 0.1)
    assert after.against_self_consumption == pytest.approx(1.8 * 0.4 - 2 * 0.1)


def test_the_shadow_keeps_the_reserve_and_pays_for_being_awake(configured):
    savings = Savings(configured("[limits]\nreserve_pct = 20", battery="awake_loss_w = 50"))
    for _ in range(10):
        savings.add(3600, 900, 0, 1.0, 0, soc_pct=50)
    # 950 W an hour takes 1 kWh from the cells, so the 3 kWh above the reserve cover three hours.
    assert savings.bill_with_self_consumption == pytest.approx(7 * 0.9)


def test_the_months_peak_is_billed_and_outlasts_a_restart_on_an_unset_clock(configured):
    config = configured(
        "[tariff]\nimport_price = 0\nexport_price = 0\n"
        "peak = { interval_s = 900, price_per_kw = 4 }"
    )

    def quarter_hour(billing, start_s, house_w, battery_w):
        billing.pause()
        for at_s in range(0, 901, 60):
            billing.note(start_s + at_s, at_s, house_w, battery_w, 0)

    before, after = Billing(config, LiveForecast(config)), Billing(config, LiveForecast(config))
    quarter_hour(before, MONDAY, 5000, -2000)
    after.recall(json.loads(json.dumps(before.remember())))
    quarter_hour(after, 0, 9000, 0)
    quarter_hour(after, MONDAY + 86400, 1000, 1000)
    assert after.month_peak_w == pytest.approx(3000)
    assert after.savings.against_no_battery == pytest.approx(4 * (5 - 3))
    assert after.since.isoformat() == "2026-06-01"
    quarter_hour(after, MONDAY + 30 * 86400, 1000, 1000)
    assert after.month_peak_w == pytest.approx(2000)
    assert after.savings.against_no_battery == pytest.approx(4 * (5 - 3) + 4 * (1 - 2))
