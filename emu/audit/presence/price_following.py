"""A battery that is run for price alone, as many inverters and controllers can do by themselves.

It knows the prices, and expects the house to do what it did in the last week at that time of day.
Going back in time, it keeps a list of what each further unit of stored energy is worth. An interval
adds its own chances to buy and to sell to that list, in order of price. Going forward, the battery
charges while a unit is worth more than it costs, and discharges while it is worth less.
"""

import numpy as np

from emu.audit.presence.calendar import moving_mean
from emu.clamp import clamp
from emu.config import Config
from emu.schedule import DAY_S
from emu.series import Floats

UNITS = 400  # of the usable energy
FORECAST_DAYS = 7
LIKELY = 0.9  # a load that is only expected is worth less than one that is there
MARGIN = 0.5  # in standard deviations, since running short costs more than energy left over


def price_following(
    config: Config, house_w: Floats, prices: tuple[Floats, Floats], step_s: int
) -> tuple[Floats, Floats]:
    """The battery's power in each step, and its energy at the step's end."""
    battery, limits, awake_w = config.battery.build(), config.limits, config.battery.awake_loss_w
    # The last day is planned as if it came again, so that the battery ends as on any other.
    later_w, buy, sell = (np.append(each, each[-DAY_S // step_s :]) for each in (house_w, *prices))
    levels_wh = _levels_wh(config, later_w, (buy, sell), step_s)[: len(house_w)]
    energy_wh = battery.capacity_wh * config.battery.initial_soc_pct / 100
    usable_wh, rows = config.usable_wh, []
    for net_w, levels in zip(house_w.tolist(), levels_wh, strict=True):
        from_grid_w, from_sun_w, for_load_w, for_export_w = (
            battery.power_w((level_wh - energy_wh) * 3600 / step_s) for level_wh in levels.tolist()
        )
        to_zero_w = -net_w - awake_w
        power_w = clamp(to_zero_w, min(for_load_w, 0), max(from_sun_w, 0))
        if from_grid_w > max(power_w, 0):
            power_w = max(power_w, min(from_grid_w, to_zero_w + limits.import_cap_w))
        elif for_export_w < min(power_w, 0):
            power_w = min(power_w, max(for_export_w, to_zero_w - limits.battery_export_cap_w))
        power_w = clamp(power_w, *battery.power_bounds_w(energy_wh, step_s, *usable_wh))
        if abs(power_w) <= awake_w:  # not worth waking for
            power_w = 0.0
        energy_wh = battery.energy_after_wh(energy_wh, power_w, step_s)
        rows.append((power_w + awake_w if power_w else 0.0, energy_wh))
    battery_w, energies_wh = np.array(rows).T
    return battery_w, energies_wh


def _forecast_w(house_w: Floats, per_day: int) -> Floats:
    days_w = np.append(house_w, np.full(-len(house_w) % per_day, np.nan)).reshape(-1, per_day)
    mean_w, square = (
        np.transpose([moving_mean(each, FORECAST_DAYS, -1) for each in values.T]).ravel()
        for values in (days_w, days_w**2)
    )
    spread_w = np.sqrt((square - mean_w**2).clip(0))
    return np.asarray(np.nan_to_num(mean_w + MARGIN * spread_w)[: len(house_w)])


def _levels_wh(
    config: Config, house_w: Floats, prices: tuple[Floats, Floats], step_s: int
) -> Floats:
    """By step: what to charge to from grid and sun, and to keep from the load and from export."""
    battery, limits = config.battery.build(), config.limits
    floor_wh, ceiling_wh = config.usable_wh
    unit_wh = (ceiling_wh - floor_wh) / UNITS
    into, out_of = battery.charge_efficiency, battery.discharge_efficiency
    least_w, most_w = battery.rated_bounds_w()
    awake_w = config.battery.awake_loss_w
    forecast_w = _forecast_w(house_w, DAY_S // step_s) + awake_w
    buy, sell = prices

    def worths(net_w: Floats) -> Floats:
        """Of a stored unit, by its source or use. A small flow pays dearly for staying awake."""
        useful = (np.abs(net_w) + 1) / (np.abs(net_w) + 1 + awake_w)
        return np.column_stack(
            [buy / into, sell / into / useful, buy * out_of * useful, sell * out_of]
        )

    from_sun_w, for_load_w = (-forecast_w).clip(0, most_w), forecast_w.clip(0, -least_w)
    from_grid_w = np.minimum(most_w - from_sun_w, (limits.import_cap_w - forecast_w).clip(0))
    for_export_w = np.minimum(-least_w - for_load_w, limits.battery_export_cap_w)
    stored_w = [from_grid_w * into, from_sun_w * into, for_load_w / out_of, for_export_w / out_of]
    units = np.round(np.column_stack(stored_w) * step_s / 3600 / unit_wh).clip(0, UNITS).astype(int)
    charging_units = units[:, :2].sum(axis=1).tolist()
    # Negated, so that numpy's rising order puts the first unit, which is worth most, first.
    expected, actual = -worths(forecast_w), -worths(house_w)
    expected[:, 2] *= LIKELY
    ahead, levels = np.full(UNITS, -float(buy.mean()) * out_of), np.empty(actual.shape)
    for step in reversed(range(len(house_w))):
        levels[step] = ahead.searchsorted(actual[step])
        merged = np.concatenate([ahead, expected[step].repeat(units[step])])
        merged.sort()
        ahead = merged[charging_units[step] :][:UNITS]
    return np.asarray(floor_wh + levels * unit_wh)
