"""The decoy policy at work: cover what can be covered, imitate the rest, pay back the lag."""

from bisect import bisect_left
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

from emu.clamp import clamp
from emu.config import Config
from emu.control.limits import Limits
from emu.control.messages import Snapshot
from emu.control.strategy import PowerRequest, Slot, Strategy
from emu.policy.belief import Belief
from emu.policy.chain import Chain
from emu.policy.decoy.cover import Cover
from emu.policy.decoy.decoys import Decoys, Response
from emu.policy.decoy.hidden import Hidden
from emu.policy.decoy.repayment import Repayment
from emu.policy.decoy.runs import Runs
from emu.policy.decoy.steering import Steering
from emu.policy.decoy.surroundings import ACTIVITY_MEMORY_S
from emu.policy.table import PolicyTable
from emu.saved import Figure, Memory, Saved

PULSED_INTERVAL_S = 60
STALE_DEBT_S = 300  # paid this long after its run, a debt would cancel nothing


@dataclass
class SavedCredit(Saved, name="credit"):
    credit_wh: Figure


class _Reading(NamedTuple):
    loads_w: list[float]
    total_w: float  # of those
    rest_w: float | None  # the house without them
    min_w: float
    max_w: float


class DecoyStrategy(Strategy):
    warm_up_s = 3 * ACTIVITY_MEMORY_S

    def __init__(self, hidden: Hidden, config: Config, table: PolicyTable, random: Random) -> None:
        self._hidden = hidden
        self._slot_s = config.policy.slot_s
        self._belief = Belief(Chain.from_model(table.model))
        self._config, self._cover_w = config, table.forecast.cover_w
        self._steering = Steering(config, table, random)
        self._decoys = Decoys(table.model.runs, random)
        self._usual_w = [runs.power_w[len(runs.power_w) // 2] for runs in table.model.runs]
        self._repayment = Repayment(config.policy.lag_s, hidden.plug_lag_s)
        self._runs = Runs(hidden.on_w)
        self._last: _Reading | None = None  # None while the battery is not being steered
        self.keep_to(Limits.of(config))

    def keep_to(self, limits: Limits) -> None:
        self._cover = Cover(limits.applied_to(self._config), self._cover_w)
        self._steering.keep_to(limits)
        # A pulse lasts until the next command, and need be no sharper than the supplier's reading.
        gentle_s = (self._config.policy.interval_s - PULSED_INTERVAL_S) / 10
        self._repayment.ledger.shortest_s = max(1.0, limits.write_s, gentle_s)

    def plan(self, slot: Slot) -> None:
        runs = self._runs
        steered = self._last is not None and not slot.fresh
        if (load_w := self._hidden.observe(slot, runs.end_slot(), steered)) is not None:
            self._belief.observe(load_w)
        self.belief = self._belief.chances
        self._steering.spend(slot.loss_wh)
        if slot.fresh:
            self._last = None
            self._steering.restart()
            self._decoys.clear()
            self._repayment.restart()
            runs.restart(opening=slot.appliance_w is not None and not runs.window_open)
        runs.window_open = slot.place is not None
        if not runs.running and slot.start_s > runs.last_s + STALE_DEBT_S:
            self._repayment.ledger.forgive()
        if slot.place is not None:
            self._draw_decoys(
                slot, self._steering.look_up(slot.place, slot.start_s, slot.energy_wh)
            )

    def steer(self, now: Snapshot, min_w: float, max_w: float) -> PowerRequest:
        now_s, decoys, runs, repayment = now.monotonic_s, self._decoys, self._runs, self._repayment
        if now_s >= decoys.next_s:
            decoys.advance(now_s)
        loads_w = runs.to_cover_w(self._hidden.read_w(now))
        real, total_w = runs.any_on(loads_w), sum(loads_w)
        runs.note(now_s, real or (decoys.running and runs.any_on(decoys.levels_w)))
        rest_w = None if now.house_w is None else now.house_w - total_w
        last, reading = self._last, _Reading(loads_w, total_w, rest_w, min_w, max_w)
        self._last = reading

        target_w = self._target_w(reading)
        asked_w = target_w - total_w
        wanted_w = clamp(asked_w, min_w, max_w)
        repayment.watch(now_s, now.house_w)
        if last and (loads_w != last.loads_w or min_w != last.min_w or max_w != last.max_w):
            unmoved_w = clamp(self._target_w(last) - last.total_w, last.min_w, last.max_w)
            step_w = total_w - last.total_w
            repayment.owe_for_step(now_s, wanted_w - unmoved_w, step_w, self._hidden.plug_delay_s)
        clipped_w = 0.0
        if decoys.pulse_w and wanted_w != asked_w:
            clipped_w = clamp(asked_w - decoys.pulse_w, min_w, max_w) + decoys.pulse_w - wanted_w
        repayment.owe_for_clipping(now_s, clipped_w)
        command_w = repayment.ledger.command_w(now_s, wanted_w, now.battery_w, min_w, max_w)

        wake_s = min(repayment.ledger.wake_s, decoys.next_s, self._hidden.wake_s)
        if not runs.window_open and now_s < runs.settled_s:
            wake_s = min(wake_s, runs.settled_s)
        unmet_w = 0.0
        if real:
            unmet_w = self._cover.unmet_w(total_w, rest_w, self._steering.base_w, min_w, max_w)
        return PowerRequest(
            command_w, self._hidden.level_w + target_w, wake_s, decoys.running, unmet_w
        )

    def unfinished(self, now: Snapshot) -> bool:
        if now.monotonic_s < self._runs.settled_s:
            return True
        self._last = None
        return False

    def remember(self) -> Memory:
        memory = self._hidden.remember() | self._belief.remember() | self._repayment.remember()
        return memory | SavedCredit(self._steering.credit_wh).memory()

    def recall(self, memory: Memory) -> None:
        self._hidden.recall(memory)
        self._belief.recall(memory)
        self.belief = self._belief.chances
        if saved := SavedCredit.within(memory):
            self._steering.spend(self._steering.credit_wh - saved.credit_wh)
        self._repayment.recall(memory)

    def _target_w(self, reading: _Reading) -> float:
        """What the meter would show of the protected loads if the decoys were real."""
        load_w = reading.total_w
        if self._decoys.running:
            load_w = self._hidden.with_decoys_w(reading.loads_w, self._decoys.levels_w)
        shown_w = self._cover.shown_w(load_w, reading.rest_w, self._steering.base_w)
        return shown_w + self._decoys.pulse_w

    def _draw_decoys(self, slot: Slot, means: list[float]) -> None:
        """`means` is the table's number of decoys in a whole slot, for each load."""
        activity, rest_w = self._hidden.activity, self._hidden.rest_w
        for load, model in enumerate(self._decoys.models):
            means[load] *= slot.length_s / self._slot_s
            if activity is not None:
                means[load] *= model.activity_factors[bisect_left(model.activity_edges, activity)]
            if not self._cover.can_imitate(self._usual_w[load], rest_w):
                means[load] = 0
        self._decoys.draw(
            slot.start_s, slot.length_s, means, lambda load: self._response(load, rest_w)
        )

    def _response(self, load: int, rest_w: float | None) -> Response:
        cover, repayment = self._cover, self._repayment
        cover_w = cover.most_w(self._usual_w[load], rest_w)
        return Response(cover_w, cover.max_charge_w, repayment.lag_s, repayment.ledger.quickest_s)
