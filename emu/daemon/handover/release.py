"""Handing devices back when no daemon can. It needs nothing but the state folder."""

import logging
import os
import time
from collections.abc import Iterable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from emu.config.load import load_inverter_setup
from emu.config.root import InverterSetup
from emu.daemon.connections import open_battery
from emu.daemon.folders import folders_of, state_folder, with_subfolders
from emu.daemon.handover.battery import RECORD_IN_0_1, BatteryFile, BatteryRecord, outcome
from emu.daemon.handover.control import LAST_TRY_S, Handover
from emu.daemon.handover.lock import InUse, InverterLock
from emu.daemon.handover.record import Record, forget, record_paths
from emu.daemon.versioned_json import read_record
from emu.errors import EmuError, typed

HYBRID, LOAD = "taken-hybrid-", "taken-load-"
NOT_TAKEN = "emu has not taken the inverter, and leaves it alone."

log = logging.getLogger(__name__)


class _Round:
    """One try at each device. One that fails does not keep the others from being released."""

    def __init__(self, logged: bool, lock: InverterLock | None = None) -> None:
        self._logged = logged  # then it says nothing of a private device
        self.done: list[str] = []
        self.failures: dict[Path, EmuError] = {}
        self.released_ours = False  # the lock's own battery, known by another name
        self._lock = lock

    def release(self, paths: Iterable[Path]) -> None:
        for path in paths:
            try:
                self._release(path)
            except InUse as error:
                self.failures[path] = error
            except EmuError as error:
                if not self._may_tell(path) and path.name.startswith(LOAD):
                    continue  # its own timer switches it off, which not every cap has
                self.failures[path] = EmuError(
                    f"{str(error).rstrip('.')}. If that device is gone for good, delete {path}"
                )

    def _may_tell(self, path: Path) -> bool:
        kind = _kind(path)
        return not (self._logged and kind and kind.PRIVATE)

    def _release(self, path: Path) -> None:
        kind = _kind(path)
        record = read_record(path, kind, set_aside=False) if kind else None
        if record is None:
            raise EmuError(
                f"{path}: does not tell how to reach the device. Run emu release with a "
                "config that names it"
            )
        with ExitStack() as held:
            if not (ours := self._lock is not None and self._lock.covers(record.lock)):
                held.enter_context(InverterLock(record.lock))
            try:
                done = record.release()
            except EmuError:
                time.sleep(LAST_TRY_S)
                done = record.release()
            forget(path, private=not self._may_tell(path))
            self.done += [done] * self._may_tell(path)
            self.released_ours |= ours and isinstance(record, BatteryRecord)

    def result(self) -> str:
        if left := [error for path, error in self.failures.items() if os.path.lexists(path)]:
            kind = InUse if all(isinstance(error, InUse) for error in left) else EmuError
            raise kind("\n".join([*map(str, left), *self.done]))
        return "\n".join(self.done) or NOT_TAKEN


def release(place: Path, only_if_taken: bool = False) -> str:
    """`place` is a config, of use or not, or a state folder. Returns what was done, in words."""
    try:
        if os.path.isdir(place):  # noqa: PTH112
            return _release_recorded(with_subfolders(place), only_if_taken)
        try:
            setup, folder = _read(place)
        except EmuError as error:
            folders = folders_of(place)
            if _owed(folders) or (only_if_taken and folders):
                return _release_recorded(folders, only_if_taken)
            raise EmuError(
                f"{error}\nemu found no record of a device that it has taken. If it kept its "
                "state in a folder of your choice, run: emu release FOLDER"
            ) from None
        return _release_configured(setup, folder, only_if_taken and not _unreadable(folder))
    except InUse as error:
        raise InUse(f"{error}\nUnless it is a dry run, it releases as it stops.") from None


def release_command(config_path: Path) -> str:
    return f"emu release {typed(config_path)}"


def release_strays(config_path: Path, ours: list[Path], lock: InverterLock) -> None:
    """As a daemon starts: all that a crash left taken, but for the records that are `ours`."""
    strays = _Round(logged=True, lock=lock)
    strays.release(_others(ours, config_path))
    for done in strays.done:
        log.warning("An earlier emu had not handed a device back. %s", done)
    for error in strays.failures.values():
        if not isinstance(error, InUse):
            log.warning("An earlier emu may not have handed a device back: %s", error)


