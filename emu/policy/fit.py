"""What fitting a household to its history involves for any policy with a table."""

import numpy as np

from emu.config import Config
from emu.config.model import ModelConfig
from emu.errors import EmuError
from emu.policy.chain import fit_chain, hypotheses
from emu.policy.interface import protected_loads
from emu.policy.plausibility import check_readings
from emu.series import Floats, History


def training_days(config: Config, history: History) -> History:
    """The days that `policy.train_days` asks for, if a table can be made from them."""
    if days := config.policy.train_days:
        history = history.on_dates(history.dates(config.zone)[:days], config.zone)
    if not (config.schedule().places(history.means(config.policy.slot_s).start_s) >= 0).any():
        raise EmuError(
            f"{config.path}: the history covers no whole slot within policy.windows. "
            "Give a longer history, or check the windows and the timezone."
        )
    check_readings(config, history)
    return history


def fit_markov_model(
    config: Config,
    history: History,
    load_w: Floats,
    level_w: float,
    load_range_w: tuple[float, float],
) -> ModelConfig:
    """Count the chain within the windows. `load_w` is what it explains, in each whole slot."""
    slots, loads = history.means(config.policy.slot_s), protected_loads(config)
    inside = config.schedule().places(slots.start_s) >= 0
    chain = fit_chain(
        states=hypotheses(slots.appliance_w[inside], [load.on_w for load in loads]),
        state_count=2 ** len(loads),
        load_w=load_w[inside],
        follows=np.diff(slots.start_s[inside]) == config.policy.slot_s,
        level_w=level_w,
        load_range_w=load_range_w,
    )
    return ModelConfig(
        level_w=chain.level_w,
        first_level=chain.first_level,
        initial=chain.initial.tolist(),
        transition=chain.transition.tolist(),
        emission=chain.emission.tolist(),
        fitted_span_s=(history.start_s[0], history.end_s[-1]),
    )
