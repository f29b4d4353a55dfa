"""The paper's Table III, rebuilt from a history."""

from collections.abc import Callable
from dataclasses import dataclass

from emu.audit.appliances.attackers.bayes import Bayesian
from emu.audit.appliances.attackers.informed import Informed
from emu.audit.appliances.attackers.weiss import Weiss
from emu.audit.appliances.evaluation import Evaluation, mean_targets_w
from emu.audit.appliances.policies import NO_BATTERY, from_table
from emu.audit.appliances.scenario import Scenario
from emu.audit.appliances.scoring import Attack, Risk, can_judge, risk_as_in_paper, risk_on_meter
from emu.config import Config
from emu.errors import EmuError
from emu.policy.train import train
from emu.series import History

FORMAT_VERSION = 1
EVALUATED_DAYS = slice(1, 31)


@dataclass(frozen=True)
class Printed:
    f: float
    loss_wh: float
    ambr: float


# By starting charge; None is without a battery. From Avula, Oechtering and Månsson (2018).
TABLE_III = {
    0: Printed(0.1333, 40.421, 152.57),
    25: Printed(0.0357, 36.217, 153.51),
    50: Printed(0.0357, 36.230, 153.51),
    75: Printed(0.2667, 26.770, 153.50),
    90: Printed(0.4833, 14.174, 153.49),
    100: Printed(0.6333, 9.779, 148.89),
    None: Printed(0.7931, 0, 0),
}


@dataclass(frozen=True)
class ReproducedRow:
    soc_pct: int | None
    paper: Printed
    f_weiss: float  # the mean over days
    f_informed: float
    loss_wh: float
    risk_as_in_paper: Risk
    risk_on_meter: Risk


@dataclass(frozen=True)
class Reproduction:
    version: int
    fitted_days: int
    evaluated_days: int
    rows: list[ReproducedRow]


def rebuild_table_iii(
    config: Config, history: History, reactive: History | None, progress: Callable[[float], None]
) -> Reproduction:
    """As the paper does: fit on the first 30 days, and replay days 2 to 31 without lag."""
    zone = config.zone
    dates = history.dates(zone)
    if len(dates) < 3:
        raise EmuError(f"the history covers {len(dates)} of the 31 days of Table III. Give more.")
    evaluated = history.on_dates(dates[EVALUATED_DAYS], zone)
    scenario = Scenario.around_windows(config, evaluated, reactive, lag_s=0, seed=0)
    policy = from_table("paper", config, train(config, history))
    rows = []
    for soc_pct, printed in TABLE_III.items():
        replays = Evaluation(NO_BATTERY if soc_pct is None else policy, soc_pct, runs=1).replays(
            scenario
        )
        trace = replays[0].outcome.trace(scenario.interval_s)
        readings = scenario.readings([trace], scenario.interval_s)[0]
        if not can_judge(readings):
            raise EmuError(
                f"too few runs to judge: the appliance reaches {readings.on_w:g} W within "
                f"{config.policy.windows[0]} on fewer than two days. Check --appliance."
            )
        # The paper counts the hour alone, without the self-discharge before and after it.
        loss_wh = trace.loss_wh[readings.scored].mean() * 3600 / scenario.interval_s
        rows.append(
            ReproducedRow(
                soc_pct=soc_pct,
                paper=printed,
                f_weiss=Attack(Weiss(readings)).mean_daily_f_score(),
                f_informed=Attack(Informed(readings)).f_score().value,
                loss_wh=float(loss_wh),
                risk_as_in_paper=risk_as_in_paper(
                    readings, mean_targets_w(scenario, replays, trace)
                ),
                risk_on_meter=risk_on_meter(readings, Attack(Bayesian(readings))),
            )
        )
        progress(len(rows) / len(TABLE_III))
    fitted_days = len(dates[: config.policy.train_days])
    return Reproduction(FORMAT_VERSION, fitted_days, len(dates[EVALUATED_DAYS]), rows)
