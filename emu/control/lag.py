"""Paying back the energy that slips onto the meter while plugs and inverter catch up."""

import math
from collections import deque
from collections.abc import Iterator

from emu.clamp import clamp
from emu.control.limits import MAX_LAG_S

NEGLIGIBLE_WS = 120  # 2 W on a one-minute meter
STEP_W = 200  # a smaller change says nothing about the lag
STEADY_W = 50
SETTLE_S = MAX_LAG_S + 2  # by then every command has been answered and measured


def repayment_w(owed_ws: float, over_s: float, least_w: float, most_w: float) -> float:
    """The extra power that pays `owed_ws` back in `over_s`, or as fast as the room allows."""
    if abs(owed_ws) < NEGLIGIBLE_WS:
        return 0.0
    power_w = clamp(owed_ws / over_s, least_w, most_w)
    return power_w if abs(power_w) >= 1 else 0.0


class LagLedger:
    """Adds to the wanted power whatever makes the battery's energy come out as if it had no lag.

    A change of load is paid for at once, at the lag learnt so far. Once the commands have settled,
    the measured power tells what was really missed, and the difference is paid over longer than any
    lag. No correction is made while another is on its way, so the loop cannot oscillate.

    Only changes within the limits enter the ledger: what the limit cut off, paid back, would be a
    signature of its own.
    """

    def __init__(self, lag_s: float) -> None:
        self.lag_s = lag_s
        self.shortest_s = 1.0  # of a pulse
        self.spread_s = 0.0  # how much the lag varies
        self.measurements = 0
        self.restart()

    def restart(self) -> None:
        self.wake_s = math.inf
        self._owed_ws = self._extra_w = 0.0
        self._over_s = 1.0
        self._last_s = 0.0
        self._command_w = self._steady_w = self._behind_w = 0.0
        self._settled_s = self._repaid_s = math.inf
        self._from_w: float | None = None  # the command before those that have yet to settle
        self._missed_ws = self._moved_w = 0.0

    @property
    def quickest_s(self) -> float:
        """A short pulse is no use where the lag of its end may differ from that of its start."""
        return max(min(4 * self.spread_s, SETTLE_S), self.shortest_s)

    def owe_ws(self, energy_ws: float) -> None:
        """Add to the debt. Unless it is a flicker's, it is paid as soon as the limits allow."""
        self._owed_ws += energy_ws
        if abs(energy_ws) >= NEGLIGIBLE_WS or not self._extra_w:
            self._over_s, self._repaid_s = self.quickest_s, -math.inf

    def forgive(self) -> None:
        """Drop a debt for which the limits leave no room."""
        if not self._extra_w and abs(self._owed_ws) >= NEGLIGIBLE_WS:
            self._owed_ws = 0.0

    def command_w(
        self, now_s: float, wanted_w: float, measured_w: float, min_w: float, max_w: float
    ) -> float:
        elapsed_s, self._last_s = now_s - self._last_s, now_s
        self._owed_ws -= self._extra_w * elapsed_s
        self._missed_ws += self._behind_w * elapsed_s
        if now_s >= self._settled_s:
            self._settle(measured_w)
        # The pace is kept from one step to the next, so that the steps' timing does not matter.
        extra_w = self._extra_w
        if now_s >= self._repaid_s or not min_w <= wanted_w + extra_w <= max_w:
            extra_w = repayment_w(self._owed_ws, self._over_s, min_w - wanted_w, max_w - wanted_w)
            if extra_w:
                self._repaid_s = now_s + self._owed_ws / extra_w
            else:  # a debt that finds no room is tried again at every step
                self._repaid_s = -math.inf if abs(self._owed_ws) >= NEGLIGIBLE_WS else math.inf
            self._extra_w = extra_w
        command_w = wanted_w + extra_w
        if abs(command_w - self._steady_w) > STEADY_W:
            if self._settled_s == math.inf:
                self._from_w = self._command_w if self._follows(measured_w) else None
                self._missed_ws = self._moved_w = 0.0
            self._moved_w += abs(command_w - self._steady_w)
            self._steady_w, self._settled_s = command_w, now_s + SETTLE_S
        self._command_w, self._behind_w = command_w, command_w - measured_w
        self.wake_s = min(self._settled_s, self._repaid_s) if extra_w else self._settled_s
        return command_w

    def _follows(self, measured_w: float) -> bool:
        return abs(measured_w - self._command_w) <= 2 * STEADY_W + 0.1 * abs(self._command_w)

    def _settle(self, measured_w: float) -> None:
        self._settled_s = math.inf
        if self._from_w is None or not self._follows(measured_w):
            return  # a battery that does not follow is not late, and cannot pay anything back
        step_w = self._command_w - self._from_w
        error_ws = self._missed_ws - step_w * self.lag_s
        # Lag cannot explain more than this, and the rest is not ours to pay.
        most_ws = MAX_LAG_S * self._moved_w
        self._owed_ws += clamp(error_ws, -most_ws, most_ws)
        if abs(error_ws) >= NEGLIGIBLE_WS or not self._extra_w:
            self._over_s, self._repaid_s = max(SETTLE_S, self.shortest_s), -math.inf
        if abs(step_w) >= STEP_W:
            surprise_s = clamp(self._missed_ws / step_w, 0, MAX_LAG_S) - self.lag_s
            self.measurements += 1
            gain = max(1 / self.measurements, 0.1)
            self.lag_s += gain * surprise_s
            self._owed_ws -= self._extra_w * gain * surprise_s  # the repayment ends that late, too
            if self.measurements > 1:
                self.spread_s += gain * (abs(surprise_s) - self.spread_s)


