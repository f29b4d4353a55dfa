"""The owner's overrides: taking them, keeping them until they end, and what they ask now.

There is at most one of each kind, so that "full by 17:00" can stand beside "export from 17:00".
Where a charge, a hold and an export overlap, the one given last decides. But a charge that leaves
the hours to emu gives way to them, and a reserve holds under all.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from emu.clamp import clamp
from emu.config import Config
from emu.control.limits import Limits
from emu.control.order import NO_ORDER, ChargeGoal, Order
from emu.daemon.publish.state import State
from emu.errors import EmuError
from emu.mqtt.commands import Fields, number, refuse_others
from emu.saved import Amount, Memory, Saved, UnixTime
from emu.schedule import DAY_S, QUARTER_S, UNSET_CLOCK_S
from emu.supervision.messages import Readings
from emu.supervision.supervisor import Supervisor, SupervisorState
from emu.tariff import Forecast
from emu.typed_time import in_words, read_span

Kind = Literal["charge", "hold", "export", "reserve"]
KINDS: tuple[Kind, ...] = get_args(Kind)
USUAL_HOURS = {"charge": 12, "hold": 2, "export": 2, "reserve": 24}  # where no end is named
FARTHEST_DAYS = 31
LEAST_POWER_W = 50
REACHED_PCT = 0.5
SURE_SHARE = 0.8  # of the charging power, since a battery tapers and the house takes its part
FORESIGHT_S = 2 * DAY_S
FOLLOWING = "following an override"


@dataclass(frozen=True)
class Override:
    kind: Kind
    from_s: UnixTime
    to_s: UnixTime
    target_pct: Amount | None = None  # by default, as far as the limits allow
    power_w: Amount | None = None  # likewise
    timed: bool = True  # otherwise `to_s` is only the latest end, and the target ends it

    @property
    def planned(self) -> bool:
        """Whether it says only how full by when, and leaves the hours to emu."""
        return self.kind == "charge" and self.timed and bool(self.target_pct) and not self.power_w

    def pct_within(self, limits: Limits) -> float:
        furthest_pct = 0 if self.kind == "export" else 100
        pct = furthest_pct if self.target_pct is None else self.target_pct
        return clamp(pct, limits.reserve_pct, limits.ceiling_pct)

    def power_within_w(self, limits: Limits) -> float:
        rating_w = limits.max_discharge_w if self.kind == "export" else limits.max_charge_w
        return min(self.power_w or math.inf, rating_w)


@dataclass
class SavedOverrides(Saved, name="overrides"):
    standing: list[Override]


def read_override(fields: Fields, config: Config, limits: Limits, wall_s: float) -> Override | None:
    """None for `clear`. Raises an `EmuError` that names what is wrong."""
    word = str(fields.get("kind", "")).strip().lower()
    if word == "clear":
        refuse_others(fields, ["kind"])
        return None
    kind = next((each for each in KINDS if each == word), None)
    if kind is None:
        raise EmuError(f'"{word[:40]}" is no override. Use {", ".join(KINDS)} or clear')
    if not config.policy.traits.learns:
        raise EmuError(f"overrides need the everyday policy, and this is {config.policy.kind}")
    refuse_others(fields, ["kind", "from", "to", *["target_pct", "power_w"] * (kind != "hold")])
    target_pct, power_w = number(fields, "target_pct", "%"), number(fields, "power_w", "W")
    if target_pct is not None and not (1 <= target_pct <= 100 or target_pct == 0):
        raise EmuError(f"target_pct: {target_pct:g} is not from 1 to 100. Write 80 for 80 %")
    if not target_pct and (kind == "reserve" or (kind, target_pct) == ("charge", 0)):
        raise EmuError(f"target_pct: {kind} needs the state of charge to keep, as in 80")
    if power_w is not None and not LEAST_POWER_W <= power_w <= 1e6:
        raise EmuError(f"power_w: give watts, from {LEAST_POWER_W} up and with no sign, as in 3000")
    if kind == "export" and not limits.battery_export_w:
        raise EmuError("the battery may not export: see allow_export and max_export_w in [limits]")
    from_s, to_s = read_span(fields.get("from"), fields.get("to"), wall_s, config.zone)
    if not (timed := to_s < math.inf):
        to_s = from_s + 3600 * USUAL_HOURS[kind]
    if to_s > wall_s + FARTHEST_DAYS * DAY_S:
        raise EmuError(f"an override must end within {FARTHEST_DAYS} days")
    return Override(kind, from_s, to_s, target_pct, power_w, timed or kind in ("hold", "reserve"))


class Overrides:
    def __init__(
        self, config: Callable[[], Config], supervisor: Supervisor, forecast: Forecast
    ) -> None:
        self._in_force: Kind | None = None
        self._steers = False  # whether the policy has no say
        self._config, self._supervisor, self._forecast = config, supervisor, forecast
        self._standing: list[Override] = []  # the newest last
        self._soc_pct: float | None = None
        # Whether each drives the battery, as decided on the quarter hour so that it cannot chatter.
        self._quarter = math.nan
        self._due: dict[Override, bool] = {}
        self._keeps: set[Override] = set()  # those that spend nothing on the way to their target

    def take(self, fields: Fields, wall_s: float) -> str:
        supervisor = self._supervisor
        new = read_override(fields, self._config(), supervisor.limits, wall_s)
        if new is None:
            self._standing = []
            return "No override stands now."
        self._standing = [*(each for each in self._standing if each.kind != new.kind), new]
        notes = [f"Override: {self._in_words(wall_s)}.", self._doubt(new, wall_s)]
        if supervisor.mode != "protect" or supervisor.state is SupervisorState.OBSERVING:
            notes.append("emu is off or only observing, so for now this has no effect.")
        return " ".join(filter(None, notes))

    def shown_in(self, state: State) -> State:
        if not self._standing:
            return state
        plan = FOLLOWING if state.plan and self._steers else state.plan
        words = self._in_words(state.wall_s)
        return state._replace(override=self._in_force, overrides=words, plan=plan)

    def _in_words(self, wall_s: float) -> str:
        return "; ".join(self._described(each, wall_s) for each in self._standing)

    def remember(self) -> Memory:
        return SavedOverrides(self._standing).memory()

    def recall(self, memory: Memory) -> None:
        if saved := SavedOverrides.within(memory):
            self._standing = saved.standing

    def order(self, now: Readings) -> Order:
        """What they ask at this step. Those that are over are dropped."""
        self._in_force, wall_s = None, now.wall_s
        if now.battery.watts is not None:
            self._soc_pct = self._supervisor.controller.estimator.soc_pct
        if not self._standing or wall_s < UNSET_CLOCK_S:
            return NO_ORDER
        if wall_s // QUARTER_S != self._quarter:
            self._quarter, self._due, self._keeps = wall_s // QUARTER_S, {}, set()
        self._standing = [each for each in self._standing if not self._is_over(each, wall_s)]
        order = NO_ORDER
        for each in sorted(
            self._standing, key=lambda each: (each.kind == "reserve") - each.planned
        ):
            if wall_s >= each.from_s:
                self._in_force = (each.kind == "reserve" and self._in_force) or each.kind
            if wall_s >= each.from_s or each.kind == "reserve":
                order = self._with(order, each, wall_s)
        self._steers = order.holds or order.power_w is not None
        return order

    def _is_over(self, override: Override, wall_s: float) -> bool:
        reached = self._soc_pct is not None and self._left_pct(override) <= 0
        done = reached and not override.timed and wall_s >= override.from_s
        return done or wall_s >= override.to_s or not self._config().policy.traits.learns

    def _left_pct(self, override: Override) -> float:
        """How far the battery has to go. It stops a little short of a limit."""
        limits, soc_pct = self._supervisor.limits, self._soc_pct
        pct = override.pct_within(limits)
        if soc_pct is None:
            return 0.0
        if override.kind == "export":
            return soc_pct - max(pct, limits.reserve_pct + REACHED_PCT)
        return min(pct, limits.ceiling_pct - REACHED_PCT) - soc_pct

    def _with(self, order: Order, override: Override, wall_s: float) -> Order:
        """The order that stands, with this override laid over it."""
        kind, limits = override.kind, self._supervisor.limits
        if kind == "hold":
            return order._replace(power_w=None, holds=True)
        pct, left_pct = override.pct_within(limits), self._left_pct(override)
        early = kind == "reserve" and wall_s < override.from_s
        by_s = override.from_s if early else override.to_s if override.planned else wall_s
        if override not in self._due and self._soc_pct is not None:
            self._due[override] = self._is_due(override, wall_s, by_s)
        if left_pct <= 0 and override in self._due:
            self._due[override] = False
        power_w = override.power_within_w(limits) if self._due.get(override) else None
        if kind == "export":
            return Order(power_w and -power_w, holds=True, charge=order.charge)
        if early and (order.holds or order.power_w):  # it gives way until it begins
            return order._replace(reserve=ChargeGoal(pct, by_s, override.to_s))
        if by_s <= wall_s or override in self._keeps:
            order = order._replace(floor_pct=max(pct, order.floor_pct))
        if kind == "reserve":
            goal = ChargeGoal(pct, override.from_s, override.to_s)
            return order._replace(reserve=goal, power_w=power_w or order.power_w)
        planned = ChargeGoal(pct, by_s) if override.planned else None
        return order._replace(charge=planned, power_w=power_w, holds=False)

    def _is_due(self, override: Override, wall_s: float, by_s: float) -> bool:
        """Whether to drive the battery in this quarter hour, to be at the target by then."""
        left_pct = self._left_pct(override)
        if by_s <= wall_s:
            return left_pct > (REACHED_PCT if override.timed else 0)
        if by_s - wall_s > FORESIGHT_S:
            return False
        needed_s, this_s = self._charging_s(override), QUARTER_S - wall_s % QUARTER_S
        last_chance = left_pct > 0 and needed_s > by_s - wall_s - this_s
        if self._supervisor.in_use.strategy.planned():  # then the policy finds the cheap hours
            if by_s - wall_s <= this_s:
                self._keeps.add(override)
            return last_chance
        starts_s = np.arange(wall_s // QUARTER_S * QUARTER_S, by_s, QUARTER_S, dtype=np.float64)
        prices = self._forecast.prices(starts_s, QUARTER_S)[0]
        cheaper_s = QUARTER_S * int((prices[1:-1] < prices[0]).sum())
        # What it gives now must be bought again, which pays only where that will be cheaper.
        if cheaper_s < max(needed_s, 0) + QUARTER_S:
            self._keeps.add(override)
        return last_chance or (left_pct > REACHED_PCT and cheaper_s < needed_s)

    def _charging_s(self, override: Override) -> float:
        limits, capacity_wh = self._supervisor.limits, self._config().battery.capacity_wh
        power_w = SURE_SHARE * min(override.power_within_w(limits), limits.max_import_w)
        return 36 * self._left_pct(override) * capacity_wh / max(power_w, 1)

    def _doubt(self, new: Override, wall_s: float) -> str:
        limits = self._supervisor.limits
        if new.target_pct not in (None, new.pct_within(limits)):
            return "The limits on the state of charge allow no more."
        if new.power_w not in (None, new.power_within_w(limits)):
            return "The battery's rating allows no more power."
        late = SURE_SHARE * self._charging_s(new) > new.to_s - max(new.from_s, wall_s)
        if new.kind == "charge" and new.target_pct and late:
            return "The limits leave too little time for that, so it will get as far as it can."
        return ""

    def _described(self, override: Override, wall_s: float) -> str:
        limits, zone, kind = self._supervisor.limits, self._config().zone, override.kind
        pct = f"{override.pct_within(limits):.0f} %"
        to = {"charge": f"to {pct}", "export": f"down to {pct}", "reserve": pct, "hold": ""}[kind]
        words = [kind, to, f"at {override.power_within_w(limits):.0f} W" * bool(override.power_w)]
        if override.from_s > wall_s:
            words.append(f"from {in_words(override.from_s, wall_s, zone)}")
        words += ["by" if override.planned else "until", in_words(override.to_s, wall_s, zone)]
        return " ".join(filter(None, [*words, "at most" * (not override.timed)]))
