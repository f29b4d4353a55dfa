"""What the decoy strategy owes the meter, because plugs and inverter answer late."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from emu.control.lag import LagLedger, PlugLag
from emu.control.limits import MAX_LAG_S
from emu.saved import Memory, Saved

Lag = Annotated[float, Field(ge=0, le=MAX_LAG_S)]


@dataclass
class SavedLags(Saved, name="lags"):
    inverter_s: Lag
    spread_s: Lag
    plug_s: Lag


class Repayment:
    def __init__(self, inverter_lag_s: float, plug_lag_s: float) -> None:
        self.ledger = LagLedger(inverter_lag_s)
        self._plug_lag = PlugLag(plug_lag_s)
        self.watch = self._plug_lag.watch
        self._clipped_w = self._clipped_s = 0.0

    @property
    def lag_s(self) -> float:
        """From a real run's start to the battery's answer, which decoys imitate."""
        return self.ledger.lag_s + self._plug_lag.usual_s

    def restart(self) -> None:
        self.ledger.restart()
        self._clipped_w = 0.0

    def owe_for_step(
        self, now_s: float, battery_step_w: float, load_step_w: float, plug_delay_s: float
    ) -> None:
        """The readings have moved the wanted power, and the battery will follow late."""
        within_s = max(MAX_LAG_S, plug_delay_s)
        plug_lag_s = self._plug_lag.of_step(now_s, load_step_w, within_s) if load_step_w else 0.0
        if battery_step_w:
            self.ledger.owe_ws(battery_step_w * (self.ledger.lag_s + plug_lag_s))

    def owe_for_clipping(self, now_s: float, clipped_w: float) -> None:
        """From now on the limits take `clipped_w` off the pulses that imitate lag.

        Those must net to nothing all the same, or decoys would fill the battery.
        """
        if self._clipped_w:
            self.ledger.owe_ws(self._clipped_w * (now_s - self._clipped_s))
        self._clipped_w, self._clipped_s = clipped_w, now_s

    def remember(self) -> Memory:
        return SavedLags(self.ledger.lag_s, self.ledger.spread_s, self._plug_lag.usual_s).memory()

    def recall(self, memory: Memory) -> None:
        if saved := SavedLags.within(memory):
            self.ledger.lag_s, self.ledger.spread_s = saved.inverter_s, saved.spread_s
            self._plug_lag.usual_s = saved.plug_s
