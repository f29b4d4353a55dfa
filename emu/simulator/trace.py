"""What a replay did, and its trace: one row for each interval of the meter."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from emu.files import replacing
from emu.series import Floats, History, Registers, interval_means
from emu.simulator.spenders import Spending
from emu.tariff import ReplayForecast

COLUMNS = "run,time,appliance_w,house_w,battery_w,meter_w,soc_pct,loss_wh"
# Those that a trace may lack, with their decimals.
OPTIONAL_COLUMNS = {
    "solar_w": 2,
    "import_price": 6,
    "export_price": 6,
    "curtailed_w": 2,
    "dump_load_w": 2,
    "import_w": 3,
    "export_w": 3,
    "away": 0,
}
_NUMBERS = "{:.2f},{:.2f},{:.2f},{:.2f},{:.4f},{:.6f}"


@dataclass(frozen=True)
class Trace:
    """Powers are the intervals' means; the charge is the true one at their ends."""

    start_s: Floats
    appliance_w: Floats  # intervals by appliances
    house_w: Floats  # the load less what the panels gave
    battery_w: Floats
    soc_pct: Floats
    loss_wh: Floats
    solar_w: Floats | None = None
    import_price: Floats | None = None
    export_price: Floats | None = None
    curtailed_w: Floats | None = None  # what the panels could have given beyond `solar_w`
    dump_load_w: Floats | None = None
    import_w: Floats | None = None  # as a meter with two registers counts them
    export_w: Floats | None = None
    away: Floats | None = None  # 1 if nobody was home for most of the interval

    @property
    def meter_w(self) -> Floats:
        dump_load_w = 0.0 if self.dump_load_w is None else self.dump_load_w
        return self.house_w + dump_load_w + self.battery_w


@dataclass(frozen=True)
class Outcome:
    """The battery's running totals at each moment that its power changed."""

    history: History
    time_s: Floats  # a moment stands twice where the charge was set
    taken_wh: Floats  # net, on the AC side
    lost_wh: Floats
    soc_pct: Floats
    max_export_w: float = math.inf  # which the inverter holds by curtailing solar power
    spending: Spending | None = None  # where emu can curtail or has a dump load

    @classmethod
    def without_battery(cls, history: History, max_export_w: float = math.inf) -> "Outcome":
        nothing = np.zeros(len(history.end_s))
        return cls(history, history.end_s, nothing, nothing, nothing, max_export_w)

    def registers(self, start_s: Floats, interval_s: float) -> Registers:
        """No interval may reach into a gap of the history."""
        edges_s, meter_w, *_ = self._flows()
        return Registers.counting(edges_s, meter_w, start_s, interval_s)

    def _flows(self) -> tuple[Floats, Floats, Floats, Floats]:
        """When any power changes; between then, the meter, what is curtailed and what is dumped."""
        history = self.history
        edges_s = np.union1d(self.time_s, history.start_s)
        rows = np.searchsorted(history.start_s, edges_s[:-1], side="right") - 1
        taken_wh = np.diff(np.interp(edges_s, self.time_s, self.taken_wh))
        meter_w = history.house_w[rows] + taken_wh * 3600 / np.diff(edges_s)
        # With no reading of the panels, they give at least what the house would export.
        solar_w = -history.house_w if history.solar_w is None else history.solar_w
        sun_w = solar_w[rows].clip(0)
        cap_w, dumped_w = self.spending.at(edges_s[:-1]) if self.spending else (sun_w, 0 * sun_w)
        meter_w += dumped_w
        curtailed_w = (-meter_w - self.max_export_w).clip((sun_w - cap_w).clip(0), sun_w)
        return edges_s, meter_w + curtailed_w, curtailed_w, dumped_w

    def trace(self, interval_s: float = 60) -> Trace:
        means = self.history.means(interval_s)

        def change(total: Floats) -> Floats:
            at_start, at_end = np.interp([means.start_s, means.end_s], self.time_s, total)
            return np.asarray(at_end - at_start)

        trace = Trace(
            start_s=means.start_s,
            appliance_w=means.appliance_w,
            house_w=means.house_w,
            battery_w=change(self.taken_wh) * 3600 / interval_s,
            # Just short of the end, which is before the charge is set for a window that opens then.
            soc_pct=np.interp(means.end_s - 1e-5, self.time_s, self.soc_pct),
            loss_wh=change(self.lost_wh),
            solar_w=means.solar_w,
            away=None if means.away is None else (means.away >= 0.5).astype(float),
        )
        if self.max_export_w == math.inf and not self.spending:
            return trace
        edges_s, _, *flows_w = self._flows()
        curtailed_w, dumped_w = (
            interval_means(edges_s, flow_w, means.start_s, interval_s) for flow_w in flows_w
        )
        return replace(
            trace,
            house_w=means.house_w + curtailed_w,
            solar_w=None if means.solar_w is None else means.solar_w - curtailed_w,
            curtailed_w=curtailed_w,
            dump_load_w=dumped_w,
        )

    def with_registers(self, trace: Trace, interval_s: float) -> Trace:
        return replace(trace, **self.registers(trace.start_s, interval_s)._asdict())

    def priced_trace(self, interval_s: float, forecast: ReplayForecast) -> Trace:
        """With the solar power, even if there is none, and the prices as they were billed."""
        trace = self.trace(interval_s)
        buy, sell = forecast.billed_prices(trace.start_s, interval_s)
        solar_w = np.zeros(len(buy)) if trace.solar_w is None else trace.solar_w
        return replace(trace, solar_w=solar_w, import_price=buy, export_price=sell)


def write_traces(traces: Iterable[Trace], zone: ZoneInfo, path: Path) -> None:
    """Write the runs of one history as CSV."""
    times: list[str] = []
    with replacing(path) as file:
        for run, trace in enumerate(traces):
            more = {name: getattr(trace, name) for name in OPTIONAL_COLUMNS}
            if trace.import_price is None and trace.curtailed_w is None:
                more["solar_w"] = None
            more = {name: column for name, column in more.items() if column is not None}
            numbers = _NUMBERS + "".join(f",{{:.{OPTIONAL_COLUMNS[name]}f}}" for name in more)
            if run == 0:
                file.write(f"{','.join([COLUMNS, *more])}\n".encode())
            times = times or [datetime.fromtimestamp(s, zone).isoformat() for s in trace.start_s]
            # Rounded before they are added, so that the columns add up as written.
            house_w, battery_w = trace.house_w.round(2), trace.battery_w.round(2)
            meter_w = house_w + np.round(more.get("dump_load_w", 0.0), 2) + battery_w
            powers_w = (trace.appliance_w.sum(axis=1), house_w, battery_w, meter_w)
            columns = [*powers_w, trace.soc_pct, trace.loss_wh, *more.values()]
            rows = np.column_stack(columns).round(6) + 0.0
            file.writelines(
                f"{run},{time},{numbers.format(*row)}\n".encode()
                for time, row in zip(times, rows.tolist(), strict=True)
            )
