"""Each sample has the keys, units and way of writing time that its service publishes."""

import json
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emu.config import Config
from emu.tariff import LiveForecast
from emu.tariff.payload import read_series
from emu.tariff.shapes import PRICE_SHAPES, SOLAR_SHAPES

NOON = datetime.fromisoformat("2026-06-01T12:00+02:00").timestamp()
LOCAL = [f"2026-06-01T{hour}:00:00+02:00" for hour in (12, 13, 14)]
UTC = [f"2026-06-01T{hour}:00:00Z" for hour in (10, 11, 12)]
UNIX = [int(NOON) + 3600 * hour for hour in range(3)]


def records(times, start, end, value, values, **more):
    return [
        {start: times[n], **({end: times[n + 1]} if end else {}), value: values[n], **more}
        for n in range(2)
    ]


KWH, CENTS, MWH = (0.125, -0.02), (12.5, -2), (125, -20)
TIBBER = {"today": records(LOCAL, "startsAt", "", "total", KWH, energy=0.01), "tomorrow": []}
OCTOPUS = ("valid_from", "valid_to", "value_inc_vat")
PRICES = {
    "evcc": {"rates": records(LOCAL, "start", "end", "value", KWH)},
    "evcc, earlier": {"result": {"rates": records(UTC, "start", "end", "price", KWH)}},
    "evcc, as arrays": [[UNIX[n], UNIX[n + 1], KWH[n]] for n in range(2)],
    "Nord Pool": {
        "currency": "EUR",
        "deliveryAreas": ["NL"],
        "multiAreaEntries": records(
            UTC, "deliveryStart", "deliveryEnd", "entryPerArea", [{"NL": each} for each in MWH]
        ),
    },
    "Nord Pool integration": {
        "unit": "kWh",
        "unit_of_measurement": "c/kWh",
        "price_in_cents": True,
        "today": list(CENTS),
        "raw_today": records(LOCAL, "start", "end", "value", CENTS),
        "raw_tomorrow": [{"start": LOCAL[2], "end": "2026-06-01T15:00:00+02:00", "value": None}],
    },
    "Nord Pool action": {"SE3": records(UTC, "start", "end", "price", MWH)},
    "Octopus": {
        "count": 4,
        "next": None,
        "results": [
            *records(UTC, *OCTOPUS, CENTS, value_exc_vat=1, payment_method=None)[::-1],
            *records(UTC, *OCTOPUS, (40, 40), payment_method="NON_DIRECT_DEBIT"),
        ],
    },
    "Octopus integration": {
        "event_types": ["rates"],
        "rates": records(LOCAL, "start", "end", "value_inc_vat", KWH, is_capped=False),
    },
    "aWATTar": {
        "data": records(
            [1000 * each for each in UNIX],
            *("start_timestamp", "end_timestamp", "marketprice", MWH),
            unit="Eur/MWh",
        )
    },
    "Tibber": {"data": {"viewer": {"homes": [{"currentSubscription": {"priceInfo": TIBBER}}]}}},
    "Tibber action": {"prices": {"Elm St. 1": records(LOCAL, "start_time", "", "price", KWH)}},
    "ENTSO-e integration": {
        "prices_today": records(LOCAL, "time", "", "price", KWH),
        "prices_tomorrow": None,
    },
    "EMHASS sensor": {
        "unit_load_cost_forecasts": records(LOCAL, "date", "", "my_cost", ("0.125", "-0.02"))
    },
    "Energi Data Service": {
        "raw_today": records(LOCAL, "hour", "", "price", KWH),
        "raw_tomorrow": None,
    },
    "EPEX Spot": {"data": records(LOCAL, "start_time", "end_time", "price_per_kwh", KWH)},
    "Amber": {
        "channel_type": "general",
        "unit_of_measurement": "$/kWh",
        "forecasts": records(UTC, "start_time", "end_time", "per_kwh", KWH, spot_per_kwh=0.01),
    },
    "Stromligning": {"prices": records(LOCAL, "start", "end", "price", KWH)},
    "EMHASS": {"2026-06-01 12:00:00+02:00": 0.125, "2026-06-01 13:00:00+02:00": -0.02},
}
LINE = (500, 1500, 2500)  # at each full hour, so that the hours' means are 1000 and 2000
SOLAR = {
    "evcc": records(LOCAL, "start", "end", "value", (1000, 2000)),
    "evcc, on MQTT": {"timeseries": [{"ts": LOCAL[n], "val": LINE[n]} for n in range(3)]},
    "evcc, as arrays": {"timeseries": [[UNIX[n], LINE[n]] for n in range(3)]},
    "Forecast.Solar": {
        "result": {"watts": {f"2026-06-01 {12 + n}:00:00": LINE[n] for n in range(3)}}
    },
    "Solcast": {
        "forecasts": [
            {"pv_estimate": n, "period_end": f"2026-06-01T1{n}:00:00.0000000Z", "period": "PT60M"}
            for n in (1, 2)
        ]
    },
    "Solcast integration": {
        "unit_of_measurement": "kWh",
        "detailedForecast": records(LOCAL, "period_start", "", "pv_estimate", (1, 2)),
    },
    "Solcast integration, hourly": {
        "detailedHourly": records(LOCAL, "period_start", "", "pv_estimate", (1, 2))
    },
    "EMHASS sensor": {"forecasts": records(LOCAL, "date", "", "p_pv_forecast", ("1000", "2000"))},
    "EMHASS": {UTC[0]: 1000, UTC[1]: 2000},
}


