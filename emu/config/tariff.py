"""The sections `[tariff]` and `[solar]`."""

import re
from datetime import time
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from emu.config.mqtt import SourceConfig, Topic
from emu.config.section import ConfigPath, NotNegative, Positive, Section
from emu.config.solar_limit import SolarLimitConfig
from emu.schedule import QUARTER_S, parse_windows

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
USUAL_IMPORT_PRICE, USUAL_EXPORT_PRICE = 0.30, 0.08
# Roughly what a euro buys. It only tells a price from one that is 100 or 1,000 times too large.
_PER_EURO = {
    1: "EUR GBP CHF USD CAD",
    2: "AUD NZD SGD BGN BAM",
    5: "PLN RON ILS BRL MYR AED SAR",
    10: "SEK NOK DKK CNY HKD",
    25: "CZK ZAR MXN",
    50: "TRY UAH THB TWD PHP",
    100: "INR RSD",
    150: "JPY ISK",
    400: "HUF",
    1500: "KRW CLP",
}
PER_EURO = {code: rate for rate, codes in _PER_EURO.items() for code in codes.split()}

PriceUnit = Literal["per_kwh", "cents_per_kwh", "per_mwh"]
OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)


def _parse_spans(text: str, names: tuple[str, ...], example: str) -> list[int]:
    """The places among `names` of a text such as "mon-fri" or "nov-feb, jul"."""

    def place(word: str) -> int:
        word = word.strip().lower()
        found = [at for at, name in enumerate(names) if len(word) >= 2 and name.startswith(word)]
        if len(found) != 1:
            raise ValueError(f"must name {example}")
        return found[0]

    places, count = [], len(names)
    for span in text.replace("\u2013", "-").split(","):
        first, _, last = span.partition("-")
        start = place(first)
        places += [(start + n) % count for n in range((place(last or first) - start) % count + 1)]
    return places


def parse_days(days: str) -> list[int]:
    """Monday is 0."""
    return _parse_spans(days, WEEKDAYS, 'days in English, as in "mon-fri" or "sat, sun"')


def parse_months(months: str) -> list[int]:
    """January is 0."""
    return _parse_spans(months, MONTHS, 'months in English, as in "nov-mar" or "jun, jul"')


def _month_names(months: object) -> object:
    """Months may also be given by number, as in [11, 12, 1] or "6-9"."""
    if isinstance(months, list | int):
        months = ",".join(map(str, months)) if isinstance(months, list) else str(months)
    if not isinstance(months, str):
        return months
    return re.sub(r"\b(0?[1-9]|1[0-2])\b", lambda number: MONTHS[int(number[0]) - 1], months)


def _entity_id(entity: str) -> str:
    if "." not in entity or " " in entity:
        raise ValueError('must be the id of an entity, as in "sensor.nordpool"')
    return entity


class PeriodConfig(Section):
    """A time-of-use price. Its hours, days and months all go by the local clock."""

    price: float
    hours: str = "always"
    days: str = "mon-sun"
    months: Annotated[str, BeforeValidator(_month_names)] = "jan-dec"

    @field_validator("hours")
    @classmethod
    def _whole_quarters(cls, hours: str) -> str:
        parse_windows(hours.split(","), QUARTER_S)
        return hours

    @field_validator("days")
    @classmethod
    def _known_days(cls, days: str) -> str:
        parse_days(days)
        return days

    @field_validator("months")
    @classmethod
    def _known_months(cls, months: str) -> str:
        parse_months(months)
        return months


class FeedConfig(Section):
    """Where a series of prices or of solar power comes from."""

    topic: Annotated[list[Topic], OneOrMore] = []
    file: Annotated[list[ConfigPath], OneOrMore] = []
    entity: Annotated[list[Annotated[str, AfterValidator(_entity_id)]], OneOrMore] = []
    path: Annotated[str, Field(max_length=200)] = ""  # to the series, in a larger JSON object

    @property
    def dynamic(self) -> bool:
        return bool(self.topic or self.file or self.entity)


class PriceConfig(FeedConfig):
    default: float | None = None  # outside the periods, or until a feed has sent any price
    periods: list[PeriodConfig] = []  # where two overlap, the later holds
    area: str | None = None  # the bidding zone, where a feed has several
    unit: PriceUnit | None = None  # by default what the feed's shape has
    markup_pct: Annotated[float, Field(ge=-100, le=1000)] = 0
    fees: float = 0  # per kWh
    tax_pct: Annotated[float, Field(ge=0, le=100)] = 0

    @model_validator(mode="before")
    @classmethod
    def _number_alone(cls, keys: object) -> object:
        if isinstance(keys, str):
            try:
                return {"default": float(keys)}
            except ValueError:
                raise ValueError("must be a number alone, as in 0.30") from None
        if isinstance(keys, bool | list):
            raise ValueError("must be a number, as in 0.30, or a section")
        return {"default": keys} if isinstance(keys, int | float) else keys

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        for_feeds = {"path", "area", "unit", "markup_pct", "fees", "tax_pct"}
        if not self.dynamic and (idle := sorted(for_feeds & self.model_fields_set)):
            raise ValueError(
                f"has {idle[0]}, which is for prices from a topic, file or entity. "
                "Name one, or take it out and give prices as they are on your bill"
            )
        if self.periods and not self.dynamic and self.default is None:
            raise ValueError("has no price outside its periods. Set default, as in default = 0.30")
        return self


