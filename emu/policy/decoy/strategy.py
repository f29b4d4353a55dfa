"""Our policy at work: cover what can be covered, imitate what is left, and pay back the lag."""

import math
from bisect import bisect_left
from operator import ge, mul
from random import Random

from emu.config import Config
from emu.control.lag import SETTLE_S, LagLedger, PlugLag
from emu.control.limits import MAX_LAG_S
from emu.control.messages import Snapshot
from emu.control.strategy import Slot, Strategy, Wish
from emu.history.runs import STANDBY_SHARE
from emu.policy.belief import Belief
from emu.policy.chain import Chain
from emu.policy.decoy.decoys import Decoys, Response
from emu.policy.decoy.steering import Steering
from emu.policy.decoy.surroundings import ACTIVITY_MEMORY_S, Activity, Baseline
from emu.policy.table import PolicyTable, protected_loads

LINGER_S = 2 * SETTLE_S  # after the last run of a window, for its lag to be paid back
STALE_DEBT_S = 300  # paid this long after its run, a debt would cancel nothing


class DecoyStrategy(Strategy):
    warm_up_s = 3 * ACTIVITY_MEMORY_S

    def __init__(self, config: Config, table: PolicyTable, random: Random) -> None:
        self._slot_s = config.policy.slot_s
        self._whole_house = config.policy.protect == "house"
        self._on_w = [load.on_w for load in protected_loads(config)]
        self._limits = config.limits
        self._models = table.model.runs
        self._scales = [model.plug_scale for model in self._models]
        self._cover_w = table.forecast.cover_w
        self._max_w = config.battery.build().rated_bounds_w()[1]
        self._belief = Belief(Chain.from_model(table.model))
        self._steering = Steering(config, table, random)
        self._decoys = Decoys(self._models, random)
        self._ledger = LagLedger(config.policy.lag_s)
        self._plug_lag = PlugLag(config.policy.plug_lag_s)
        self._activity = Activity(self._slot_s)
        self._baseline: Baseline | None = None
        self._open = False
        self._left_alone: set[int] = set()  # loads whose run began outside the window
        self._loads_w: list[float] | None = None
        self._house_w: float | None = None
        self._bounds_w = (0.0, 0.0)
        self._cut_w = self._cut_s = 0.0  # what the limits take off the decoys' echo, and since when
        self._running = False  # a run, real or decoy
        self._run_in_slot = False
        self._run_ended_s = -math.inf

    def plan(self, slot: Slot) -> None:
        watched_only = self._loads_w is None or slot.fresh
        self._observe(slot, watched_only)
        self._steering.spend(slot.loss_wh)
        if slot.fresh:
            self._start(opening=slot.appliance_w is not None and not self._open)
        self._open = slot.place is not None
        if not self._running and slot.start_s > self._run_ended_s + STALE_DEBT_S:
            self._ledger.forgive()
        if slot.place is None:
            return
        means = self._steering.look_up(slot.place, slot.start_s, slot.energy_wh)
        activity = self._activity.value
        lag_s = self._ledger.lag_s + (0 if self._whole_house else self._plug_lag.usual_s)
        rest_w = self._rest_w(slot)
        responses = []
        for load, model in enumerate(self._models):
            means[load] *= slot.length_s / self._slot_s
            if activity is not None:
                means[load] *= model.activity_factors[bisect_left(model.activity_edges, activity)]
            power_w = model.power_w[len(model.power_w) // 2]
            cover_w = self._cover_w_with(rest_w, power_w)
            if not self._can_imitate(rest_w, power_w - cover_w):
                means[load] = 0
            responses.append(Response(cover_w, self._max_w, lag_s, self._ledger.quickest_s))
        self._decoys.draw(slot.start_s, slot.length_s, means, responses)

    def steer(self, now: Snapshot, min_w: float, max_w: float) -> Wish:
        now_s, decoys, ledger = now.monotonic_s, self._decoys, self._ledger
        changed = now_s >= decoys.next_s
        if changed:
            decoys.advance(now_s)
        self._plug_lag.watch(now_s, now.house_w)
        loads_w = self._read_loads_w(now)
        target_w = self._target_w(loads_w, now.house_w)
        asked_w = target_w - sum(loads_w)
        wanted_w = min(max(asked_w, min_w), max_w)
        if loads_w != self._loads_w or (min_w, max_w) != self._bounds_w:
            self._owe_for_step(now_s, loads_w, wanted_w)
            self._loads_w, self._bounds_w, changed = loads_w, (min_w, max_w), True
        self._house_w = now.house_w
        # An echo must net to nothing even where a limit clips it, or decoys would fill the battery.
        if self._cut_w:
            ledger.owe_ws(self._cut_w * (now_s - self._cut_s))
        self._cut_w, self._cut_s = 0.0, now_s
        if decoys.echo_w and wanted_w != asked_w:
            self._cut_w = min(max(asked_w - decoys.echo_w, min_w), max_w) + decoys.echo_w - wanted_w
        was_running = self._running
        if changed:
            self._running = any(map(ge, map(max, loads_w, decoys.levels_w), self._on_w))
        if was_running or self._running:
            self._run_in_slot, self._run_ended_s = True, now_s

        command_w = ledger.command_w(now_s, wanted_w, now.battery_w, min_w, max_w)
        wake_s = min(ledger.wake_s, decoys.next_s)
        if not self._open and now_s < self._run_ended_s + LINGER_S:
            wake_s = min(wake_s, self._run_ended_s + LINGER_S)
        level_w = self._baseline.level_w if self._baseline else 0.0
        return Wish(command_w, level_w + target_w, wake_s, decoys.running)

    def unfinished(self, now: Snapshot) -> bool:
        if now.monotonic_s < self._run_ended_s + LINGER_S:
            return True
        self._loads_w = None
        return False

    def remember(self) -> dict[str, list[float]]:
        ledger = self._ledger
        return {
            "belief": list(self._belief.chances),
            "credit_wh": [self._steering.credit_wh],
            "lag_s": [ledger.lag_s, ledger.spread_s, self._plug_lag.usual_s],
        }

    def recall(self, memory: dict[str, list[float]]) -> None:
        self._belief.recall(memory.get("belief", []))
        self.belief = self._belief.chances
        if credit_wh := memory.get("credit_wh"):
            self._steering.spend(self._steering.credit_wh - credit_wh[0])
        lags_s = memory.get("lag_s", [])
        if len(lags_s) == 3 and all(0 <= each <= MAX_LAG_S for each in lags_s):
            self._ledger.lag_s, self._ledger.spread_s, self._plug_lag.usual_s = lags_s

    def _owe_for_step(self, now_s: float, loads_w: list[float], wanted_w: float) -> None:
        """The readings have moved the wanted power, and the battery will follow late."""
        before_w, (min_w, max_w) = self._loads_w, self._bounds_w
        if before_w is None:
            return
        unmoved_w = self._target_w(before_w, self._house_w) - sum(before_w)
        step_w = wanted_w - min(max(unmoved_w, min_w), max_w)
        load_step_w = sum(loads_w) - sum(before_w)
        plug_lag_s = self._plug_lag.of_step(now_s, load_step_w) if load_step_w else 0.0
        if step_w:
            self._ledger.owe_ws(step_w * (self._ledger.lag_s + plug_lag_s))

    def _rest_w(self, slot: Slot) -> float | None:
        """The house without the protected loads, in the last slot."""
        if self._whole_house:
            return self._baseline.level_w if self._baseline else None
        if slot.house_w is None or slot.appliance_w is None:
            return None
        return slot.house_w - math.fsum(map(mul, slot.appliance_w, self._scales))

    def _cover_w_with(self, rest_w: float | None, load_w: float) -> float:
        """The most that the battery would take off this load."""
        if self._limits.allow_export or rest_w is None:
            return self._cover_w
        return min(self._cover_w, max(0.0, rest_w + load_w))

    def _can_imitate(self, rest_w: float | None, left_w: float) -> bool:
        """A decoy that the owner's limits would clip fools nobody, and still costs."""
        if rest_w is None or not self._limits.needs_meter:
            return True
        cap_w = self._limits.max_import_w
        return left_w <= (self._max_w if cap_w is None else min(self._max_w, cap_w - rest_w))

    def _target_w(self, loads_w: list[float], house_w: float | None) -> float:
        """What the meter would show of the protected loads if the decoys were real."""
        levels_w, base_w = self._decoys.levels_w, self._steering.base_w
        if self._whole_house and loads_w[0] < self._on_w[0]:
            apparent_w = loads_w[0] + levels_w[0]  # the fridge shows on top of a real run, too
        else:
            apparent_w = sum(map(max, loads_w, levels_w))
        # A dip is covered no further than a run, or the two together would fill the battery.
        if apparent_w < -self._cover_w:
            return base_w + apparent_w + self._cover_w + self._decoys.echo_w
        rest_w = None if house_w is None else house_w - sum(loads_w)
        left_w = apparent_w - self._cover_w_with(rest_w, apparent_w)
        return max(base_w, left_w) + self._decoys.echo_w

    def _read_loads_w(self, now: Snapshot) -> list[float]:
        if not self._whole_house:
            loads_w = [
                watts * scale if watts > STANDBY_SHARE * on_w else 0.0
                for watts, on_w, scale in zip(
                    now.appliance_w, self._on_w, self._scales, strict=True
                )
            ]
        elif now.house_w is None:
            loads_w = [0.0]
        else:
            self._baseline = self._baseline or Baseline(self._slot_s, now.house_w)
            loads_w = [now.house_w - self._baseline.level_w]
        if not self._open:
            self._left_alone |= {
                load for load, on_w in enumerate(self._on_w) if loads_w[load] < on_w
            }
        for load in tuple(self._left_alone):
            if self._open and loads_w[load] < self._on_w[load]:
                self._left_alone.remove(load)
            else:
                loads_w[load] = 0.0
        return loads_w

    def _observe(self, slot: Slot, watched_only: bool) -> None:
        """Take in the slot that has just ended."""
        running, self._run_in_slot = self._run_in_slot, self._running
        if slot.appliance_w is None:
            self._activity, self._baseline = Activity(self._slot_s), None
        elif not self._whole_house:
            load_w = sum(slot.appliance_w)
            running |= watched_only and load_w > STANDBY_SHARE * min(self._on_w)
            self._activity.observe(None if running else self._rest_w(slot))
            self._belief.observe(load_w)
        elif slot.house_w is not None:
            baseline = self._baseline = self._baseline or Baseline(self._slot_s, slot.house_w)
            excess_w = slot.house_w - baseline.level_w
            baseline.observe(slot.house_w, running or excess_w >= self._on_w[0])
            self._belief.observe(excess_w)
        self.belief = self._belief.chances

    def _start(self, opening: bool) -> None:
        self._steering.restart()
        self._decoys.clear()
        self._ledger.restart()
        self._cut_w = 0.0
        self._loads_w, self._running, self._run_ended_s = None, False, -math.inf
        # A run under way as the window opens has been seen. Covering it now would put a step of the
        # battery's own size on the meter, and name the appliance.
        self._left_alone = set(range(len(self._on_w))) if opening else set()
