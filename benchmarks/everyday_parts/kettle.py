"""The kettle on a one-minute meter, with no plug and 2 s of lag."""

from pathlib import Path
from random import Random

import numpy as np

from emu.audit.appliances.attackers.informed import Informed
from emu.audit.appliances.readings import LabelledReadings
from emu.audit.appliances.scoring import Attack
from emu.history.read import read_history
from emu.policy.registry import strategy_for
from emu.schedule import DAY_S
from emu.series import Floats
from emu.simulator.replay import replay
from emu.tariff import ReplayForecast
from everyday_parts.homes import SOUTHERN_SUN, data_folder, with_borrowed
from everyday_parts.judge import Figures, scored_outside
from everyday_parts.meters import SelfConsumption, Setup

ZONE, ON_W, LAG_S = "Europe/Zurich", 500, 2


def measure(seed: int, scorer: Path | None) -> dict[str, Figures]:
    """As `emu replay` does it: from the first day on, with nothing learnt."""
    config = Setup().config(ZONE).with_columns(["kettle_w"])
    history = read_history(config, [data_folder() / "eco-house2-seconds.csv.gz"])
    minutes = history.means(60)
    local_s = config.schedule().local_times_s(minutes.start_s)
    kettle_w = minutes.appliance_w[:, 0]

    def f_score(meter_w: Floats) -> float:
        readings = LabelledReadings(
            interval_s=60,
            local_s=local_s,
            opens=np.diff(minutes.start_s, prepend=0) > 60,
            scored=np.ones(len(local_s), dtype=bool),
            day=np.unique(local_s // DAY_S, return_inverse=True)[1],
            meter_w=meter_w,
            house_w=minutes.house_w,
            reactive_var=None,
            on=kettle_w >= ON_W,
            on_w=ON_W,
        )
        return Attack(Informed(readings)).f_score().value

    found = {
        "No battery": {"f": f_score(minutes.house_w)},
        "The house without its kettle": {"f": f_score(minutes.house_w - kettle_w)},
    }
    sunny = with_borrowed(history, ZONE, SOUTHERN_SUN)
    for name, home, own_mode in (
        ("emu, no solar", history, False),
        ("emu, with solar", sunny, False),
        ("Self-consumption, with solar", sunny, True),
    ):
        forecast = ReplayForecast(config, home)
        strategy = (
            SelfConsumption(config)
            if own_mode
            else strategy_for(config, None, Random(seed), forecast)
        )
        trace = replay(config, home, strategy, lag_s=LAG_S, seed=seed).trace(60)
        found[name] = {"f": f_score(trace.meter_w), "loss_wh": trace.loss_wh.mean() * 1440}
        if scorer:
            found[name] |= scored_outside(scorer, trace, ZONE)
    if scorer:
        first = found["emu, no solar"]
        found["No battery"]["outside_f_protected"] = first["outside_f_unprotected"]
        found["The house without its kettle"]["outside_f_protected"] = first["outside_f_floor"]
    return found
