"""The kettle demo: a small battery hides a morning's boils among decoys."""

from datetime import date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from rich.console import Console
from rich.text import Text

from emu.config import load_config
from emu.daemon.publish.state import State
from emu.demo.household import PAST_DAYS, SEED, hours_of, save_history
from emu.demo.stage import Stage, scratch_folder, staged
from emu.demo.view import Frame, Scale, axis, marks, stacked, strip
from emu.errors import typed
from emu.policy.table_file import save_table
from emu.policy.train import train
from emu.series import History
from emu.shipped import FOLDER
from emu.simulator.home import Truth
from emu.simulator.household import generate
from emu.simulator.simulator import Settings

SPEED = 120
FIRST_DATE = date(2026, 1, 5)
BEGINS, ENDS = time(7, 58), time(9, 4)  # the window, with a little on either side
BOILING_W = 500
INVERTER_DELAY_S = 1
SCALE = Scale(600, 4)


class MorningChart:
    line_every_s = 180

    def __init__(self, morning: History, zone: ZoneInfo, unicode: bool) -> None:
        self._minutes, self._zone, self._unicode = morning.means(60), zone, unicode
        self._readings = Frame(self._minutes)
        self._decoy = False
        self._decoy_minutes: set[int] = set()

    def add(self, truth: Truth, state: State | None) -> None:
        self._readings.add(truth)
        self._decoy = bool(state and state.decoy)
        if self._decoy:
            self._decoy_minutes.add(int(truth.time_s - self._minutes.start_s[0]) // 60)

    def draw(self) -> Text:
        meter_w, style = self._readings.powers_w(), (SCALE, self._unicode)
        house_w = self._minutes.house_w[: len(meter_w)]
        kettle_w = self._minutes.appliance_w[: len(meter_w), 0]
        legend = "K: the kettle, d: a decoy. Only the owner can tell."
        return stacked(
            strip("The kettle", kettle_w, "red", *style),
            strip("The meter, were there no emu", house_w, "yellow", *style),
            strip("The meter, with emu", meter_w, "green", *style),
            marks(
                "K" if power_w > 100 else "d" if at in self._decoy_minutes else " "
                for at, power_w in enumerate(kettle_w)
            ),
            axis(self._minutes, self._zone, 15, legend),
        )

    def caption(self, truth: Truth) -> str:
        return (
            f"{datetime.fromtimestamp(truth.time_s, self._zone):%H:%M}  "
            f"kettle {truth.plugs_w['kettle']:4.0f} W  battery {truth.battery_w:+5.0f} W  "
            f"meter {truth.meter_w:4.0f} W  charge {truth.soc_pct:.1f} %"
            f"{'  decoy' if self._decoy else ''}"
        )


def show(console: Console, speed: float | None, history_path: Path | None) -> None:
    config, speed = load_config(FOLDER / "morning.toml"), speed or SPEED
    console.print(f"Learning from {PAST_DAYS} days of a generated household...")
    past, morning = generate(config.zone, FIRST_DATE, PAST_DAYS, SEED), _morning(config.zone)
    if history_path:
        save_history(past, config.zone, history_path)
    chart = MorningChart(morning, config.zone, unicode=console.encoding.startswith("utf"))
    settings = Settings(battery=config.battery.build(), delay_s=INVERTER_DELAY_S)
    with scratch_folder() as folder:
        save_table(train(config, past), folder / "table.npz")
        policy = config.policy.model_copy(update={"table": folder / "table.npz"})
        config = config.model_copy(update={"policy": policy})
        with staged(config, folder, settings, morning, speed, poll_s=1) as stage:
            console.print(
                f"Playing its next morning {speed:g} times as fast: the real daemon, over MQTT "
                f"(port {stage.broker_port}) and Modbus (port {stage.simulator.port}), with a "
                "simulated battery. Ctrl-C stops it.\n"
            )
            end = stage.play(chart, console)
    console.print(chart.draw())
    console.print("\n" + _summary(morning, stage, end))
    if history_path:
        console.print(
            f"Saved the history. Next: emu audit morning {typed(history_path)} -o report.html"
        )


def _morning(zone: ZoneInfo) -> History:
    """The first after the past on which the kettle boils at least twice, well within the window."""
    day = FIRST_DATE + timedelta(PAST_DAYS)
    while True:
        whole = generate(zone, day, 1, SEED)
        morning = hours_of(whole, zone, BEGINS, ENDS)
        if _boils(hours_of(whole, zone, time(8, 3), time(8, 53))) == _boils(morning) >= 2:
            return morning
        day += timedelta(1)


def _boils(history: History) -> int:
    on = history.appliance_w[:, 0] >= BOILING_W
    return int(on[0] + np.count_nonzero(on[1:] & ~on[:-1]))


def _summary(morning: History, stage: Stage, end: Truth) -> str:
    settings = stage.simulator.settings
    kettle_w = morning.appliance_w[morning.appliance_w[:, 0] >= BOILING_W, 0].mean()
    decoys = f"{stage.decoys} decoy{'' if stage.decoys == 1 else 's'}"
    return (
        f"The kettle boiled {_boils(morning)} times, at about {kettle_w:.0f} W. This small battery "
        f"gives only {-settings.battery.rated_bounds_w()[0]:.0f} W, so each boil left a bump on "
        f"the meter, and emu added {decoys} of the same size to hide them among.\n"
        f"The battery lost {stage.loss_wh(end):.0f} Wh, and went from {settings.soc_pct:.0f} % to "
        f"{end.soc_pct:.0f} % charge. Decoys are random, so each run differs.\n"
        "One morning measures no privacy: emu audit does, on weeks of your own history."
    )
