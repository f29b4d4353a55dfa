"""Carrying the household's habits through a restart or a reload, whatever has changed."""

import logging
import os
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from emu.config import Config
from emu.daemon.folders import absolute
from emu.policy.warm_start import SavedTraining, SavedZone, habits_path
from emu.saved import Memory, habits_in

OUTGROWN_DAYS = 14  # after which the habits owe more to what emu has seen than to its training

log = logging.getLogger(__name__)


def carried_over(memory: Memory, config: Config, trained: Memory | None, wall_s: float) -> Memory:
    """`memory`, with the habits to go on from. `trained` is None if the policy has no habits."""
    if trained is None:
        return memory
    now = datetime.fromtimestamp(wall_s, config.zone)
    habits = _after_training(habits_in(memory), config, trained, now)
    others = {name: memory[name] for name in memory.keys() - habits_in(memory).keys()}
    return others | _on_the_local_clock(habits, now) | SavedZone(config.timezone).memory()


def kept_aside(memory: Memory, trained: Memory | None) -> Memory:
    """What to save again as it is, since the policy does not hold it."""
    notes = (SavedTraining.part_name, SavedZone.part_name)
    habits = habits_in(memory)
    return {name: habits[name] for name in habits if trained is None or name in notes}


def _after_training(habits: Memory, config: Config, trained: Memory, now: datetime) -> Memory:
    """Writing the habits file counts once, and so does deleting it."""
    path = str(absolute(habits_path(config)))
    last, latest = SavedTraining.within(habits), SavedTraining.within(trained)
    if latest and _ready(trained):
        if _ready(habits) and last is None:  # saved by an emu that kept no note of its training
            return habits | replace(latest, path=path).memory()
        if _ready(habits) and last and last.checksum == latest.checksum:
            return habits | replace(last, path=path).memory()
        log.info("Starting from the habits in %s", path)
        return trained | replace(latest, path=path, taken_up=now.date()).memory()
    deleted = last is not None and last.path == path and not os.path.lexists(path)
    if deleted and last and last.taken_up and (now.date() - last.taken_up).days < OUTGROWN_DAYS:
        log.info("%s has been deleted, so emu learns the habits anew", path)
        return SavedTraining(path).memory()
    return habits | (last or SavedTraining(path)).memory()


def _ready(habits: Memory) -> bool:
    from emu.policy.everyday.load_forecast import LoadForecaster  # no other policy has to load it

    (load := LoadForecaster()).recall(habits)
    return load.ready


def _on_the_local_clock(habits: Memory, now: datetime) -> Memory:
    """The load is kept by the local time of day. The sun is kept by UTC, and stays."""
    from emu.policy.everyday.load_forecast import SavedLoad

    zone, load = SavedZone.within(habits), SavedLoad.within(habits)
    if not (zone and load):
        return habits
    try:
        before = now.astimezone(ZoneInfo(zone.timezone))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return habits
    if not (ahead := now.replace(tzinfo=None) - before.replace(tzinfo=None)):
        return habits
    log.warning(
        "The time zone was %s, so emu has moved its habits by %+g h. If you trained it on a "
        "history whose times have no offset, run emu train again",
        *(zone.timezone, ahead.total_seconds() / 3600),
    )
    return habits | load.later_by(ahead.total_seconds()).memory()
