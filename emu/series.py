"""A household's measured power over time, whatever file it came from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def interval_means(edges_s: Floats, values: Floats, start_s: Floats, interval_s: float) -> Floats:
    """Of a series that is steady between its edges."""
    total = np.r_[0, np.cumsum(values * np.diff(edges_s))]
    before, after = np.interp([start_s, start_s + interval_s], edges_s, total)
    return np.asarray((after - before) / interval_s)


class Registers(NamedTuple):
    """What a meter counts: mean powers by interval, both positive where power flowed both ways."""

    import_w: Floats
    export_w: Floats

    @classmethod
    def from_net(cls, net_w: Floats, both_ways_w: Floats | float = 0.0) -> "Registers":
        """Where only each interval's balance is known, and perhaps what cancelled within it."""
        return cls(net_w.clip(0) + both_ways_w, (-net_w).clip(0) + both_ways_w)

    @classmethod
    def counting(
        cls, edges_s: Floats, power_w: Floats, start_s: Floats, interval_s: float
    ) -> "Registers":
        """What is counted in each interval of a power that is steady between its edges."""
        flows = cls.from_net(power_w)
        return cls(*(interval_means(edges_s, flow, start_s, interval_s) for flow in flows))

    @property
    def net_w(self) -> Floats:
        return self.import_w - self.export_w

    @property
    def both_ways_w(self) -> Floats:
        return np.minimum(self.import_w, self.export_w)


@dataclass(frozen=True)
class Origin:
    """How a history was got from its files. It holds none of their names or text."""

    # "meter" is the grid connection, with whatever solar or battery stands behind it.
    measured: Literal["load", "meter", "appliances"] = "load"
    exports: bool = False  # whether that meter ever fed the grid
    battery_removed: bool = False  # whether an existing battery's power was taken out
    assumed: tuple[str, ...] = ()  # sentences for the owner


@dataclass(frozen=True)
class History:
    """Rows in time order. Each holds from its start to its end; time between rows is a gap."""

    names: tuple[str, ...]  # of the appliances
    start_s: Floats  # Unix time
    end_s: Floats
    appliance_w: Floats  # rows by appliances
    mains_w: Floats | None  # what the meter would show with no battery: the load less solar
    resolution_s: float  # the finest detail that the appliances' readings show, or the mains'
    solar_w: Floats | None = None
    import_price: Floats | None = None  # per kWh
    export_price: Floats | None = None
    battery_w: Floats | None = None  # of one that was already there, and is not in `mains_w`
    # What the real meter counted, with that battery. None where the files have no more than
    # one signed number for the meter, which is then `mains_w`, or no meter at all.
    registers: Registers | None = None
    origin: Origin = Origin()
    mains_resolution_s: float = 0  # the step of the mains' readings; 0 if not known
    excluded_w: Floats | None = None  # the part of the load that the battery is to leave alone
    away: Floats | None = None  # 1 while nobody is home, and else 0

    @property
    def house_w(self) -> Floats:
        """The mains or, where there is none, the appliances alone."""
        return self.appliance_w.sum(axis=1) if self.mains_w is None else self.mains_w

    @property
    def load_w(self) -> Floats:
        """What the household consumed. With no solar readings, that is taken to be `house_w`."""
        return self.house_w if self.solar_w is None else self.house_w + self.solar_w

    @property
    def mains_is_coarse(self) -> bool:
        """Whether the mains blurs what the appliances' rows show, and a minute would."""
        return self.mains_resolution_s > 1.5 * max(self.resolution_s, 60)

    def _with_rows(
        self, start_s: Floats, end_s: Floats, convert: Callable[[Floats], Floats]
    ) -> "History":
        def optional(values: Floats | None) -> Floats | None:
            return None if values is None else convert(values)

        appliance_w = np.empty((len(start_s), len(self.names)))
        for column in range(len(self.names)):
            appliance_w[:, column] = convert(self.appliance_w[:, column])
        return replace(
            self,
            start_s=start_s,
            end_s=end_s,
            appliance_w=appliance_w,
            mains_w=optional(self.mains_w),
            battery_w=optional(self.battery_w),
            registers=self.registers and Registers(*map(convert, self.registers)),
            excluded_w=optional(self.excluded_w),
            solar_w=optional(self.solar_w),
            import_price=optional(self.import_price),
            export_price=optional(self.export_price),
            away=optional(self.away),
        )

    def stretches(self) -> list[slice]:
        """The rows of each stretch without a gap."""
        cuts = [0, *(np.flatnonzero(self.start_s[1:] > self.end_s[:-1]) + 1), len(self.start_s)]
        return [slice(int(a), int(b)) for a, b in pairwise(cuts) if b > a]

    def within(self, spans_s: list[tuple[float, float]]) -> "History":
        """The parts that lie in these spans of Unix time, which are in order and apart."""
        rows, starts, ends = [np.empty(0, dtype=np.intp)], [np.empty(0)], [np.empty(0)]
        for begin_s, finish_s in spans_s:
            first = np.searchsorted(self.end_s, begin_s, side="right")
            last = np.searchsorted(self.start_s, finish_s, side="left")
            rows.append(np.arange(first, last))
            starts.append(np.maximum(self.start_s[first:last], begin_s))
            ends.append(np.minimum(self.end_s[first:last], finish_s))
        kept = np.concatenate(rows)
        return self._with_rows(np.concatenate(starts), np.concatenate(ends), lambda x: x[kept])

    def dates(self, zone: ZoneInfo) -> list[date]:
        """The local dates that hold any reading."""
        found: set[date] = set()
        for rows in self.stretches():
            first = datetime.fromtimestamp(self.start_s[rows.start], zone).date()
            last = datetime.fromtimestamp(self.end_s[rows.stop - 1] - 1e-3, zone).date()
            found.update(first + timedelta(days) for days in range((last - first).days + 1))
        return sorted(found)

    def on_dates(self, dates: list[date], zone: ZoneInfo) -> "History":
        def midnight_s(day: date) -> float:
            return datetime.combine(day, time(), zone).timestamp()

        return self.within([(midnight_s(d), midnight_s(d + timedelta(1))) for d in sorted(dates)])

    def means(self, interval_s: float) -> "History":
        """One row for each interval of the clock that is covered whole, holding its means."""
        starts = [np.empty(0)]
        for rows in self.stretches():
            first = np.ceil(self.start_s[rows.start] / interval_s)
            starts.append(np.arange(first, self.end_s[rows.stop - 1] // interval_s) * interval_s)
        start_s = np.concatenate(starts)
        end_s = start_s + interval_s
        if not len(start_s):
            return self.within([])
        first_row = np.searchsorted(self.start_s, start_s, side="right") - 1
        last_row = np.searchsorted(self.start_s, end_s, side="left") - 1

        def mean(watts: Floats) -> Floats:
            before_ws = np.concatenate([[0.0], np.cumsum(watts * (self.end_s - self.start_s))])
            until_start = before_ws[first_row] + watts[first_row] * (
                start_s - self.start_s[first_row]
            )
            until_end = before_ws[last_row] + watts[last_row] * (end_s - self.start_s[last_row])
            # Rounded, so that the running sum's error cannot carry a mean across a threshold.
            decimals = 4 if np.abs(watts).max() > 100 else 7  # prices need more
            return np.asarray(np.round((until_end - until_start) / interval_s, decimals))

        means = self._with_rows(start_s, end_s, mean)
        return replace(means, resolution_s=max(interval_s, self.resolution_s))
