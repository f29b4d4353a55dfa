"""The habits that `emu train` takes from a history, for a policy that otherwise learns as it runs.

They are JSON beside the config: `version`, and the parts of `habits` that the strategy remembers.
"""

import logging
import zlib
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from random import Random
from typing import Literal

from pydantic import ValidationError

from emu.config import Config
from emu.config.section import Section
from emu.errors import EmuError
from emu.files import replacing
from emu.policy.registry import strategy_for
from emu.saved import Memory, Saved, from_lists, habits_in
from emu.series import History

MAX_BYTES = 1 << 20

log = logging.getLogger(__name__)


@dataclass
class SavedZone(Saved, name="habits.zone"):
    timezone: str  # on whose clock the habits were learnt


@dataclass
class SavedTraining(Saved, name="habits.training"):
    """The habits file that the daemon last saw."""

    path: str
    checksum: int | None = None
    taken_up: date | None = None


class _File(Section):
    version: Literal[1, 2]
    habits: Memory


def habits_path(config: Config) -> Path:
    return config.path.with_suffix(".habits.json")


def learn_habits(config: Config, history: History) -> Memory:
    strategy = strategy_for(config, None, Random())
    strategy.learn(history)
    if strategy.learning:
        raise EmuError(
            f"{config.path}: the history's last weeks hold too few days to learn from. Give a "
            "longer one, or none at all: this policy also learns by itself as it runs."
        )
    return habits_in(strategy.remember()) | SavedZone(config.timezone).memory()


def save_habits(habits: Memory, path: Path) -> None:
    with replacing(path) as file:
        file.write(_File(version=2, habits=habits).model_dump_json().encode())


def load_habits(config: Config) -> Memory:
    """For `Strategy.recall`. Empty if there are none: the policy runs without them."""
    path = habits_path(config)
    try:
        with path.open("rb") as file:
            saved = _File.model_validate_json(data := file.read(MAX_BYTES))
        habits = habits_in(from_lists(saved.habits) if saved.version == 1 else saved.habits)
        return habits | SavedTraining(str(path), zlib.crc32(data)).memory()
    except FileNotFoundError:
        return {}
    except OSError as error:
        problem = f"cannot be read ({error.strerror})"
    except ValidationError:
        problem = "is damaged, or from a later emu"
    log.warning(
        "%s %s. Going on without it. To make it anew: emu train %s HISTORY",
        *(path, problem, config.path),
    )
    return {}