class PeakConfig(Section):
    """A fee for each month, by the month's highest import."""

    interval_s: Literal[900, 1800, 3600] = 3600
    days: Annotated[int, Field(ge=1, le=10)] = 1  # the peak is the mean of this many days' highest
    tiers: list[tuple[Positive, NotNegative]] = []  # up to so many W, so much a month
    price_per_kw: Positive | None = None
    floor_w: NotNegative = 0  # a lower peak is billed as this one

    @field_validator("tiers")
    @classmethod
    def _rising(cls, tiers: list[tuple[float, float]]) -> list[tuple[float, float]]:
        tiers = sorted(tiers)
        if any(low[0] == high[0] or low[1] > high[1] for low, high in pairwise(tiers)):
            raise ValueError("must give each power once, and no lower fee for a higher power")
        if tiers and tiers[0][0] < 100:
            raise ValueError("must give powers in W, as in [[2000, 83], [5000, 147]]")
        return tiers

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.tiers) == bool(self.price_per_kw):
            raise ValueError("needs either tiers or price_per_kw, and not both")
        return self

    def cost(self, peak_w: float) -> float:
        """Of a month. Beyond the last tier, its fee holds."""
        peak_w = max(peak_w, self.floor_w)
        if self.price_per_kw:
            return self.price_per_kw * peak_w / 1000
        return next((fee for up_to_w, fee in self.tiers if peak_w <= up_to_w), self.tiers[-1][1])

    @property
    def price_per_kwh(self) -> float:
        """About what a kWh costs that raises one interval above the month's peak."""
        per_kw = self.price_per_kw or 1000 * self.tiers[-1][1] / self.tiers[-1][0]
        return per_kw * 3600 / self.interval_s / self.days


class TariffConfig(Section):
    currency: Annotated[str, Field(min_length=3, max_length=3)] | None = None
    import_price: PriceConfig = Field(default_factory=PriceConfig)
    export_price: PriceConfig = Field(default_factory=PriceConfig)
    peak: PeakConfig | None = None
    published_at: time = time(13)  # when a replay learns tomorrow's prices
    max_price: Positive | None = None  # a feed that sends more is refused

    @field_validator("published_at", mode="before")
    @classmethod
    def _time_of_day(cls, text: object) -> time:
        match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(text))
        if not match:
            raise ValueError('must be a time of day, as in "13:00"')
        return time(int(match[1]), int(match[2]))

    @field_validator("currency")
    @classmethod
    def _upper(cls, code: str | None) -> str | None:
        return code and code.upper()

    @model_validator(mode="after")
    def _whole_units(self) -> Self:
        most = self.max_price or 10 * PER_EURO.get(self.currency or "", float("inf"))
        for name in ("import_price", "export_price"):
            side: PriceConfig = getattr(self, name)
            given = [side.default or 0, side.fees, *(period.price for period in side.periods)]
            if max(map(abs, given)) > most:
                raise ValueError(
                    f"has more than {most:g} a kWh in {name}. Write 0.28 for 28 cents, "
                    "or raise max_price"
                )
        return self

    @property
    def per_euro(self) -> float:
        """The size of this tariff's money, from its currency or else from its own price."""
        own = abs(self.import_price.default or 0) / USUAL_IMPORT_PRICE
        return PER_EURO.get(self.currency or "", max(1.0, own))

    @property
    def default_prices(self) -> tuple[float, float]:
        """For import and for export."""
        rate = PER_EURO.get(self.currency or "", 1)
        buy, sell = self.import_price.default, self.export_price.default
        buy = USUAL_IMPORT_PRICE * rate if buy is None else buy
        return buy, min(USUAL_EXPORT_PRICE * rate, buy) if sell is None else sell


class ForecastConfig(FeedConfig):
    unit: Literal["W", "kW"] | None = None  # by default what the feed's shape has

    @model_validator(mode="after")
    def _findable(self) -> Self:
        if not self.dynamic:
            raise ValueError('needs a topic, a file or an entity, as in topic = "solar/forecast"')
        return self


class SolarConfig(Section):
    source: SourceConfig | None = None  # by default the inverter's own reading, if it has one
    forecast: ForecastConfig | None = None
    curtail: bool = False  # where export costs money
    limit: SolarLimitConfig | None = None  # by default the battery's inverter is capped
