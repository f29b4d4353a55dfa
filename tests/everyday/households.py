"""Invented households, and the batteries that the everyday policy is compared with.

The comparisons share no code with emu: they are a plain loop and a linear programme.
"""

from dataclasses import replace
from random import Random

import numpy as np
from scipy.optimize import linprog

from emu.policy.registry import strategy_for
from emu.series import History
from emu.simulator.replay import replay
from emu.tariff import ReplayForecast
from tests.support.homes import MIDNIGHT, changed

DAY_S, STEP_S, PER_DAY = 86400, 1800, 48
EFFICIENCY = 0.95
CHEAP_NIGHTS = {
    "import_price": {"default": 0.30, "periods": [{"hours": "01:00-05:00", "price": 0.10}]},
    "export_price": 0.05,
}


def configured(privacy=5, battery=None, **sections):
    """The shipped config, with no loss but 5 % each way, so that sums by hand are exact."""
    plain = {"resistance_ohm": 0, "self_discharge_pct_per_month": 0, "wear_price": 0}
    policy = {"privacy": privacy} | sections.pop("policy", {})
    return changed("everyday", policy=policy, battery=plain | (battery or {}), **sections)


def hours(days, step_s=STEP_S):
    """The middle of each step, in hours of its day."""
    return (np.arange(days * DAY_S // step_s) + 0.5) * step_s / 3600 % 24


def usual_load_w(days, step_s=STEP_S):
    hour = hours(days, step_s)
    return 200.0 + 500 * ((hour > 7) & (hour < 9)) + 800 * ((hour > 17) & (hour < 22))


def lively_load_w(days, seed=0, step_s=STEP_S):
    usual_w = usual_load_w(days, step_s)
    return (usual_w * np.random.default_rng(seed).gamma(4, 1 / 4, len(usual_w))).round()


def sun_w(peaks_w, step_s=STEP_S):
    """One day for each peak."""
    shape = np.sin((hours(1, step_s) - 6) / 12 * np.pi).clip(0) ** 2
    return np.outer(peaks_w, shape).ravel().round()


def market_prices(days, seed=0, step_s=STEP_S):
    """Cheap nights and dear evenings, a little different in every step."""
    hour = hours(days, step_s)
    price = 0.25 - 0.13 * (hour < 5) + 0.15 * ((hour > 16) & (hour < 20))
    return (price + np.random.default_rng(seed).normal(0, 0.01, len(hour))).round(4)


def household(load_w, solar_w=None, buy=None, sell=None, step_s=STEP_S, start_s=MIDNIGHT):
    starts_s = start_s + step_s * np.arange(len(load_w), dtype=float)
    house_w = load_w if solar_w is None else load_w - solar_w
    none = np.empty((len(load_w), 0))
    return History((), starts_s, starts_s + step_s, none, house_w, step_s, solar_w, buy, sell)


def trained(config, history, past=None, seed=1, forecast=None, executor=None):
    """A strategy for this history that has learnt `past`, moved back by whole days."""
    forecast = forecast or ReplayForecast(config, history)
    strategy = strategy_for(config, None, Random(seed), forecast, executor)
    if past is not None:
        back_s = np.ceil((past.end_s[-1] - history.start_s[0]) / DAY_S) * DAY_S
        strategy.learn(replace(past, start_s=past.start_s - back_s, end_s=past.end_s - back_s))
    return strategy


def run(config, history, past=None, seed=1, forecast=None, interval_s=STEP_S, **options):
    strategy = trained(config, history, past, seed, forecast)
    outcome = replay(config, history, strategy, seed=seed, **options)
    return outcome.priced_trace(interval_s, ReplayForecast(config, history))


def bill(trace, meter_w=None, end_pct=None, capacity_wh=10_000):
    """With what is left in the battery sold at the least import price."""
    if meter_w is None:
        meter_w, end_pct = trace.meter_w, trace.soc_pct[-1]
    step_h = (trace.start_s[1] - trace.start_s[0]) / 3600
    price = np.where(meter_w > 0, trace.import_price, trace.export_price)
    left_wh = ((50 if end_pct is None else end_pct) - 50) / 100 * capacity_wh
    return ((meter_w * price).sum() * step_h - left_wh * left_over_price(trace)) / 1000


def left_over_price(trace):
    return max(trace.import_price.min(), 0) * EFFICIENCY


def self_consumption(house_w, capacity_wh=10_000, power_w=5000, step_h=0.5):
    """The meter, and the last charge in percent. It starts half full."""
    energy_wh, meter_w = capacity_wh / 2, []
    for watts in house_w:
        if watts > 0:
            given_w = min(watts, power_w, energy_wh * EFFICIENCY / step_h)
            energy_wh -= given_w / EFFICIENCY * step_h
            meter_w.append(watts - given_w)
        else:
            taken_w = min(-watts, power_w, (capacity_wh - energy_wh) / EFFICIENCY / step_h)
            energy_wh += taken_w * EFFICIENCY * step_h
            meter_w.append(watts + taken_w)
    return np.array(meter_w), 100 * energy_wh / capacity_wh


def share_kept(trace, capacity_wh=10_000, power_w=5000):
    """The savings, as a share of the most that perfect foresight gives."""
    count, step_h = len(trace.house_w), (trace.start_s[1] - trace.start_s[0]) / 3600
    one, zero, last = np.eye(count), np.zeros((count, count)), np.eye(count)[-1]
    gained = one - np.eye(count, k=-1)
    # The columns: charge, discharge, import, export and stored energy.
    rules = np.block(
        [
            [-one, one, one, -one, zero],
            [-EFFICIENCY * step_h * one, step_h / EFFICIENCY * one, zero, zero, gained],
        ]
    )
    buy, sell = trace.import_price * step_h, trace.export_price * step_h
    found = linprog(
        np.r_[np.zeros(2 * count), buy, -np.minimum(sell, buy), -left_over_price(trace) * last],
        A_eq=rules,
        b_eq=np.r_[trace.house_w, capacity_wh / 2, np.zeros(count - 1)],
        bounds=[(0, top) for top in (power_w, power_w, None, None, capacity_wh) for _ in last],
    )
    least = (found.fun + left_over_price(trace) * capacity_wh / 2) / 1000
    bare = bill(trace, trace.house_w)
    return (bare - bill(trace, capacity_wh=capacity_wh)) / (bare - least)


def share_shown(trace, meter_w=None):
    """The share of the load's jumps that the meter repeats."""
    meter_w = trace.meter_w if meter_w is None else meter_w
    jump_w, shown_w = np.diff(trace.house_w + trace.solar_w), np.diff(meter_w + trace.solar_w)
    return np.mean(np.abs(shown_w - jump_w)[np.abs(jump_w) > 50] < 5)
