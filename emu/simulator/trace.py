"""What a replay did, and its trace: one row for each interval of the meter."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from emu.files import replacing
from emu.series import Floats, History
from emu.tariff import ReplayOutlook

COLUMNS = "run,time,appliance_w,house_w,battery_w,meter_w,soc_pct,loss_wh"
PRICED_COLUMNS = "solar_w,import_price,export_price"
_PRICED_NUMBERS = ",{:.2f},{:.6f},{:.6f}"
_NUMBERS = "{:.2f},{:.2f},{:.2f},{:.2f},{:.4f},{:.6f}"


@dataclass(frozen=True)
class Trace:
    """Powers are the intervals' means; the charge is the true one at their ends."""

    start_s: Floats
    appliance_w: Floats  # intervals by appliances
    house_w: Floats
    battery_w: Floats
    soc_pct: Floats
    loss_wh: Floats
    solar_w: Floats | None = None
    import_price: Floats | None = None
    export_price: Floats | None = None

    @property
    def meter_w(self) -> Floats:
        return self.house_w + self.battery_w


@dataclass(frozen=True)
class Outcome:
    """The battery's running totals at each moment that its power changed."""

    history: History
    time_s: Floats  # a moment stands twice where the charge was set
    taken_wh: Floats  # net, on the AC side
    lost_wh: Floats
    soc_pct: Floats

    def trace(self, interval_s: float = 60) -> Trace:
        means = self.history.means(interval_s)

        def change(total: Floats) -> Floats:
            at_start, at_end = np.interp([means.start_s, means.end_s], self.time_s, total)
            return np.asarray(at_end - at_start)

        return Trace(
            start_s=means.start_s,
            appliance_w=means.appliance_w,
            house_w=means.house_w,
            battery_w=change(self.taken_wh) * 3600 / interval_s,
            # Just short of the end, which is before the charge is set for a window that opens then.
            soc_pct=np.interp(means.end_s - 1e-5, self.time_s, self.soc_pct),
            loss_wh=change(self.lost_wh),
            solar_w=means.solar_w,
        )

    def priced_trace(self, interval_s: float, outlook: ReplayOutlook) -> Trace:
        """With the solar power, even if there is none, and the prices as they were billed."""
        trace = self.trace(interval_s)
        buy, sell = outlook.billed_prices(trace.start_s, interval_s)
        solar_w = np.zeros(len(buy)) if trace.solar_w is None else trace.solar_w
        return replace(trace, solar_w=solar_w, import_price=buy, export_price=sell)


def write_traces(traces: Iterable[Trace], zone: ZoneInfo, path: Path) -> None:
    """Write the runs of one history as CSV."""
    times: list[str] = []
    with replacing(path) as file:
        for run, trace in enumerate(traces):
            priced = [trace.solar_w, trace.import_price, trace.export_price]
            more = [] if trace.import_price is None else [np.asarray(each) for each in priced]
            numbers = _NUMBERS + (_PRICED_NUMBERS if more else "")
            if run == 0:
                file.write(f"{COLUMNS}{f',{PRICED_COLUMNS}' if more else ''}\n".encode())
            times = times or [datetime.fromtimestamp(s, zone).isoformat() for s in trace.start_s]
            # Rounded before they are added, so that the columns add up as written.
            house_w, battery_w = trace.house_w.round(2), trace.battery_w.round(2)
            powers_w = (trace.appliance_w.sum(axis=1), house_w, battery_w, house_w + battery_w)
            rows = np.column_stack([*powers_w, trace.soc_pct, trace.loss_wh, *more]).round(6) + 0.0
            file.writelines(
                f"{run},{time},{numbers.format(*row)}\n".encode()
                for time, row in zip(times, rows.tolist(), strict=True)
            )