class HouseSteps:
    """The latest steps of the house's load."""

    def __init__(self) -> None:
        self._house_w: float | None = None
        self._steps: deque[tuple[float, float]] = deque(maxlen=64)  # when, and the power before

    def watch(self, now_s: float, house_w: float | None) -> bool:
        """Whether this reading is a step."""
        before_w, self._house_w = self._house_w, house_w
        if house_w is None or before_w is None or abs(house_w - before_w) <= STEADY_W:
            return False
        self._steps.append((now_s, before_w))
        return True

    def recent_w(self, now_s: float, within_s: float) -> list[float]:
        """How far the load has moved since just before each recent step, the earliest first."""
        return [moved_w for _, moved_w in self._latest(now_s, within_s)][::-1]

    def age_s(self, now_s: float, step_w: float, within_s: float) -> float | None:
        """How long ago the load made most of this step, if it did."""
        ages_s = (age_s for age_s, w in self._latest(now_s, within_s) if w / step_w > 0.5)
        return next(ages_s, None)

    def _latest(self, now_s: float, within_s: float) -> Iterator[tuple[float, float]]:
        for when_s, before_w in reversed(self._steps):
            if self._house_w is None or now_s - when_s > within_s:
                return
            yield now_s - when_s, self._house_w - before_w


def flickers(step_w: float, last_step_w: float, since_s: float) -> bool:
    """Whether a plug undoes its last step so soon that no step of the meter can be told for it."""
    return step_w * last_step_w < 0 and since_s < MAX_LAG_S


class PlugLag:
    """How late the plugs report, found from a meter that saw the same step first."""

    def __init__(self, lag_s: float) -> None:
        self.usual_s = lag_s
        self._steps = HouseSteps()
        self._last_s, self._last_w = -math.inf, 0.0  # of the plugs' steps

    def watch(self, now_s: float, house_w: float | None) -> None:
        self._steps.watch(now_s, house_w)

    def of_step(self, now_s: float, step_w: float, within_s: float = MAX_LAG_S) -> float:
        if abs(step_w) < STEP_W:
            return self.usual_s
        unclear = flickers(step_w, self._last_w, now_s - self._last_s)
        self._last_s, self._last_w = now_s, step_w
        if unclear or (lag_s := self._steps.age_s(now_s, step_w, within_s)) is None:
            return self.usual_s
        self.usual_s += (min(lag_s, MAX_LAG_S) - self.usual_s) / 4
        return lag_s
