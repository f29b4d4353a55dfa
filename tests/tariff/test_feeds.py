"""What a running emu keeps of its feeds, and what it has cause to doubt."""

import json
import shutil
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from emu.daemon.clock import FastClock
from emu.daemon.feeds import FeedWorker
from emu.daemon.store import ForecastFile
from emu.onboarding.checks.prices import judge_prices
from emu.tariff import LiveForecast
from emu.tariff.files import FileFeeds
from tests.support.broker import wait_until
from tests.tariff.test_prices import DYNAMIC, MONDAY, ZURICH, at, hours, send

DAY_S = 86400
CHEAP_NIGHTS = (
    '[tariff.import_price]\ndefault = 0.3\nperiods = [{ hours = "00:00-05:00", price = 0.1 }]'
)
ROOFS = '[solar.forecast]\ntopic = ["east", "west"]'


def import_prices(forecast, count, start_s=MONDAY):
    return forecast.prices(hours(start_s, count), 3600)[0].tolist()


def findings(config, forecast, wall_s=MONDAY):
    forecast.advance(wall_s)
    return {each.subject: each for each in judge_prices(config, forecast, wall_s)}


def sunny(peak_w):
    return [0] * 10 + [peak_w] * 4 + [0] * 10


def restarted(forecast, config, folder):
    ForecastFile(folder).save(forecast.state())
    after = LiveForecast(config)
    after.restore(ForecastFile(folder).load())
    after.advance(MONDAY)
    return after


def test_fees_that_are_added_to_the_config_apply_to_saved_prices(configured, tmp_path):
    send(forecast := LiveForecast(configured(DYNAMIC)), MONDAY, [0.05, 0.15])
    after = restarted(forecast, configured(DYNAMIC + "fees = 0.2\ntax_pct = 20"), tmp_path)
    assert import_prices(after, 2) == pytest.approx([0.30, 0.42])


def test_saved_prices_of_another_area_are_not_used(configured, tmp_path):
    send(forecast := LiveForecast(configured(DYNAMIC + 'area = "SE3"')), MONDAY, [0.05, 0.15])
    after = restarted(forecast, configured(DYNAMIC + 'area = "SE4"'), tmp_path)
    assert "no price for now" in after.cause(MONDAY)


def test_the_file_of_version_0_1_opens_and_is_not_taxed_twice(configured, tmp_path):
    shutil.copy(Path(__file__).parents[1] / "released/v0_1/forecasts.json", tmp_path)
    config = configured(DYNAMIC + "markup_pct = 10\nfees = 0.2\ntax_pct = 20\n" + ROOFS)
    forecast = LiveForecast(config)
    forecast.restore(ForecastFile(tmp_path).load())
    for each in (forecast, restarted(forecast, config, tmp_path)):
        each.advance(MONDAY)
        assert import_prices(each, 2) == pytest.approx([0.306, 0.438])
        assert each.solar_w(hours(MONDAY, 24), 3600).tolist() == sunny(3000)


def test_prices_that_came_while_the_disk_was_full_are_saved_later(configured, tmp_path):
    config, folder, handlers = configured(DYNAMIC), tmp_path / "state", []
    folder.write_text("nothing can be saved below a file")
    forecast, file = LiveForecast(config), ForecastFile(folder)
    tries, save = [], file.save
    file.save = lambda state: (tries.append(state), save(state))
    connections = SimpleNamespace(subscribe=lambda feed, handler: handlers.append(handler))
    worker = FeedWorker(forecast, connections, file, FastClock(MONDAY, 1), lambda: None)
    worker.start()
    handlers[0]([[MONDAY, MONDAY + 3600, 0.2]], "")
    wait_until(lambda: tries)
    folder.unlink()
    folder.mkdir()
    worker.stop(5)
    (after := LiveForecast(config)).restore(ForecastFile(folder).load())
    assert after.known_until_s("tariff.import_price", MONDAY) == MONDAY + 3600


def test_prices_that_came_while_the_clock_was_behind_are_read_once_it_is_set(configured):
    forecast = LiveForecast(configured(DYNAMIC))
    send(forecast, MONDAY, [0.1, 0.4] * 12, now_s=MONDAY - 10 * DAY_S)
    assert "clock" in forecast.cause(MONDAY - 10 * DAY_S)
    FileFeeds(forecast).poll(MONDAY)
    assert import_prices(forecast, 2) == [0.1, 0.4]
    assert forecast.cause(MONDAY) == ""


