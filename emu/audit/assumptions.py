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
CYCLES_FOR_EFFICIENCY = 20  # with fewer, the charge at either end of the file would mislead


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

    def like_own_battery(self, config: Config, history: History) -> tuple[Config, History]:
        """With the size and the losses of the recorded battery, unless given, and a note of it."""
        if history.battery_w is None:
            return config, history
        battery_w = np.asarray(history.means(3600).battery_w)
        # Being awake is simulated apart from the efficiency.
        battery_w = battery_w - config.battery.awake_loss_w * (battery_w != 0)
        taken_w, given_w = battery_w.clip(0), (-battery_w).clip(0)
        if len(battery_w) < SWING_H or min(taken_w.sum(), given_w.sum()) < 1000:
            return config, history
        # All that it took went into what it gave or was lost, so its charge does not drift.
        each_way = float(np.sqrt(np.clip(given_w.sum() / taken_w.sum(), 0.6, 1)))
        energy_wh = np.cumsum(taken_w * each_way - given_w / each_way)
        swing_wh = np.quantile(np.ptp(sliding_window_view(energy_wh, SWING_H), axis=1), 0.95)
        cycled = given_w.sum() >= CYCLES_FOR_EFFICIENCY * swing_wh
        seen = Assumptions(
            capacity_kwh=None if self.capacity_kwh else max(0.5, round(float(swing_wh) / 1000, 1)),
            efficiency_pct=round(100 * each_way, 1) if cycled and not self.efficiency_pct else None,
        )
        taken = {"size": seen.capacity_kwh, "efficiency": seen.efficiency_pct}
        notes = [
            f"The battery's {name} was taken from its readings." for name in taken if taken[name]
        ]
        origin = replace(history.origin, assumed=(*history.origin.assumed, *notes))
        return seen.applied_to(config), replace(history, origin=origin)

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
