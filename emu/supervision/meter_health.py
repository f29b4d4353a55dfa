"""The one account of the meter: whether it can be used, and when it should be tested.

A meter is trusted while it is seen to move with the battery, which each answer to a load shows for
free. So a sound one is hardly ever tested.
"""

import math
from dataclasses import dataclass

from emu.clamp import clamp
from emu.control.messages import Decision, Limit, Snapshot
from emu.mqtt.tracker import MAX_METER_W
from emu.saved import Amount, Memory, Saved
from emu.supervision import faults
from emu.supervision.load_estimate import LoadEstimate
from emu.supervision.memory import Backoff
from emu.supervision.messages import Readings, Timing
from emu.supervision.step_test import AT_ZERO_W, RIVAL_S, STEP_W, Check, Plan, Result

STILL_S = (10, 300)  # the shortest wait, for a meter that always changes, and the longest
PATIENCE = 4  # it waits this many times the longest that a value has lately stood
SPELL_MEMORY_S, FIRST_SPELLS = 6 * 3600, 30
UNPROVEN_S = 30  # at 0 W, for a meter that has yet to show an export
NUDGE_W = 200
UNSEEN_S = 12  # the least that a move of the battery is given to be found on the meter
CREEP_S = 180
ODD_S, ODD_W = 180, 200
SUNNY_S = 2 * 3600  # after the house last gave power, panels that emu cannot read may still shine
PAUSE_S = 60  # after the first test that found nothing
FROZEN_S, FROZEN_W = 30, 300
CATCH_UP_S = 10  # for the battery and the plugs to report a step that the meter saw first
DOUBT_S = 600  # no real house is steady for so long
STILL = "meter: keeps showing the same value, and may be frozen"


@dataclass
class SavedStillness(Saved, name="meter_stillness"):
    spell_s: Amount