def test_reading_an_old_message_again_does_not_undo_a_correction(configured):
    forecast = LiveForecast(configured('[tariff.import_price]\ntopic = ["today", "tomorrow"]'))
    send(forecast, MONDAY, [0.1] * 24, feed=1, now_s=MONDAY - DAY_S / 2)
    send(forecast, MONDAY, [0.2] * 24, feed=0)
    FileFeeds(forecast).poll(MONDAY + 0.75 * DAY_S)
    assert import_prices(forecast, 24) == [0.2] * 24


@pytest.mark.parametrize("fault", ["in 1970", "not yet synchronised"])
def test_a_clock_that_is_not_set_gives_one_flat_price(configured, tmp_path, monkeypatch, fault):
    monkeypatch.setattr("emu.tariff.files.TIMESYNC", tmp_path)
    config, wall_s = configured(CHEAP_NIGHTS), 60 if fault == "in 1970" else MONDAY
    (tmp_path / "synchronized" if fault == "in 1970" else tmp_path / "other").touch()
    FileFeeds(forecast := LiveForecast(config)).poll(wall_s)
    assert findings(config, forecast, wall_s)["clock"].verdict == "FAIL"
    assert set(import_prices(forecast, 24, wall_s)) == {0.3}
    assert "clock has not been set" in forecast.cause(wall_s)

    revision = forecast.revision
    (tmp_path / "synchronized").touch()
    FileFeeds(forecast).poll(MONDAY)
    assert "clock" not in findings(config, forecast)
    assert forecast.revision > revision
    assert set(import_prices(forecast, 24)) == {0.1, 0.3}


def test_a_feed_of_zeros_is_not_believed(configured):
    forecast = LiveForecast(config := configured(DYNAMIC))
    send(forecast, MONDAY, [0] * 37)
    buy, sell = forecast.prices(hours(MONDAY, 24), 3600)
    assert set(buy) == {0.3}
    assert sell.max() < 0.3
    assert "gives 0 for a day" in forecast.cause(MONDAY)
    assert findings(config, forecast)["import"].verdict == "FAIL"


def test_zeros_for_tomorrow_leave_today_and_a_free_afternoon_alone(configured):
    forecast, today = LiveForecast(config := configured(DYNAMIC)), [0.2] * 8 + [0] * 11 + [0.3] * 5
    send(forecast, MONDAY, today + [0] * 24)
    assert import_prices(forecast, 24) == today
    assert forecast.known_until_s("tariff.import_price", MONDAY) == MONDAY + DAY_S
    assert findings(config, forecast)["import"].verdict == "warn"


def test_a_solar_forecast_of_zeros_is_not_believed(configured):
    forecast = LiveForecast(config := configured('[solar.forecast]\ntopic = "sun"'))
    send(forecast, MONDAY, [0] * 48)
    assert np.isnan(forecast.solar_w(hours(MONDAY, 48), 3600)).all()
    assert "gives 0 for a day" in findings(config, forecast)["forecast"].text


def test_forecasts_for_two_roofs_add_up(configured, tmp_path):
    forecast = LiveForecast(config := configured(ROOFS))
    for roof, peak_w in [(0, 2000), (1, 1000), (0, 3000)]:
        send(forecast, MONDAY, sunny(peak_w), roof)
    for each in (forecast, restarted(forecast, config, tmp_path)):
        assert findings(config, each)["forecast"].text.startswith("16.0 kWh")


def test_a_day_that_passes_from_tomorrows_feed_to_todays_counts_once(configured):
    forecast = LiveForecast(configured('[solar.forecast]\ntopic = ["today", "tomorrow"]'))
    send(forecast, MONDAY, sunny(1000), 1, now_s=MONDAY - DAY_S)
    send(forecast, MONDAY, sunny(2000), 0)
    send(forecast, MONDAY + DAY_S, sunny(3000), 1, now_s=MONDAY)
    assert forecast.solar_w(hours(MONDAY, 48), 3600).tolist() == sunny(2000) + sunny(3000)


