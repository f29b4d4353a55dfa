"""The everyday demo: a sunny day on which the household goes out and comes home."""

from dataclasses import replace
from datetime import date, datetime, time, timedelta
from itertools import count
from pathlib import Path
from random import Random
from zoneinfo import ZoneInfo

import numpy as np
from rich.console import Console
from rich.text import Text

from emu.config import Config, load_config
from emu.daemon.publish.state import State
from emu.daemon.store import SavedState, StateFile
from emu.demo.household import PAST_DAYS, SEED, hours_of, save_history
from emu.demo.stage import scratch_folder, staged
from emu.demo.view import Frame, Scale, axis, marks, stacked, strip
from emu.errors import typed
from emu.policy.registry import strategy_for
from emu.schedule import QUARTER_S
from emu.series import Floats, History, Registers
from emu.shipped import FOLDER
from emu.simulator.home import Truth
from emu.simulator.household import generate
from emu.simulator.load import Load
from emu.simulator.replay import replay
from emu.simulator.routine import Routine, routine
from emu.simulator.simulator import Settings, Simulator
from emu.simulator.trace import Trace
from emu.simulator.weather import sunshine
from emu.tariff import ReplayForecast
from emu.tariff.bill import bill

SPEED = 1500
# Picked so that the two batteries differ. On some mornings both are empty, and on others neither.
EARLIEST = date(2027, 10, 29)
BEGINS, ENDS = time(6), time(23)
SOLAR_PEAK_W, CAPACITY_WH = 1600, 5000
MAKE = "sofar"  # it holds the meter itself, which emu's own loop could not at this speed
POLL_S = 10
SCALE = Scale(600, 2, 2)


class DayChart:
    line_every_s = 3600

    def __init__(
        self, day: History, habits: Routine, alone_w: Floats, zone: ZoneInfo, unicode: bool
    ) -> None:
        self._quarters, self._zone, self._unicode = day.means(QUARTER_S), zone, unicode
        self._habits, self._alone_w = habits, alone_w
        self._readings = Frame(self._quarters)

    def add(self, truth: Truth, state: State | None) -> None:
        self._readings.add(truth)

    def draw(self) -> Text:
        quarters, style = self._quarters, (SCALE, self._unicode)
        legend = "H: at home and awake. Bars that hang down are export."
        return stacked(
            strip("The meter, with no battery", quarters.house_w, "red", *style),
            strip("The meter, with the battery left to itself", self._alone_w, "yellow", *style),
            strip("The meter, with emu", self._readings.powers_w(), "green", *style),
            marks(
                "H" if self._doing(at_s + QUARTER_S / 2) == "home" else " "
                for at_s in quarters.start_s
            ),
            axis(quarters, self._zone, 180, legend),
        )

    def caption(self, truth: Truth) -> str:
        return (
            f"{datetime.fromtimestamp(truth.time_s, self._zone):%H:%M}  "
            f"{self._doing(truth.time_s):6}  load {truth.house_w + truth.solar_w:4.0f} W  "
            f"solar {truth.solar_w:4.0f} W  meter {round(truth.meter_w):+5} W  "
            f"charge {truth.soc_pct:.0f} %"
        )

    def _doing(self, at_s: float) -> str:
        moment = datetime.fromtimestamp(at_s, self._zone)
        hour, habits = moment.hour + moment.minute / 60, self._habits
        if habits.out <= hour < habits.back:
            return "out"
        return "home" if habits.at_home(hour) else "asleep"


