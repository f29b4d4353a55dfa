"""The shapes in which services publish prices and solar forecasts. The first that fits is used."""

from typing import NamedTuple


class Shape(NamedTuple):
    """Paths have dots between their keys. A * is the config's `area`, or else the only key."""

    name: str
    lists: str  # the paths at which records may be, with spaces between; "." is the payload itself
    value: str  # the path within a record
    start: str = ""
    end: str = ""  # without one, a record lasts until the next
    unit: str = "per_kwh"
    instants: bool = False  # values are of a moment, and those between lie on a line
    unless: tuple[str, str] | None = None  # a key and value that mark a record to leave out


# An object from time to value is read as records with these two keys.
KEY, VALUE = "(key)", "(value)"

PRICE_SHAPES = (
    Shape("evcc", ". rates result.rates", "value", "start", "end"),
    Shape("evcc before 0.203", "rates result.rates", "price", "start", "end"),
    Shape(
        "Nord Pool",
        "multiAreaEntries .",
        "entryPerArea.*",
        "deliveryStart",
        "deliveryEnd",
        "per_mwh",
    ),
    Shape("Nord Pool (Home Assistant)", "raw_today raw_tomorrow", "value", "start", "end"),
    Shape(
        "Nord Pool (Home Assistant action)",
        "* service_response.*",
        "price",
        "start",
        "end",
        "per_mwh",
    ),
    Shape(
        "Octopus",
        "results .",
        "value_inc_vat",
        "valid_from",
        "valid_to",
        "cents_per_kwh",
        unless=("payment_method", "NON_DIRECT_DEBIT"),
    ),
    Shape("Octopus (Home Assistant)", "rates all_rates .", "value_inc_vat", "start", "end"),
    Shape("aWATTar", "data .", "marketprice", "start_timestamp", "end_timestamp", "per_mwh"),
    Shape("Tibber", "today tomorrow .", "total", "startsAt"),
    Shape("a list", ". prices", "price", "start", "end"),
    Shape("EMHASS", ".", VALUE, KEY),
)

SOLAR_SHAPES = (
    Shape("evcc", ". rates result.rates", "value", "start", "end", "W"),
    Shape("Forecast.Solar", "result.watts watts", VALUE, KEY, unit="W", instants=True),
    Shape("Solcast", "forecasts .", "pv_estimate", end="period_end", unit="kW"),
    Shape(
        "Solcast (Home Assistant)",
        "detailedForecast forecast .",
        "pv_estimate",
        "period_start",
        unit="kW",
    ),
    Shape("EMHASS", ".", VALUE, KEY, unit="W"),
)
