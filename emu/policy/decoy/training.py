"""Training the decoy policy."""

import numpy as np

from emu.config import Config
from emu.config.model import ModelConfig
from emu.errors import EmuError, typed
from emu.policy.decoy import protected_loads, solver
from emu.policy.decoy.advice import describe
from emu.policy.decoy.fit import fit
from emu.policy.decoy.problem import problem_for, suggested_budget_wh
from emu.policy.interface import Progress
from emu.policy.table import Arrays, Expectation

__all__ = ["describe", "fit", "solve"]


def solve(
    config: Config, model: ModelConfig, progress: Progress | None
) -> tuple[Arrays, Expectation | None]:
    if len(model.runs) != len(protected_loads(config)):
        raise EmuError(
            f"{config.path}: needs one [[model.runs]] for each protected load. "
            f"Give a history to fit it to: emu train {typed(config.path)} HISTORY"
        )
    problem, budget_wh = problem_for(config, model), config.policy.loss_wh_per_day
    if budget_wh is None:
        budget_wh = suggested_budget_wh(problem)
    solution = solver.solve(problem, budget_wh, progress)
    arrays: Arrays = {
        "energies_wh": solution.energies_wh,
        "base_w": solution.base_w.astype(np.float32),
        "decoys": solution.decoys.astype(np.float32),
        "loss_wh": solution.loss_wh.astype(np.float32),
    }
    return arrays, Expectation(
        budget_wh=budget_wh,
        loss_wh=solution.loss_wh.sum(),
        runs=solution.runs_per_day,
        decoys=solution.decoys_per_day,
        cover_w=solution.cover_w,
    )