@pytest.mark.parametrize("with_end", [False, True])
def test_newest_first_with_no_offset_over_the_repeated_hour(configured, with_end):
    day_s = at("2026-10-25")
    edges = [f"{datetime.fromtimestamp(t, ZURICH):%Y-%m-%d %H:%M}" for t in hours(day_s, 26)]
    rates = [
        {"start": edges[n], "end": edges[n + 1], "value": n / 100}
        if with_end
        else {"hour": edges[n], "price": n / 100}
        for n in range(25)
    ]
    forecast = LiveForecast(configured(DYNAMIC))
    forecast.receive(forecast.feeds[0], rates[::-1], day_s)
    assert import_prices(forecast, 25, day_s) == [n / 100 for n in range(25)]


@pytest.mark.parametrize(("keys", "price"), [('area = "dk1"', 0.1), ('area = "DK2"', 0.2), ("", 0)])
def test_records_that_each_name_their_area(configured, keys, price):
    rates = [
        {"start": MONDAY, "end": MONDAY + DAY_S, "value": value, "area": area}
        for area, value in [("DK1", 0.1), ("DK2", 0.2)]
    ]
    forecast = LiveForecast(configured(DYNAMIC + keys))
    forecast.receive(forecast.feeds[0], rates, MONDAY)
    if price:
        assert import_prices(forecast, 1) == [price]
    else:
        assert "DK1, DK2. Set area" in forecast.cause(MONDAY)


@pytest.mark.parametrize("path", ["m[0].w", "m.0.w", "$.m[0].w"])
def test_a_path_is_written_as_for_a_plug(configured, path):
    forecast = LiveForecast(configured(DYNAMIC + f'path = "{path}"'))
    payload = json.dumps({"m": [{"w": [[MONDAY, MONDAY + DAY_S, 0.2]]}]}).encode()
    forecast.receive(forecast.feeds[0], payload, MONDAY)
    assert import_prices(forecast, 1) == [0.2]


@pytest.mark.parametrize(("unit", "value"), [("EUR/Wh", 0.0002), ("c/Wh", 0.02)])
def test_a_price_per_watt_hour(configured, unit, value):
    rates = [{"start": MONDAY, "end": MONDAY + DAY_S, "value": value}]
    forecast = LiveForecast(configured(DYNAMIC))
    forecast.receive(forecast.feeds[0], {"unit_of_measurement": unit, "raw_today": rates}, MONDAY)
    assert import_prices(forecast, 1) == [0.2]


def test_ambers_present_interval_joins_its_forecast(configured):
    def interval(hour, price):
        start, end = f"2026-06-01T0{hour}:00:01+02:00", f"2026-06-01T0{hour + 1}:00:00+02:00"
        return {"start_time": start, "end_time": end, "per_kwh": price, "spot_per_kwh": 0.01}

    forecast = LiveForecast(
        configured('[tariff.import_price]\nentity = ["sensor.ahead", "sensor.now"]')
    )
    forecast.receive(forecast.feeds[0], {"forecasts": [interval(1, 0.3), interval(2, 0.4)]}, MONDAY)
    forecast.receive(forecast.feeds[1], interval(0, 0.2), MONDAY)
    assert import_prices(forecast, 3) == [0.2, 0.3, 0.4]


def test_the_answer_of_forecast_solars_action(configured):
    watts = {"2026-06-01T00:00:00+02:00": 0, "2026-06-01T01:00:00+02:00": 800}
    forecast = LiveForecast(configured(ROOFS))
    forecast.receive(forecast.feeds[0], {"service_response": {"watts": watts}}, MONDAY)
    assert forecast.solar_w(hours(MONDAY, 1), 3600) == pytest.approx([400])


@pytest.mark.parametrize(
    "months", ['"nov-mar"', '"11-3"', "[1, 2, 3, 11, 12]", '"Nov, December-Mar"']
)
def test_a_tariff_by_season_changes_at_local_midnight(configured, months):
    period = f'{{ months = {months}, hours = "23:00-01:00", price = 0.5 }}'
    forecast = LiveForecast(
        configured(f"[tariff.import_price]\ndefault = 0.3\nperiods = [{period}]")
    )
    assert import_prices(forecast, 2, at("2026-03-31 23:00")) == [0.5, 0.3]
    assert import_prices(forecast, 3, at("2026-10-31 23:00")) == [0.3, 0.5, 0.3]
