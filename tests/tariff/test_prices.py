import json
import threading
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy.optimize import linprog

from emu.errors import EmuError
from emu.series import History
from emu.tariff import LiveForecast, ReplayForecast
from emu.tariff.files import FileFeeds

ZURICH = ZoneInfo("Europe/Zurich")
DYNAMIC = '[tariff.import_price]\ntopic = "buy"\n'


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZURICH).timestamp()


MONDAY = at("2026-06-01")


def hours(start_s, count):
    return start_s + 3600 * np.arange(count)


def send(forecast, start_s, prices, feed=0, now_s=None):
    starts_s = hours(start_s, len(prices)).tolist()
    rows = [
        {"start": t, "end": t + 3600, "value": p} for t, p in zip(starts_s, prices, strict=True)
    ]
    forecast.receive(forecast.feeds[feed], rows, start_s if now_s is None else now_s)


def test_flat_prices(configured):
    for keys, expected in [("", (0.3, 0.08)), ("[tariff]\nimport_price = 0.05", (0.05, 0.05))]:
        buy, sell = LiveForecast(configured(keys)).prices(hours(MONDAY + 7, 48), 3600)
        assert (set(buy), set(sell)) == ({expected[0]}, {expected[1]})


@pytest.mark.parametrize("start", ["2026-03-26", "2026-10-22"])
def test_time_of_use_follows_the_local_clock_through_its_changes(configured, start):
    forecast = LiveForecast(
        configured(
            "[tariff.import_price]\ndefault = 0.3\n"
            'periods = [{ hours = "22:00-02:30", price = 0.1 },'
            ' { hours = "07:00-09:00, 17:00-20:00", days = "Mon-Fri", price = 0.5 },'
            ' { days = "saturday", price = 0.2 }]'
        )
    )

    def billed(wall_s):
        now = datetime.fromtimestamp(wall_s, ZURICH)
        if now.weekday() == 5:
            return 0.2
        if now.weekday() < 5 and now.hour in (7, 8, 17, 18, 19):
            return 0.5
        return 0.1 if now.hour >= 22 or (now.hour, now.minute) < (2, 30) else 0.3

    for slot_s in (60, 900, 1800, 3600):
        start_s = at(start) + slot_s * np.arange(6 * 86400 // max(slot_s, 200))
        means = [np.mean([billed(t + dt) for dt in range(0, slot_s, 900)]) for t in start_s]
        np.testing.assert_allclose(forecast.prices(start_s, slot_s)[0], means)


@pytest.mark.parametrize(("day", "count"), [("2026-03-29", 23), ("2026-10-25", 25)])
@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M%z", "%Y-%m-%d %H:%M"])
def test_days_of_23_and_25_hours(configured, day, count, form):
    edges = [datetime.fromtimestamp(t, ZURICH).strftime(form) for t in hours(at(day), count + 1)]
    rates = [{"start": edges[n], "end": edges[n + 1], "value": n / 100} for n in range(count)]
    forecast = LiveForecast(configured(DYNAMIC))
    forecast.receive(forecast.feeds[0], rates, at(day))
    np.testing.assert_allclose(
        forecast.prices(hours(at(day), count), 3600)[0], np.arange(count) / 100
    )


def test_an_unpublished_hour_gets_the_median_of_the_last_seven_days(configured):
    days = np.random.default_rng(1).uniform(0.1, 0.4, (9, 24)).round(4)
    days[-1, 18], days[:, 3] = 4.0, -0.1
    forecast = LiveForecast(configured(DYNAMIC))
    for n, day in enumerate(days):
        send(forecast, MONDAY + 86400 * n, day.tolist())
    buy, _ = forecast.prices(hours(MONDAY + 8 * 86400, 48), 3600)
    np.testing.assert_allclose(buy[:24], days[-1])
    np.testing.assert_allclose(buy[24:], np.maximum(np.median(days[2:], axis=0), 0))


def best_trade(buy, sell):
    """What a lossless 10 kWh battery, empty at the start, could earn from the grid alone."""
    sums = np.tril(np.ones((len(buy), len(buy))))
    stored = np.hstack([sums, -sums])
    limits = np.r_[np.full(len(buy), 10), np.zeros(len(buy))]
    return -linprog(np.r_[buy, -sell], np.vstack([stored, -stored]), limits, bounds=(0, 5)).fun


def test_once_prices_run_out_no_trade_with_the_grid_pays(configured):
    forecast = LiveForecast(configured(DYNAMIC + '[tariff.export_price]\ntopic = "sell"'))
    day = [-0.05] * 6 + [0.2] * 12 + [0.6] * 6
    for feed in (0, 1):
        send(forecast, MONDAY, day, feed)
    assert best_trade(*forecast.prices(hours(MONDAY, 36), 3600)) > 5
    assert forecast.cause(MONDAY + 19 * 3600) == ""
    assert "late" in forecast.cause(MONDAY + 21 * 3600)

    revision = forecast.revision
    forecast.advance(MONDAY + 86399)
    assert forecast.revision == revision
    forecast.advance(MONDAY + 86400)
    assert forecast.revision > revision
    assert "no price for now" in forecast.cause(MONDAY + 86400)
    buy, sell = forecast.prices(hours(MONDAY + 86400, 36), 3600)
    assert (set(buy), set(sell)) == ({0.2}, {0.1})
    assert best_trade(buy, sell) == 0


def test_a_missing_export_price_leaves_the_import_price_alone(configured):
    forecast = LiveForecast(
        configured(DYNAMIC + '[tariff.export_price]\ntopic = "sell"\ndefault = 0.3')
    )
    send(forecast, MONDAY, [0.1] * 12 + [0.4] * 12)
    buy, sell = forecast.prices(hours(MONDAY, 24), 3600)
    assert (set(buy), set(sell)) == ({0.1, 0.4}, {0.05})
    assert forecast.cause(MONDAY).startswith("tariff.export_price")


def test_only_news_raises_the_revision_and_a_restart_keeps_it(configured):
    forecast, restarted = LiveForecast(configured(DYNAMIC)), LiveForecast(configured(DYNAMIC))
    send(forecast, MONDAY, [0.1, 0.2])
    revision = forecast.revision
    send(forecast, MONDAY, [0.1, 0.2])
    assert forecast.revision == revision
    restarted.restore(forecast.state())
    send(restarted, MONDAY + 7200, [0.4], now_s=MONDAY)
    assert restarted.prices(hours(MONDAY, 3), 3600)[0].tolist() == [0.1, 0.2, 0.4]


def test_a_reader_never_sees_half_of_a_payload(configured):
    forecast = LiveForecast(configured(DYNAMIC))
    feeder = threading.Thread(
        target=lambda: [send(forecast, MONDAY, [0.1 + n / 1000] * 24) for n in range(100)]
    )
    feeder.start()
    while feeder.is_alive():
        assert len(set(forecast.prices(hours(MONDAY, 24), 3600)[0])) == 1
    assert forecast.prices(hours(MONDAY, 1), 3600)[0] == pytest.approx(0.199)


def test_a_file_is_read_when_it_changes(configured, tmp_path):
    forecast = LiveForecast(configured('[tariff.import_price]\nfile = "prices.json"'))
    files = FileFeeds(forecast)
    files.poll(MONDAY)
    assert "prices.json: it cannot be read (No such file" in forecast.cause(MONDAY)
    for price in (0.2, 0.25):
        (tmp_path / "prices.json").write_text(json.dumps([[MONDAY, MONDAY + 86400, price]]))
        files.poll(MONDAY)
        assert forecast.prices(hours(MONDAY, 1), 3600)[0] == [price]
        assert forecast.cause(MONDAY) == ""


def priced(prices, start_s=MONDAY):
    starts = start_s + 1800 * np.arange(len(prices))
    rows = np.zeros(len(prices))
    return History(
        (), starts, starts + 1800, rows[:, None][:, :0], rows, 1800, None, prices, prices / 2
    )


def test_a_replay_shows_nothing_before_it_is_published(configured):
    prices = np.random.default_rng(2).uniform(-0.1, 0.6, 48 * 12)
    other = np.r_[prices[: 48 * 9], 5 * prices[48 * 9 :]]
    one, two = (ReplayForecast(configured(), priced(each)) for each in (prices, other))
    published_s = MONDAY + 8 * 86400 + 13 * 3600
    for wall_s in np.arange(MONDAY, published_s + 1, 1800):
        slots = wall_s + 1800 * np.arange(100)
        one.advance(wall_s), two.advance(wall_s)
        same = np.array_equal(one.prices(slots, 1800), two.prices(slots, 1800))
        assert same == (wall_s < published_s)
    assert one.revision == two.revision == 9
    np.testing.assert_allclose(one.prices(slots[:70], 1800)[0], prices[410:480], atol=1e-7)
    billed = one.billed_prices(MONDAY + 1800 * np.arange(len(prices)), 1800)
    np.testing.assert_allclose(billed, [prices, prices / 2], atol=1e-7)


def test_a_replay_takes_from_the_config_what_the_history_lacks(configured):
    fees = "periods = [{ price = 0.05 }]"
    config = configured(f"[tariff]\nexport_price = 0\n{DYNAMIC}default = 0.4\n{fees}")
    history = priced(np.zeros(96))
    bare = History((), history.start_s, history.end_s, history.appliance_w, history.mains_w, 1800)
    forecast = ReplayForecast(config, bare)
    forecast.advance(MONDAY + 86400)
    assert np.array(forecast.prices(hours(MONDAY, 1), 3600)).tolist() == [[0.4], [0]]
    assert np.isnan(forecast.solar_w(hours(MONDAY, 2), 3600)).all()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('import_price = "30 ct"', "line 5: tariff.import_price must be a number alone"),
        ("import_price = true", "must be a number"),
        ('currency = "EUR"\nimport_price = 28', "Write 0.28 for 28 cents"),
        ("import_price = { default = 0.3, tax_pct = 19 }", "has tax_pct, which is for prices from"),
        ('import_price.periods = [{ hours = "22:00-06:00", price = 0.1 }]', "Set default"),
        ('import_price.periods = [{ hours = "night", price = 0.1 }]', 'Write "08:00-09:00"'),
        ('import_price.periods = [{ days = "Sonntag", price = 0.1 }]', '"mon-fri"'),
        ('import_price.topic = "prices/#"', "must name one topic"),
        ('published_at = "1 pm"', 'as in "13:00"'),
        ("published_at = 13", 'as in "13:00"'),
    ],
)
def test_a_mistake_in_the_tariff_is_explained(configured, keys, words):
    with pytest.raises(EmuError) as error:
        configured(f"[tariff]\n{keys}")
    assert words in str(error.value)