def fed(config, payload):
    forecast = LiveForecast(config)
    forecast.receive(forecast.feeds[0], payload, NOON)
    return forecast


def import_prices(forecast):
    return forecast.prices(NOON + 3600 * np.arange(2), 3600)[0].tolist()


@pytest.mark.parametrize("shape", PRICE_SHAPES, ids=lambda shape: shape.name)
def test_each_price_shape_gives_the_same_prices(configured, shape):
    config = configured('[tariff.import_price]\ntopic = "prices"')
    sample = PRICES[shape.name]
    assert read_series(sample, PRICE_SHAPES, config.zone).shape == shape
    for payload in (sample, json.dumps(sample).encode(), json.dumps(sample).encode("utf-16")):
        forecast = fed(config, payload)
        assert import_prices(forecast) == [0.125, -0.02]
        assert forecast.known_until_s("tariff.import_price", NOON) == NOON + 7200


@pytest.mark.parametrize("shape", SOLAR_SHAPES, ids=lambda shape: shape.name)
def test_each_solar_shape_gives_the_same_power(configured, shape):
    config = configured('[solar.forecast]\ntopic = "sun"')
    assert read_series(SOLAR[shape.name], SOLAR_SHAPES, config.zone).shape == shape
    forecast = fed(config, json.dumps(SOLAR[shape.name]).encode())
    solar_w = forecast.solar_w(NOON + 3600 * np.arange(-1, 3), 3600)
    np.testing.assert_allclose(solar_w, [np.nan, 1000, 2000, np.nan])
    assert forecast.cause(NOON) == ""
    assert "none for the next 24 hours" in forecast.cause(NOON + 86400)


def test_markup_comes_first_then_fees_by_period_then_tax(configured):
    config = configured(
        '[tariff.import_price]\ntopic = "t"\nmarkup_pct = 4\nfees = 0.1\ntax_pct = 20\n'
        'periods = [{ hours = "13:00-14:00", price = 0.2 }]'
    )
    assert import_prices(fed(config, PRICES["Nord Pool"])) == pytest.approx([0.276, 0.21504])


def test_a_rate_with_no_end_holds_on(configured):
    rate = {"value_inc_vat": 24.5, "valid_from": "2026-04-01T00:00:00Z", "valid_to": None}
    forecast = fed(configured('[tariff.import_price]\ntopic = "t"'), {"results": [rate]})
    assert import_prices(forecast) == [0.245, 0.245]
    assert forecast.cause(NOON + 86400) == ""


def test_five_minute_prices_are_averaged(configured):
    rates = [[NOON + 300 * n, NOON + 300 * (n + 1), n / 100] for n in range(24)]
    forecast = fed(configured('[tariff.import_price]\ntopic = "t"'), rates)
    assert import_prices(forecast) == pytest.approx([0.055, 0.175])


def evcc(*values, **changes):
    return [each | changes for each in records(LOCAL, "start", "end", "value", values)]


TWO_AREAS = {"SE3": PRICES["Nord Pool action"]["SE3"], "SE4": evcc(0, 0, price=900)}