class MeterHealth:
    """`steered` says that the battery follows this meter, and not plugs."""

    def __init__(self, timing: Timing, steered: bool) -> None:
        self.load = LoadEstimate(timing)
        self.steered = steered
        self._slack_s = timing.slack_s
        self._silent_s = timing.silent_s if timing.meter_polled else math.inf
        self._watts = self._known_w = math.nan  # as they were when the meter last changed
        self._heard_s = self._changed_s = -math.inf
        self._spell_s, self._spells = 0.0, 0
        self._frozen = ""  # until the meter next changes
        self._untestable = False  # likewise
        self._shows_export = False
        self._near_zero_s = math.inf
        self._pause = Backoff()
        self._anchor_w = self._anchor_solar_w = 0.0  # when the meter last followed the battery
        self._sound = (0.0, 0.0)  # the load and the battery, before the meter stuck at zero
        self._anchored_s = self._near_anchor_s = self._plain_s = self._off_aim_s = -math.inf
        self._tested_s = self._sunny_s = -math.inf

    @property
    def doubt(self) -> str:
        """Where the battery cannot be moved, nothing can prove the meter frozen."""
        still = self.steered and self._heard_s - self._changed_s > DOUBT_S + self._slack_s
        return (
            STILL
            if (still and self._tested_s < self._heard_s - DOUBT_S) or self._untestable
            else ""
        )

    def remember(self) -> Memory:
        return SavedStillness(self._spell_s).memory()

    def recall(self, memory: Memory) -> None:
        if saved := SavedStillness.within(memory):
            self._spell_s = saved.spell_s

    def fault(self, now: Readings, known_w: float, held: bool) -> str:
        """Why the meter cannot be used, if so. `known_w` is the battery and the plugs together.

        A meter that the inverter has `held` is meant to stand still.
        """
        assert now.meter is not None
        meter_w, cause, heard_s = now.meter
        if meter_w is None or now.monotonic_s - heard_s > self._silent_s:
            return cause or "meter: no answer"
        if not abs(meter_w) <= MAX_METER_W:
            return "meter: an implausible reading"
        if meter_w != self._watts:
            if not self._frozen and self._heard_s > -math.inf:
                spell_s = min(self._heard_s - self._changed_s, STILL_S[1])
                kept = math.exp((self._changed_s - heard_s) / SPELL_MEMORY_S)
                self._spell_s, self._spells = max(spell_s, kept * self._spell_s), self._spells + 1
            self._watts, self._changed_s, self._frozen, self._untestable = (
                meter_w,
                heard_s,
                "",
                False,
            )
        self._heard_s, still_s = heard_s, heard_s - self._changed_s - self._slack_s
        self._shows_export |= meter_w < 0
        if self.steered:
            return self._frozen
        # A battery that follows plugs needs no test: they tell what the meter should have shown.
        if still_s <= CATCH_UP_S or held:
            self._known_w = known_w
        if abs(known_w - self._known_w) < FROZEN_W:
            self._plain_s = heard_s
        elif heard_s - self._plain_s > FROZEN_S + self._slack_s:
            self._frozen = faults.METER_FROZEN.text
        return self._frozen

    def trust(self, now: Snapshot) -> None:
        """Count from here, as when emu takes the battery."""
        self._anchor_w, self._near_zero_s = now.battery_w, math.inf
        self._sound = ((now.house_w or 0.0) + (now.solar_w or 0.0), now.battery_w)
        self._anchor_solar_w = now.solar_w or 0.0
        self._anchored_s = self._near_anchor_s = self._plain_s = now.monotonic_s
        self._tested_s = self._off_aim_s = now.monotonic_s

    def note_result(self, now: Snapshot, asked: Check, result: Result) -> None:
        if result is Result.FROZEN:
            self._frozen = (faults.METER_FROZEN if self._watts else faults.METER_AT_ZERO).text
        self._untestable = result is Result.NO_ROOM and self._is_still()
        self._tested_s = now.monotonic_s
        if asked is Check.METER_FOLLOWS:
            if self.load.followed_s <= self._anchored_s:  # perhaps its delay has changed
                self.load.delay.allow_usual()
            self._pause.begin(now.monotonic_s, PAUSE_S + self._slack_s, longest=30)
            anchor_w = self._anchor_w
            self.trust(now)
            self._anchor_w = anchor_w if result is Result.UNCLEAR else self._anchor_w

    def test_due(
        self, now: Snapshot, decision: Decision, present_w: float, held: bool
    ) -> Plan | None:
        """The test to make, if there is cause. `present_w` is the power that the battery is at.

        The inverter may have `held` the meter by itself, and answered loads that emu never saw.
        """
        now_s, follows = now.monotonic_s, Check.METER_FOLLOWS
        if self.load.followed_s > self._anchored_s or held:
            self._anchor_w, self._anchor_solar_w = now.battery_w, now.solar_w or 0.0
            self._anchored_s = now_s
        unfollowed, odd = self._is_unfollowed(now, decision), self._is_odd(now, decision)
        if self._is_pinned_at_zero(now, decision):
            sound_w = self._sound[1]
            return Plan(follows, sound_w, math.copysign(STEP_W, decision.grid_w or 0.0), sound_w)
        if self._is_still() and now_s - self._tested_s > self._patience_s():
            # Otherwise towards charging, as the other way may throttle the panels.
            down = self._may_drop_export() or present_w > NUDGE_W
            return Plan(Check.METER_LIVES, present_w, -NUDGE_W if down else NUDGE_W, present_w)
        if now_s < self._pause.until_s:
            return None
        if unfollowed:
            # A battery that has run into a limit is first brought back from there.
            from_w = self._anchor_w if decision.limit else present_w
            step_w = math.copysign(STEP_W, self._anchor_w - now.battery_w)
            return Plan(follows, from_w, step_w, self._anchor_w)
        return Plan(follows, present_w, -math.copysign(STEP_W, present_w), 0.0) if odd else None

    def _may_drop_export(self) -> bool:
        return self._watts == 0 and not self._shows_export

    def _patience_s(self) -> float:
        longest_s = UNPROVEN_S if self._may_drop_export() else STILL_S[1]
        shortest_s = STILL_S[0] if self._spells >= FIRST_SPELLS else PAUSE_S
        return min(max(PATIENCE * self._spell_s, shortest_s), longest_s) + self._slack_s

    def _is_still(self) -> bool:
        still_s = self._heard_s - self._changed_s
        return still_s > STILL_S[0] and still_s > self._patience_s()

    def _is_unfollowed(self, now: Snapshot, decision: Decision) -> bool:
        """The battery has moved, and the meter was not seen to come along.

        So it goes with a meter of the wrong sign or in the wrong place, and with a ramping load.
        """
        moved_w = now.battery_w - self._anchor_w
        sun_moved_w = (now.solar_w or 0.0) - self._anchor_solar_w
        beyond_sun_w = moved_w - clamp(moved_w, min(sun_moved_w, 0), max(sun_moved_w, 0))
        if abs(beyond_sun_w) < (NUDGE_W if decision.limit else STEP_W):
            # Loads also creep, in steps too small to be seen.
            forgotten = -math.expm1((self._near_anchor_s - now.monotonic_s) / CREEP_S)
            self._anchor_w += forgotten * moved_w
            self._anchor_solar_w += forgotten * sun_moved_w
            self._near_anchor_s = now.monotonic_s
        within_s = max(self.load.delay.most_s + 3, UNSEEN_S) + self._slack_s
        overdue = self._heard_s - self._near_anchor_s > within_s
        return overdue and not self.load.may_have_followed(moved_w)

    def _is_odd(self, now: Snapshot, decision: Decision) -> bool:
        """The battery rests where a fault could have led it, with nothing more to show for that.

        A meter of the wrong sign leaves it at its full power. Two controllers that both aim at zero
        can leave it feeding something in sunshine, or being fed.
        """
        solar_w, battery_w = now.solar_w, now.battery_w
        if (now.house_w or 0.0) + (solar_w or 0.0) < -ODD_W:
            self._sunny_s = now.monotonic_s
        sunny = (solar_w or 0.0) > ODD_W or now.monotonic_s - self._sunny_s < SUNNY_S
        feeds = sunny and battery_w < -ODD_W
        fed = solar_w is not None and battery_w > solar_w + ODD_W
        pinned = decision.limit in (Limit.POWER, Limit.IMPORT) and abs(battery_w) > ODD_W
        if not (pinned or ((feeds or fed) and abs(self._watts) <= AT_ZERO_W)):
            self._plain_s = now.monotonic_s
        return now.monotonic_s - self._plain_s > ODD_S + self._slack_s

    def _is_pinned_at_zero(self, now: Snapshot, decision: Decision) -> bool:
        """Whatever should take the meter away from zero is cancelled, as if by a matching load."""
        now_s, meter_w, aim_w = now.monotonic_s, self._watts, decision.grid_w or 0.0
        load_w = (now.house_w or 0.0) + (now.solar_w or 0.0)
        if abs(meter_w - aim_w) > AT_ZERO_W:
            self._off_aim_s = now_s
        # Beyond the aim, or on the far side of zero, it was a real load that moved the meter.
        between = min(aim_w, 0) - AT_ZERO_W <= meter_w <= max(aim_w, 0) + AT_ZERO_W
        reached = now_s - self._off_aim_s > RIVAL_S + self._slack_s
        if abs(aim_w) < 2 * AT_ZERO_W or not between or reached or decision.limit:
            self._sound, self._near_zero_s = (load_w, decision.battery_w or 0.0), math.inf
            return False
        if abs(meter_w) < abs(aim_w) / 2:
            self._near_zero_s = min(self._near_zero_s, self._heard_s)
        cancelled_w = (self._sound[0] - load_w) * math.copysign(1, aim_w)
        if cancelled_w > max(1.5 * abs(aim_w), STEP_W):
            return self._near_zero_s < self._heard_s
        return cancelled_w > max(0.8 * abs(aim_w), STEP_W) and abs(meter_w) <= AT_ZERO_W
