"""The shapes in which services publish prices and solar forecasts. The first that fits is used."""

from typing import NamedTuple


class Shape(NamedTuple):
    """Paths have dots between their keys. A * is the config's `area`, or else the only key.

    A + is the one key that is left: a name that the owner chose, for a home or a sensor.
    """

    name: str
    lists: str  # the paths at which records may be, with spaces between; "." is the payload itself
    value: str  # the path within a record; in an array, its place from 0
    start: str = ""
    end: str = ""  # without one, a record lasts until the next
    unit: str = "per_kwh"
    instants: bool = False  # values are of a moment, and those between lie on a line
    unless: tuple[str, str] | None = None  # a key and value that mark a record to leave out
    single: bool = False  # a record may also stand alone, outside a list


# An object from time to value is read as records with these two keys.
KEY, VALUE = "(key)", "(value)"
_TIBBER = "data.viewer.homes.0.currentSubscription.priceInfo"

# fmt: off
PRICE_SHAPES = (
    Shape("evcc", ". rates result.rates", "value", "start", "end"),
    Shape("evcc, earlier", ". rates result.rates", "price", "start", "end"),
    Shape("evcc, as arrays", ".", "2", "0", "1"),
    Shape("Nord Pool", ". multiAreaEntries", "entryPerArea.*", "deliveryStart", "deliveryEnd",
          "per_mwh"),
    Shape("Nord Pool integration", "raw_today raw_tomorrow", "value", "start", "end"),
    Shape("Nord Pool action", "* service_response.*", "price", "start", "end", "per_mwh"),
    Shape("Octopus", ". results", "value_inc_vat", "valid_from", "valid_to", "cents_per_kwh",
          unless=("payment_method", "NON_DIRECT_DEBIT")),
    Shape("Octopus integration", ". rates all_rates", "value_inc_vat", "start", "end"),
    Shape("aWATTar", ". data", "marketprice", "start_timestamp", "end_timestamp", "per_mwh"),
    Shape("Tibber", f". today tomorrow {_TIBBER}.today {_TIBBER}.tomorrow", "total", "startsAt"),
    Shape("Tibber action", "prices.+ service_response.prices.+", "price", "start_time"),
    Shape("ENTSO-e integration", "prices_today prices_tomorrow", "price", "time"),
    Shape("Energi Data Service", ". raw_today raw_tomorrow", "price", "hour"),
    Shape("EPEX Spot", ". data", "price_per_kwh", "start_time", "end_time"),
    Shape("Amber", ". forecasts service_response.forecasts", "per_kwh", "start_time", "end_time",
          single=True),
    Shape("Stromligning", "prices", "price", "start", "end"),
    Shape("EMHASS sensor", "unit_load_cost_forecasts unit_prod_price_forecasts", "+", "date"),
    Shape("EMHASS", ".", VALUE, KEY),
)

SOLAR_SHAPES = (
    Shape("evcc", ". rates result.rates", "value", "start", "end", "W"),
    Shape("evcc, on MQTT", ". timeseries", "val", "ts", unit="W", instants=True),
    Shape("evcc, as arrays", "timeseries", "1", "0", unit="W", instants=True),
    Shape("Forecast.Solar", "watts result.watts service_response.watts", VALUE, KEY, unit="W",
          instants=True),
    Shape("Solcast", ". forecasts", "pv_estimate", end="period_end", unit="kW"),
    Shape("Solcast integration", ". detailedForecast forecast", "pv_estimate", "period_start",
          unit="kW"),
    Shape("Solcast integration, hourly", "detailedHourly", "pv_estimate", "period_start",
          unit="kW"),
    Shape("EMHASS sensor", "forecasts", "p_pv_forecast", "date", unit="W"),
    Shape("EMHASS", ".", VALUE, KEY, unit="W"),
)
# fmt: on