def show(console: Console, speed: float | None, history_path: Path | None) -> None:
    config, speed = load_config(FOLDER / "everyday.toml"), speed or SPEED
    battery = config.battery.model_copy(update={"capacity_wh": CAPACITY_WH})
    config, zone = config.model_copy(update={"battery": battery}), config.zone
    console.print(
        f"A generated household, with {SOLAR_PEAK_W / 1000:g} kW of panels and a battery of "
        f"{CAPACITY_WH / 1000:g} kWh. emu learns from its last {PAST_DAYS} days..."
    )
    today = sunny_day_out()
    first = today - timedelta(PAST_DAYS)
    whole = generate(zone, first, PAST_DAYS + 1, SEED, solar_peak_w=SOLAR_PEAK_W)
    day = hours_of(whole.on_dates([today], zone), zone, BEGINS, ENDS)
    if history_path:
        save_history(whole.on_dates(whole.dates(zone)[:-1], zone), zone, history_path)
    # Each battery comes to this day as its own way of running has left it.
    quarters = whole.within([(0, float(day.end_s[-1]))]).means(QUARTER_S)
    past = quarters.within([(0, float(day.start_s[0]))])
    settings = Settings(MAKE, battery=battery.build(), soc_pct=battery.initial_soc_pct)
    past_alone_w, alone_w = np.split(_left_to_itself(settings, quarters), [len(past.end_s)])
    chart = DayChart(day, routine(today, SEED), alone_w, zone, console.encoding.startswith("utf"))
    with scratch_folder() as folder:
        trace = _run_past(config, past, folder)
        settings = replace(settings, soc_pct=float(trace.soc_pct[-1]))
        with staged(config, folder, settings, day, speed, POLL_S) as stage:
            console.print(
                f"Playing a sunny day after a dull one, {speed:g} times as fast: the real daemon, "
                f"over Modbus (port {stage.simulator.port}), with a simulated inverter. "
                "Ctrl-C stops it.\n"
            )
            end = stage.play(chart, console)
    console.print(chart.draw())
    prices = ReplayForecast(config, past).billed_prices(past.start_s, QUARTER_S)
    bare, alone, with_emu = (
        bill(config, past.start_s, QUARTER_S, Registers.from_net(meter_w), prices).paid
        for meter_w in (past.house_w, past_alone_w, trace.meter_w)
    )
    up, out, back, _ = (f"{int(hour)}:{int(hour % 1 * 60):02}" for hour in routine(today, SEED))
    console.print(
        f"\nThey got up at {up}, went out at {out} and came home at {back}. A battery left to "
        "itself hides them until it is empty or full. emu plans ahead to keep it from both.\n"
        f"The battery lost {stage.loss_wh(end):.0f} Wh today. Over the {PAST_DAYS} days before, it "
        f"saved {bare - alone:.2f} euros by itself, and {bare - with_emu:.2f} with emu.\n"
        "One day measures no privacy: emu audit does, on weeks of your own history.\n"
        "To see a kettle hidden from a faster meter: emu demo --kettle"
    )
    if history_path:
        console.print(f"Saved the history. Next: emu audit {typed(history_path)} -o report.html")


def sunny_day_out() -> date:
    days = (EARLIEST + timedelta(later) for later in count())
    return next(
        day
        for day in days
        if sunshine(day - timedelta(1), SEED) < 0.7 < 0.9 < sunshine(day, SEED)
        and day.weekday() < 5
        and not routine(day, SEED).at_home(12)
    )


def _left_to_itself(settings: Settings, quarters: History) -> Floats:
    """The meter's readings when the inverter does self-consumption."""
    now_s = float(quarters.start_s[0])
    home = Simulator(replace(settings, load=Load(quarters)), lambda: now_s).home
    readings = Frame(quarters)
    while now_s < quarters.end_s[-1]:
        now_s += QUARTER_S
        readings.add(home.truth())
    return readings.powers_w()


def _run_past(config: Config, past: History, folder: Path) -> Trace:
    """Replay it, and leave what was learnt where the daemon will find it."""
    forecast = ReplayForecast(config, past)
    strategy = strategy_for(config, None, Random(SEED), forecast)
    trace = replay(config, past, strategy).priced_trace(QUARTER_S, forecast)
    file = StateFile(folder)
    file.save(SavedState(mode="protect", memory=strategy.remember()))
    file.close()
    return trace
