"""The prices and the solar forecast, shown so that the owner can compare them with the bill."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np

from emu.config import Config
from emu.config.tariff import PriceConfig
from emu.onboarding.checks.finding import Finding
from emu.schedule import DAY_S, QUARTER_S
from emu.tariff import LiveForecast
from emu.tariff.live import EXPORT, IMPORT, SOLAR
from emu.tariff.quarters import Floats, quarter_at


def judge_prices(config: Config, forecast: LiveForecast, wall_s: float) -> Iterator[Finding]:
    tariff = config.tariff
    if problem := forecast.clock_problem(wall_s):
        shown = f"{datetime.fromtimestamp(wall_s, config.zone):%Y-%m-%d %H:%M}"
        yield Finding(
            "FAIL",
            "clock",
            f"It shows {shown}, and {problem}, so emu plans with one flat price. Let it reach a "
            "time server. If it keeps time by itself, run: timedatectl set-ntp false",
        )
        return
    start_s = QUARTER_S * (quarter_at(wall_s) + np.arange(DAY_S / QUARTER_S))
    buy, sell = forecast.prices(start_s, QUARTER_S)

    def judge(subject: str, section: str, side: PriceConfig, prices: Floats) -> Finding:
        if side.dynamic:
            until_s, cause = (
                forecast.known_until_s(section, wall_s),
                forecast.cause_in(section, wall_s),
            )
            if until_s is None:
                return Finding("FAIL", subject, _nothing_from(section, forecast))
            if cause:
                return Finding("warn", subject, f"{cause}.")
            known = (
                f" They are known until {datetime.fromtimestamp(until_s, config.zone):%a %H:%M}."
            )
            return Finding(
                "ok", subject, _spread(prices[start_s < until_s], tariff.currency) + known
            )
        text = _spread(prices, tariff.currency)
        if side.default is None:
            key = section.removeprefix("tariff.")
            return Finding("warn", subject, f"{text} That is a guess: set {key} in [tariff].")
        return Finding("ok", subject, text)

    yield (imports := judge("import", IMPORT, tariff.import_price, buy))
    if imports.verdict != "FAIL":  # otherwise both prices are stand-ins
        yield judge("export", EXPORT, tariff.export_price, sell)
    if np.median(sell) > np.median(buy):
        yield Finding(
            "warn",
            "export",
            "It mostly pays more than import costs, so emu will sell what it can. Check that "
            "both are in the same unit, and that import has its fees and tax.",
        )
    if config.solar.forecast:
        solar_w = forecast.solar_w(start_s, QUARTER_S)
        if np.isnan(solar_w).all():
            yield Finding("warn", "forecast", _nothing_from(SOLAR, forecast))
        else:
            solar_kwh = np.nansum(solar_w) * QUARTER_S / 3.6e6
            text = f"{solar_kwh:.1f} kWh in the next 24 hours, at up to {np.nanmax(solar_w):.0f} W."
            if problem := forecast.problem_in(SOLAR):
                yield Finding("warn", "forecast", f"{text} But {problem}.")
            elif 0 < np.nanmax(solar_w) < 30:
                yield Finding("warn", "forecast", f'{text} If it is in kW, set unit = "kW".')
            else:
                yield Finding("ok", "forecast", text)


def _spread(prices: Floats, currency: str | None) -> str:
    unit = f"{currency} a kWh" if currency else "a kWh"
    if prices.min() == prices.max():
        return f"{prices[0]:.4g} {unit}."
    return f"{prices[0]:.4g} {unit} now, and {prices.min():.4g} to {prices.max():.4g} ahead."


def _nothing_from(section: str, forecast: LiveForecast) -> str:
    if problem := forecast.problem_in(section):
        return f"{problem}."
    feeds = [feed for feed in forecast.feeds if feed.section == section]
    text = f"Nothing for now has come from {', '.join(feed.address for feed in feeds)}."
    if any(feed.kind == "topic" for feed in feeds):
        return (
            f"{text} Have the sender retain its message, and check the topic and that the "
            "broker's access list (ACL) lets emu read it."
        )
    return f"{text} Name the one for today as well as that for tomorrow."
