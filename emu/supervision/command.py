"""The one owner of the final command. By priority:

1. The limits, and the solar power that must be stored, bound all that follows.
2. A test's step.
3. The search for curtailed solar power.
4. The controller's decision, in which the owner's override has come before the policy's choice.
   It goes out as a set point for the grid where that is safe.

What comes of that is trimmed for the inverter's own error, and held still through mere flickers.
"""

from emu.clamp import clamp
from emu.supervision.curtailment import SurplusSearch
from emu.supervision.inputs import Inputs
from emu.supervision.messages import Moment, SetPoint, Timing
from emu.supervision.step_test import StepTest
from emu.supervision.tracking import DeadBand, Tracking

GRID_MARGIN_PCT = 1  # nearer to a limit of the charge, emu sets the battery's power itself


class FinalCommand:
    def __init__(self, inputs: Inputs, tracking: Tracking, timing: Timing) -> None:
        self.wanted_w = 0.0  # of the battery, before the last command was trimmed
        self.search = SurplusSearch(timing.answer_s)
        self._inputs, self._tracking = inputs, tracking
        self._battery_band, self._grid_band = DeadBand(), DeadBand()

    def set_point(self, at: Moment, test: StepTest | None) -> SetPoint:
        own_w = test.power_w if test else self._searching_w(at)
        if own_w is None:
            self.wanted_w = at.decision.battery_w or 0.0
            return self._shaped(at, at.decision.grid_w if self._may_hold(at) else None)
        self.wanted_w = clamp(own_w, *at.bounds_w)
        return self._shaped(at, None)

    def _searching_w(self, at: Moment) -> float | None:
        inputs, searched = self._inputs, self.search.under_way
        if not inputs.meter.steered:
            return None
        # Under emu's own cap there is no sun to find.
        at_limit = inputs.feed_in.curtails and at.decision.solar_cap_w is None
        power_w = self.search.power_w(
            at.decision, at.seen, at_limit and not at.now.holds_meter, at.limits.max_export_w
        )
        if searched and power_w is None:
            inputs.meter.load.believe(self.search.house_w)
        return power_w

    def _may_hold(self, at: Moment) -> bool:
        """An inverter that holds the meter knows none of emu's limits, so must be inside them."""
        (min_w, max_w), tolerance_w = at.decision.bounds_w, self._tracking.tolerance_w
        room_pct = min(at.soc[0] - at.limits.reserve_pct, at.limits.ceiling_pct - at.soc[1])
        within = min_w - tolerance_w <= at.seen.battery_w <= max_w + tolerance_w
        return within and room_pct > GRID_MARGIN_PCT

    def _shaped(self, at: Moment, grid_w: float | None) -> SetPoint:
        now, seen, tracking, meter = at.now, at.seen, self._tracking, self._inputs.meter
        trimmed_w = tracking.trim.command_w(self.wanted_w)
        command_w = clamp(trimmed_w, -at.limits.max_discharge_w, at.bounds_w[1])
        if meter.steered:
            command_w = self._battery_band.held_w(now.monotonic_s, command_w)
            grid_w = None if grid_w is None else self._grid_band.held_w(now.monotonic_s, grid_w)

        held = now.holds_meter and grid_w is not None
        at_risk_w = seen.solar_w if now.may_curtail and not held else None
        tracking.note_command(now.monotonic_s, command_w, seen.battery_w, at_risk_w)
        meter.load.note_command(
            now.monotonic_s, None if held or tracking.finding else self.wanted_w
        )
        return SetPoint(command_w, seen.house_w, grid_w, at.decision.bounds_w)
