"""The battery and the tariff that an audit assumes: a config's or usual ones, changed by flags."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import ValidationError

from emu.config import Config, load_config
from emu.config.battery import USUAL_AWAKE_LOSS_W
from emu.config.tariff import PER_EURO, PeriodConfig
from emu.errors import EmuError
from emu.series import History
from emu.shipped import FOLDER

SWING_H = 48  # in which a battery goes from its fullest to its emptiest, if it ever does


def usual_config(timezone: str) -> Config:
    shipped = _with(load_config(FOLDER / "everyday.toml"), timezone=timezone)
    return Assumptions(awake_loss_w=USUAL_AWAKE_LOSS_W).applied_to(shipped)


@dataclass(frozen=True)
class Assumptions:
    """What the owner gave on the command line. None leaves the config's value."""

    capacity_kwh: float | None = None
    power_kw: float | None = None
    efficiency_pct: float | None = None
    reserve_pct: float | None = None
    awake_loss_w: float | None = None
    price: float | None = None
    feed_in_price: float | None = None
    off_peak: list[str] = field(default_factory=list)
    currency: str = ""
    privacy: float | None = None

    def applied_to(self, config: Config) -> Config:
        if self.reserve_pct is not None and self.reserve_pct > config.limits.ceiling_pct - 5:
            raise EmuError(
                f"--reserve: leaves no room. Give at most {config.limits.ceiling_pct - 5:g}."
            )
        battery = _with(
            config.battery,
            capacity_wh=self.capacity_kwh and self.capacity_kwh * 1000,
            charge_efficiency_pct=self.efficiency_pct,
            discharge_efficiency_pct=self.efficiency_pct,
            awake_loss_w=self.awake_loss_w,
        )
        if self.power_kw:
            watts = dict.fromkeys(["max_charge_w", "max_discharge_w"], self.power_kw * 1000)
            amps = dict.fromkeys(["max_charge_a", "max_discharge_a"])
            battery = battery.model_copy(update=watts | amps)
        limits = _with(config.limits, reserve_pct=self.reserve_pct)
        policy, tariff = _with(config.policy, privacy=self.privacy), self._tariff(config)
        changed: Config = _with(
            config, battery=battery, limits=limits, policy=policy, tariff=tariff
        )
        return changed

    def without_replaced_prices(self, history: History) -> History:
        """A price on the command line also takes the place of the history's."""
        if self.price is not None or self.off_peak:
            history = replace(history, import_price=None)
        return history if self.feed_in_price is None else replace(history, export_price=None)

    def sized_like_own_battery(self, config: Config, history: History) -> tuple[Config, History]:
        """With the size that the recorded battery shows, and a note of it, unless one was given."""
        hours = history.means(3600)
        if hours.battery_w is None or self.capacity_kwh or len(hours.start_s) < SWING_H:
            return config, history
        taken_w, given_w = hours.battery_w.clip(0), (-hours.battery_w).clip(0)
        if min(taken_w.sum(), given_w.sum()) < 1000:
            return config, history
        # All that it took went into what it gave or was lost, so its charge does not drift.
        each_way = np.sqrt(np.clip(given_w.sum() / taken_w.sum(), 0.6, 1))
        energy_wh = np.cumsum(taken_w * each_way - given_w / each_way)
        swings_wh = np.ptp(sliding_window_view(energy_wh, SWING_H), axis=1)
        capacity_kwh = max(0.5, round(float(np.quantile(swings_wh, 0.95)) / 1000, 1))
        note = (
            f"Your battery's readings show about {capacity_kwh:g} kWh in use, so emu was given as "
            "much (--capacity-kwh, if it holds more)."
        )
        origin = replace(history.origin, assumed=(*history.origin.assumed, note))
        sized = Assumptions(capacity_kwh=capacity_kwh).applied_to(config)
        return sized, replace(history, origin=origin)

    def _tariff(self, config: Config) -> Any:
        tariff, code = config.tariff, self.currency.upper()
        buy, sell = tariff.import_price, tariff.export_price
        if self.price is not None or self.off_peak:
            buy = _with(buy, default=self.price, periods=list(map(_period, self.off_peak)))
        if self.feed_in_price is not None:
            sell = _with(sell, default=self.feed_in_price, periods=[])
        known_code = code if code in PER_EURO else None
        return _with(tariff, import_price=buy, export_price=sell, currency=known_code)


def _period(text: str) -> PeriodConfig:
    hours, _, price = text.rpartition("=")
    try:
        return PeriodConfig.model_validate({"hours": hours, "price": float(price)})
    except (ValidationError, ValueError):
        raise EmuError(
            "--off-peak: give whole quarters of an hour and their price, as in 00:30-05:30=0.09."
        ) from None


def _with(section: Any, **keys: object) -> Any:
    given = {key: value for key, value in keys.items() if value is not None}
    return section.model_copy(update=given)
