"""What the battery has saved, against no battery and against plain self-consumption."""

from dataclasses import dataclass, field
from datetime import date

from emu.clamp import clamp
from emu.config import Config
from emu.saved import Amount, Memory, Saved, UnixTime
from emu.tariff.bill import Rates
from emu.tariff.peak import MonthPeak


@dataclass
class SavedSavings(Saved, name="savings"):
    bill: float
    bill_without_battery: float
    bill_with_self_consumption: float
    shadow_wh: float | None = None
    since_s: UnixTime | None = None
    peaks_w: dict[str, dict[date, Amount]] = field(default_factory=dict)  # by bill


class Savings:
    """Keeps three bills: the real one, one with no battery, and one with a shadow battery.

    The shadow is the owner's battery as its inverter would run it: it holds the meter at zero
    until it is full or at its reserve. Energy counts when it crosses the meter, so a battery that
    has just been filled cheaply stands at a loss until it is used.
    """

    _BILLS = ("bill", "bill_without_battery", "bill_with_self_consumption")

    def __init__(self, config: Config) -> None:
        self.bill = self.bill_without_battery = self.bill_with_self_consumption = 0.0
        self.shadow_wh: float | None = None
        self.since_s: float | None = None  # when the counting began, if that is known
        peak, schedule = config.tariff.peak, config.schedule()
        self.peaks = {name: MonthPeak(peak, schedule) for name in self._BILLS} if peak else {}
        self._export_cap_w = config.limits.export_cap_w
        self._awake_loss_w = config.battery.awake_loss_w
        self._first_pct = config.battery.initial_soc_pct
        self._battery = config.battery.build()
        self._usable_wh = config.usable_wh

    @property
    def against_no_battery(self) -> float:
        return self.bill_without_battery - self.bill

    @property
    def against_self_consumption(self) -> float:
        return self.bill_with_self_consumption - self.bill

    def add(
        self,
        duration_s: float,
        house_w: float,
        battery_w: float,
        import_price: float,
        export_price: float,
        soc_pct: float | None = None,
        end_s: float = 0.0,
    ) -> None:
        """Count an interval. Only a peak tariff needs the Unix time at which it ends."""
        if duration_s <= 0:
            return
        rates = Rates(import_price, export_price, duration_s, self._export_cap_w)
        shadow_w = self.run_shadow(duration_s, house_w, soc_pct)

        def cost(name: str, grid_w: float) -> float:
            for_peak = self.peaks[name].add(end_s, duration_s, grid_w) if self.peaks else 0.0
            return float(rates.net_cost(grid_w)) + for_peak

        self.bill += cost("bill", house_w + battery_w)
        self.bill_without_battery += cost("bill_without_battery", house_w)
        self.bill_with_self_consumption += cost("bill_with_self_consumption", house_w + shadow_w)

    def remember(self) -> Memory:
        bills = (self.bill, self.bill_without_battery, self.bill_with_self_consumption)
        peaks = {name: peak.remember() for name, peak in self.peaks.items()}
        return SavedSavings(*bills, self.shadow_wh, self.since_s, peaks).memory()

    def recall(self, memory: Memory) -> None:
        if saved := SavedSavings.within(memory):
            self.bill, self.bill_without_battery = saved.bill, saved.bill_without_battery
            self.bill_with_self_consumption = saved.bill_with_self_consumption
            self.shadow_wh, self.since_s = saved.shadow_wh, saved.since_s
            for name, peak in self.peaks.items():
                peak.recall(saved.peaks_w.get(name, {}))

    def run_shadow(self, duration_s: float, house_w: float, soc_pct: float | None) -> float:
        """The power of the shadow battery, which starts from the first `soc_pct`."""
        battery = self._battery
        if self.shadow_wh is None:
            start_pct = self._first_pct if soc_pct is None else soc_pct
            self.shadow_wh = battery.capacity_wh * start_pct / 100
        least_w, most_w = battery.power_bounds_w(self.shadow_wh, duration_s, *self._usable_wh)
        # Being awake is one more load on the inverter. It sleeps when it has nothing to move.
        awake_w = self._awake_loss_w
        power_w = clamp(-house_w - awake_w, least_w, most_w)
        if power_w * house_w >= 0 or (house_w > 0 and -power_w <= awake_w):
            power_w = awake_w = 0.0
        self.shadow_wh = battery.energy_after_wh(self.shadow_wh, power_w, duration_s)
        return power_w + awake_w
