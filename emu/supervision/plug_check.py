"""Checking each plug against the meter, which sees the same appliance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from emu.config.root import ApplianceConfig
from emu.control.limits import MAX_LAG_S
from emu.reading import Reading
from emu.saved import Figure, Memory, Saved
from emu.supervision.memory import Trail
from emu.supervision.messages import Timing

STEP_W = 100  # a smaller change of a plug's reading is no step
CONFIRM_S = 3  # a working plug may report this much later than the meter
RISE_WITHIN_S = 3  # a meter may split one step over two readings
UNREPORTED_S = 600  # a load that lasts longer is taken for another appliance


@dataclass
class SavedPlugPowers(Saved, name="plug_powers"):
    usual_w: list[Figure]


class PlugChecks:
    """The power to act on for each appliance. Its causes tell of the household."""

    def __init__(self, appliances: Sequence[ApplianceConfig], timing: Timing) -> None:
        self._checks = [_PlugCheck(each.name, each.on_w, timing) for each in appliances]
        self.causes: list[str] = []

    def powers_w(
        self, now_s: float, plugs: Sequence[Reading], load_w: float | None
    ) -> tuple[float, ...]:
        """A plug that is missing, or that the meter contradicts, counts as off."""
        total_w = sum([plug.watts or 0.0 for plug in plugs])
        powers_w, self.causes = [], []
        for check, plug in zip(self._checks, plugs, strict=False):
            watts = plug.watts or 0.0
            if load_w is None or plug.watts is None:
                check.restart()
            elif cause := check.judge(now_s, watts, plug.heard_s, load_w, total_w - watts):
                self.causes.append(cause)
                watts = 0.0
            powers_w.append(watts)
        return tuple(powers_w)

    def remember(self) -> Memory:
        return SavedPlugPowers([check.usual_w for check in self._checks]).memory()

    def recall(self, memory: Memory) -> None:
        saved = SavedPlugPowers.within(memory)
        if saved and len(saved.usual_w) == len(self._checks):
            for check, watts in zip(self._checks, saved.usual_w, strict=True):
                check.usual_w = watts


class _PlugCheck:
    def __init__(self, name: str, on_w: float, timing: Timing) -> None:
        self.usual_w = 0.0  # its last reading while on
        self._on_w = on_w
        self._timing = timing
        self._stuck_on = (
            f"{name}: its plug says on, but the meter has fallen by as much. "
            "It counts as off until the two agree. Check the plug, and the meter's sign"
        )
        self._stuck_off = (
            f"{name}: its plug says off, but the meter has risen by its usual power. "
            "If it is on, the plug is slow or silent"
        )
        self.restart()

    def restart(self) -> None:
        self._watts, self._others_w = 0.0, math.nan
        self._heard_s = self._rising_until_s = self._settling_until_s = -math.inf
        self._reported_w = self._peak_w = 0.0  # the load at the plug's last report, and since
        self._recent = Trail(RISE_WITHIN_S)
        self._before_w = 0.0  # the load before a rise that the plug has not reported
        self._doubted_s = math.inf

    def judge(
        self, now_s: float, watts: float, heard_s: float, load_w: float, others_w: float
    ) -> str:
        """Why the meter contradicts the plug, if it does. `others_w` is on the other plugs."""
        load_w -= others_w
        fresh, step_w = heard_s != self._heard_s, watts - self._watts
        # The meter may see a step later than the plugs do.
        if step_w > STEP_W:
            self._rising_until_s = now_s + self._timing.meter_age_s
        if step_w < -STEP_W or abs(others_w - self._others_w) > STEP_W:
            self._settling_until_s = now_s + self._timing.meter_age_s
        if (watts >= self._on_w) != (self._watts >= self._on_w):
            self._doubted_s = math.inf
        # A bridge may repeat a dead plug's last reading.
        alive = fresh and (step_w != 0 or load_w >= 0.9 * watts)
        self._watts, self._others_w, self._heard_s = watts, others_w, heard_s
        if watts < self._on_w:
            return self._stuck_off if self._rose(now_s, load_w, fresh) else ""
        self.usual_w = watts
        self._recent.clear()
        return self._stuck_on if self._fell(now_s, load_w, alive) else ""

    def _fell(self, now_s: float, load_w: float, alive: bool) -> bool:
        if alive or now_s <= self._settling_until_s:
            self._reported_w = self._peak_w = load_w
        self._peak_w = max(self._peak_w, load_w)
        if now_s <= self._rising_until_s:
            self._reported_w = self._peak_w
        watts = self._watts
        # Unmeasured solar can put the load below the plug's reading, so only a fall counts.
        impossible = load_w < 0.5 * watts and self._peak_w >= 0.9 * watts
        fell = impossible or abs(self._reported_w - load_w - watts) <= 0.15 * watts
        self._doubted_s = min(self._doubted_s, now_s) if fell else math.inf
        return now_s - self._doubted_s >= CONFIRM_S + self._timing.slack_s

    def _rose(self, now_s: float, load_w: float, fresh: bool) -> bool:
        usual_w, recent = self.usual_w, self._recent
        recent.add(now_s, load_w)
        since_s = now_s - self._doubted_s
        if self._doubted_s == math.inf:
            before_w = min(recent.between(now_s - RISE_WITHIN_S))
            if abs(load_w - before_w - usual_w) < 0.1 * usual_w:
                self._doubted_s, self._before_w = now_s, before_w
        elif (
            load_w - self._before_w < 0.5 * usual_w
            or since_s > UNREPORTED_S
            or (fresh and since_s > CONFIRM_S)
        ):
            self._doubted_s = math.inf
        return now_s - self._doubted_s > MAX_LAG_S + self._timing.slack_s
