"""The one bill. The plan, a replay, the audit, the demo and the live savings all reckon by it."""

from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from emu.config import Config
from emu.series import Floats, Registers

WS_PER_KWH = 3.6e6
Amount = TypeVar("Amount", float, Floats, NDArray[np.float32])


@dataclass(frozen=True)
class Rates(Generic[Amount]):
    """The prices per kWh of one interval, or of many."""

    import_price: Amount
    export_price: Amount
    interval_s: float
    max_export_w: float  # export beyond this earns nothing

    def cost(self, import_w: Amount, export_w: Amount) -> Amount:
        paid_w: Any = np.minimum(export_w, self.max_export_w)
        per_kw = import_w * self.import_price - paid_w * self.export_price
        cost: Amount = per_kw * (self.interval_s / WS_PER_KWH)
        return cost

    def net_cost(self, grid_w: Amount) -> Amount:
        """Where power flows one way throughout each interval."""
        import_w = (grid_w + abs(grid_w)) / 2
        return self.cost(import_w, import_w - grid_w)


class Bill(NamedTuple):
    """In the tariff's currency."""

    energy: float  # import less export
    peaks: float = 0.0  # what the months' peaks of import cost
    stored: float = 0.0  # the worth of what the battery holds at the end, beyond what it began with
    wear: float = 0.0  # of the battery, which no supplier bills

    @property
    def paid(self) -> float:
        """To the supplier."""
        return self.energy + self.peaks

    @property
    def settled(self) -> float:
        """With the battery's charge counted, without which a few days would mislead."""
        return self.paid - self.stored


def bill(
    config: Config,
    start_s: Floats,
    interval_s: float,
    meter: Registers,
    prices: tuple[Floats, Floats],
    *,
    stored_wh: float = 0.0,
) -> Bill:
    """For the intervals that begin at `start_s`, at their prices of import and of export."""
    rates = Rates(*prices, interval_s, config.limits.export_cap_w)
    return Bill(
        energy=float(rates.cost(*meter).sum()),
        stored=stored_wh / 1000 * float(rates.import_price.mean()),
    )