@pytest.mark.parametrize(
    ("payload", "keys", "cause", "cure"),
    [
        (evcc(*MWH), "", 'unit = "cents_per_kwh" or "per_mwh"', 'import_price.unit = "per_mwh"'),
        (evcc(*CENTS), "", "too high for a kWh", 'import_price.unit = "cents_per_kwh"'),
        (evcc(*KWH), 'import_price.unit = "per_mwh"', "Take unit out", ""),
        (TWO_AREAS, "", "SE3, SE4. Set area", 'import_price.area = "se3"'),
        (TWO_AREAS, 'import_price.area = "FI"', "SE3, SE4. Set area", 'import_price.area = "SE3"'),
        ({"grid": evcc(*KWH)}, "", "set path", 'import_price.path = "grid"'),
        (evcc(*KWH), 'import_price.path = "grid"', "nothing at grid", ""),
        (PRICES["Nord Pool"], 'currency = "SEK"', "it is in EUR", 'currency = "eur"'),
    ],
)
def test_a_refused_payload_is_read_once_the_advice_is_followed(
    configured, payload, keys, cause, cure
):
    start = '[tariff]\nimport_price.topic = "t"\n'
    forecast = fed(configured(start + keys), payload)
    assert cause in forecast.cause(NOON)
    assert len(set(import_prices(forecast))) == 1
    assert import_prices(fed(configured(start + cure), payload)) == [0.125, -0.02]


@pytest.mark.parametrize(
    ("currency", "price"), [("SEK", 4.2), ("CZK", 7.5), ("HUF", 90), ("JPY", 45), ("AUD", 0.9)]
)
def test_a_price_is_judged_in_its_own_currency(configured, currency, price):
    config = configured(f'[tariff]\ncurrency = "{currency}"\nimport_price.topic = "t"')
    assert import_prices(fed(config, evcc(price, price))) == [price, price]
    assert "per MWh" in fed(config, evcc(1000 * price, 1000 * price)).cause(NOON)


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b'{"rates": [', "line 1 is not valid JSON"),
        (b"0.25", "no shape"),
        ({"prices": {"Elm St. 1": evcc(*KWH), "Cabin": evcc(*KWH)}}, "several homes"),
        (b"[0.1, 0.2]", "no shape"),
        (b"[" * 100_000, "nests too deeply"),
        (b" " * 1_000_001, "over 1 MB"),
        (evcc("0,25", "0,25"), "not a number"),
        (evcc(0.1, 0.1, start="01/06/2026 12:00"), "a time cannot be read"),
        (evcc(0.1, 0.1, end=LOCAL[0]), "ends before it starts"),
        ([[1.5e9, 1.5e9 + 900, 0.1]], "none of it is for this week"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_bad_payload_gives_a_cause_and_keeps_the_known_prices(configured, payload, cause):
    forecast = fed(configured('[tariff.import_price]\ntopic = "t"'), evcc(*KWH))
    forecast.receive(forecast.feeds[0], payload, NOON)
    assert forecast.cause(NOON).startswith("tariff.import_price, topic t: ")
    assert cause in forecast.cause(NOON)
    assert import_prices(forecast) == [0.125, -0.02]


@pytest.mark.parametrize("payload", [b"", b"[]", {"rates": []}, {"SE3": []}, {"event_type": None}])
def test_a_feed_that_is_empty_until_tomorrow_is_published_is_no_fault(configured, payload):
    forecast = fed(configured('[tariff.import_price]\ntopic = "t"'), [[NOON, NOON + 86400, 0.2]])
    forecast.receive(forecast.feeds[0], payload, NOON)
    assert forecast.cause(NOON) == ""


KEYS = st.sampled_from(["start", "end", "value", "rates", "SE3", "price", "unit", *LOCAL])
LEAVES = st.none() | st.booleans() | st.floats() | st.integers() | st.sampled_from(LOCAL + UNIX)
RECORDS = st.lists(st.fixed_dictionaries(dict.fromkeys(["start", "end", "value"], LEAVES)))


@settings(max_examples=120, derandomize=True, deadline=None)
@given(
    st.recursive(LEAVES | RECORDS, lambda x: st.lists(x) | st.dictionaries(KEYS, x), max_leaves=8)
)
def test_no_payload_raises_or_makes_a_price_that_is_not_finite(payload):
    keys = {
        "timezone": "UTC",
        "appliances": [{"name": "kettle"}],
        "battery": {"capacity_wh": 5000, "max_charge_w": 1, "max_discharge_w": 1},
        "tariff": {"import_price": {"topic": "t"}},
        "solar": {"forecast": {"topic": "s"}},
    }
    forecast = LiveForecast(Config.model_validate(keys))
    for feed in forecast.feeds:
        forecast.receive(feed, payload, NOON)
    assert np.abs(forecast.prices(NOON + 900 * np.arange(200), 900)).max() <= 15
