import json
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from emu.config.mqtt import MqttConfig
from emu.simulator.household import generate
from emu.simulator.load import Load
from emu.simulator.routine import routine
from tests.support.broker import Probe, wait_until
from tests.support.sim import HandClock, simulated

ZURICH = ZoneInfo("Europe/Zurich")


def test_the_household_has_a_kettle_with_a_morning_peak():
    history = generate(ZURICH, date(2026, 3, 9), 28, seed=1)  # across a change of the clocks
    assert len(history.stretches()) == 1
    assert history.end_s[-1] - history.start_s[0] == 28 * 86400 - 3600
    kettle_w = history.appliance_w[:, 0]
    assert np.all(history.mains_w > kettle_w)
    assert np.all((kettle_w == 0) | (abs(kettle_w - 1840) < 100))
    starts_s = history.start_s[1:][np.diff((kettle_w > 0).astype(int)) == 1]
    hours = np.array([datetime.fromtimestamp(at_s, ZURICH).hour for at_s in starts_s])
    assert 2 < len(hours) / 28 < 4.5
    assert np.mean((hours >= 6) & (hours < 10)) > 0.4
    assert (history.mains_w - kettle_w).max() > 2000


def test_a_seed_repeats_its_day():
    first, longer, other = (
        generate(ZURICH, date(2026, 1, 5), days, seed).mains_w[:3000].tolist()
        for days, seed in ((1, 1), (2, 1), (1, 2))
    )
    assert first == longer != other


def test_the_load_follows_the_people_and_falls_to_the_fridge_on_a_trip():
    first = date(2026, 5, 4)
    load_w = generate(ZURICH, first, 56, seed=1, trips=True).means(1800).load_w.reshape(56, 48)
    days = [routine(first + timedelta(day), 1, trips=True) for day in range(56)]
    at_home = np.array([[day.at_home(half / 2 + 0.25) for half in range(48)] for day in days])
    assert 0.25 < at_home.mean() < 0.55
    assert np.mean((load_w > 165) == at_home) > 0.9  # standby and the fridge make at most 160 W
    away = ~at_home.any(axis=1)
    assert away.any() and load_w[away].max() < 165
    assert 5 < load_w[~away].mean() * 24 / 1000 < 9  # kWh a day


@pytest.mark.parametrize(
    ("day", "sunrise", "sunset", "kwh_per_kw"),
    [(date(2026, 6, 14), 5.5, 21.4, (3.5, 7.5)), (date(2026, 12, 14), 8.2, 16.6, (0.7, 3))],
)
def test_the_sun_keeps_to_the_season(day, sunrise, sunset, kwh_per_kw):
    """The times are Zurich's. The model knows no longitude, which shifts them by half an hour."""
    history = generate(ZURICH, day, 14, seed=1, solar_peak_w=1000)
    solar_w = history.means(1800).solar_w.reshape(14, 48)
    lit = np.flatnonzero(solar_w.max(axis=0)) / 2
    assert sunrise - 1 < lit[0] < sunrise + 1.5 and sunset - 2.5 < lit[-1] < sunset
    assert kwh_per_kw[0] < solar_w.mean() * 24 / 1000 < kwh_per_kw[1]
    assert np.array_equal(history.load_w, generate(ZURICH, day, 14, seed=1).mains_w)


def test_prices_change_on_the_hour_and_tomorrows_come_out_at_13(broker):
    history = generate(ZURICH, date(2026, 6, 1), 2, seed=1, solar_peak_w=4000, tariff=True)
    assert np.all(history.start_s[1:][np.diff(history.import_price) != 0] % 3600 == 0)
    assert np.all(history.export_price < history.import_price)
    clock = HandClock(datetime(2026, 6, 1, 12, tzinfo=ZURICH).timestamp())
    topics = {"price_topic": "prices", "solar_topic": "sun", "zone": ZURICH}
    mqtt = MqttConfig(port=broker.port)
    with (
        Probe(broker.port, "#") as probe,
        simulated(clock=clock, load=Load(history), broker=mqtt, **topics) as sim,
    ):
        today = json.loads(wait_until(lambda: probe.payloads("prices/import"))[0])
        assert (len(today), today[0]["start"]) == (12 * 4, "2026-06-01T10:00:00+00:00")
        assert today[0]["value"] == sim.truth().import_price
        assert float(wait_until(lambda: probe.payloads("sun"))[0]) == sim.truth().solar_w > 0
        clock.advance(3600)
        wait_until(lambda: len(json.loads(probe.payloads("prices/import")[-1])) == (11 + 24) * 4)