def warn_if_unreleased(config_path: Path) -> None:
    """For a dry run, which writes nothing."""
    if _left_unreleased(config_path):
        log.warning(
            "An earlier emu may not have handed the battery back, and a dry run does not. "
            "Stop it, and run: %s",
            release_command(config_path),
        )


def release_after_refusal(config_path: Path, dry_run: bool) -> None:
    """A start that is refused must not leave the battery as a crashed emu left it."""
    if dry_run:
        warn_if_unreleased(config_path)
    elif _left_unreleased(config_path):
        try:
            if (done := release(config_path, only_if_taken=True)) != NOT_TAKEN:
                log.warning("An earlier emu had not handed the battery back. %s", done)
        except InUse:
            pass  # the records are those of a daemon that still runs
        except EmuError as error:
            log.error(
                "An earlier emu may not have handed the battery back, and this one cannot (%s). "
                "Once that is mended, run: %s",
                *(error, release_command(config_path)),
            )


def _release_recorded(folders: list[Path], logged: bool) -> str:
    for folder in folders:
        if _unreadable(folder):
            raise EmuError(f"{folder}: cannot be read. Run emu release as its owner, or with sudo.")
    attempt = _Round(logged)
    attempt.release(_owed(folders))
    return attempt.result()


def _release_configured(setup: InverterSetup, folder: Path, only_if_taken: bool) -> str:
    file = BatteryFile(folder, setup)
    others = _others([file.path], setup.path)
    with InverterLock(setup.required_inverter()) as lock:
        attempt, failure = _Round(only_if_taken, lock), None
        attempt.release(path for path in others if _is_battery(path))
        if file.load() or not (only_if_taken or attempt.released_ours):
            try:
                attempt.done.append(_release_battery(setup, file, lock))
            except EmuError as error:
                failure = error
        attempt.release(path for path in others if not _is_battery(path))
    if failure and not attempt.failures:
        raise failure
    if failure:
        raise EmuError("\n".join(map(str, [failure, *attempt.failures.values()])))
    return attempt.result()


def _release_battery(setup: InverterSetup, file: BatteryFile, lock: InverterLock) -> str:
    with closing(open_battery(setup)) as inverter:
        restored = file.settings is not None
        handover = Handover(inverter, file, lock.confirm)
        handover.owes_release = True
        handover.finish()
        try:
            return outcome(inverter, restored)
        except EmuError:  # the record's profile has confirmed it, and the config's does not fit
            return "The inverter has been released."


def _read(config_path: Path) -> tuple[InverterSetup, Path]:
    setup = load_inverter_setup(config_path)
    return setup, state_folder(setup, setup.required_inverter())


def _left_unreleased(config_path: Path) -> bool:
    folders = folders_of(config_path)
    with suppress(EmuError):
        folders.append(_read(config_path)[1])
    return bool(_owed(folders))


def _others(ours: list[Path], config_path: Path) -> list[Path]:
    """The config's other records, also in a folder that it no longer names."""
    folder = ours[0].parent.resolve()
    owed = _owed([folder, *folders_of(config_path)])
    own = {folder / name for name in (RECORD_IN_0_1, *(path.name for path in ours))}
    return [path for path in owed if path not in own]


def _owed(folders: list[Path]) -> list[Path]:
    """A limit in a battery's inverter first, which may need it still taken. Then the batteries."""
    paths = {
        path.parent.resolve() / path.name
        for folder in folders
        for path in (*record_paths(folder), folder / RECORD_IN_0_1)
        if os.path.lexists(path)
    }
    return sorted(
        paths, key=lambda path: (not _is_battery(path), not path.name.startswith(HYBRID), path)
    )


def _unreadable(folder: Path) -> bool:
    return os.path.lexists(folder) and not os.access(folder, os.R_OK | os.X_OK)


def _is_battery(path: Path) -> bool:
    return path.name.startswith((f"taken-{BatteryRecord.KIND}-", HYBRID))


def _kind(path: Path) -> type[Record] | None:
    name = path.name.partition("-")[2].partition("-")[0]
    if name == BatteryRecord.KIND:
        return BatteryRecord
    from emu.daemon.surplus.records import HybridRecord, LimitRecord, LoadRecord

    return {kind.KIND: kind for kind in (HybridRecord, LimitRecord, LoadRecord)}.get(name)
