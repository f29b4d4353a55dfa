"""From a config, and a history if there is one, to a policy table."""

from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from typing import cast

from emu.config import Config
from emu.config.model import ModelConfig
from emu.errors import EmuError, typed
from emu.policy.fit import training_days
from emu.policy.interface import Progress, Training, protected_loads
from emu.policy.table import Header, PolicyTable
from emu.policy.table_file import load_table, misfit, table_path
from emu.series import History

USUAL_AWAKE_W = 20  # measured inverters lose 27 to 37 W while they run, and 9 to 12 W asleep


def training_for(config: Config) -> Training:
    module = f"emu.policy.{config.policy.kind}.training"
    if find_spec(module) is None:
        raise EmuError(f"{config.path}: the {config.policy.kind} policy has no table to solve.")
    return cast(Training, import_module(module))


def train(config: Config, history: History | None, progress: Progress | None = None) -> PolicyTable:
    """Fit the household to `history`, and solve.

    With no history, the model is the config's `[model]`, or else that of its present table.
    """
    training = training_for(config)
    model = _written_model(config) if history is None else fit_model(config, history)
    arrays, forecast = training.solve(config, model, progress)
    header = Header(
        battery=config.battery,
        limits=config.limits,
        policy=config.policy.model_copy(update={"table": None}),
        protected=protected_loads(config),
        model=model,
        forecast=forecast,
    )
    return PolicyTable(header, arrays)


def describe(config: Config, table: PolicyTable, days: float | None = None) -> list[str]:
    """What the table can do for its owner and what that costs, in paragraphs."""
    min_w, max_w = config.battery.build().rated_bounds_w()
    usable_wh = config.usable_wh[1] - config.usable_wh[0]
    return [
        f"The battery gives {-min_w:.0f} W, takes {max_w:.0f} W and holds {usable_wh:.0f} Wh.",
        *training_for(config).describe(config, table, days),
        _about_being_awake(config, table),
    ]


def _about_being_awake(config: Config, table: PolicyTable) -> str:
    hours = table.slots * config.policy.slot_s / 3600
    awake = f"The inverter stays awake through the windows, {hours:g} h a day."
    if "awake_loss_w" not in config.battery.model_fields_set:
        return (
            f"{awake} That is not counted here: at a usual {USUAL_AWAKE_W} W it would lose "
            f"{USUAL_AWAKE_W * hours:.0f} Wh a day more. Set battery.awake_loss_w to count it."
        )
    awake_wh = config.battery.awake_loss_w * hours
    said = f"{awake} That loses {awake_wh:.0f} Wh a day"
    if forecast := table.header.forecast:
        said += f" beyond the budget, which makes {awake_wh + forecast.loss_wh:.0f} Wh in all"
    return f"{said}. Shorter policy.windows would cut that." if awake_wh else f"{said}."


def fit_model(config: Config, history: History) -> ModelConfig:
    return training_for(config).fit(config, training_days(config, history))


def _model_of_table(config: Config) -> ModelConfig | None:
    """Lets the owner change the battery or the budget without the history at hand."""
    with suppress(EmuError):
        table = load_table(table_path(config))
        same_loads = table.header.protected == protected_loads(config)
        if same_loads and table.kind == config.policy.kind and not misfit(table.header, config):
            return table.model
    return None


def _written_model(config: Config) -> ModelConfig:
    model, loads = config.model or _model_of_table(config), len(protected_loads(config))
    cure = f"Give a history to fit it to: emu train {typed(config.path)} HISTORY"
    if model is None:
        raise EmuError(f"{config.path}: has no [model] of the household. {cure}")
    if len(model.initial) != 2**loads:
        raise EmuError(
            f"{config.path}: model.initial needs {2**loads} entries, one for each way that "
            f"{loads} protected loads can be on or off. {cure}"
        )
    return model
