"""The battery's record: how emu reached the inverter, and the owner's settings that it found."""

import os
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Self

from emu.config.devices import HOME_ASSISTANT, SUNSPEC, InverterConfig
from emu.config.home_assistant import HomeAssistantConfig
from emu.config.root import InverterSetup
from emu.config.section import Section
from emu.daemon.connections import open_battery
from emu.daemon.folders import absolute, battery_name
from emu.daemon.handover.record import Record, forget, record_path, record_paths
from emu.daemon.store import save
from emu.daemon.versioned_json import read_record
from emu.devices.connect import address_only, open_inverter
from emu.devices.interfaces import DeviceError, Inverter, Settings
from emu.errors import EmuError

RECORD_IN_0_1 = "inverter.json"  # it held no address, so it is that of the config's inverter


class _RecordIn01(Section):
    profile: str
    settings: dict[str, int | str]


class BatteryRecord(Record):
    KIND = "inverter"

    inverter: InverterConfig
    own_profile: dict[str, Any] | None = None  # the keys of the owner's file, which may change
    home_assistant: HomeAssistantConfig | None = None
    settings: dict[str, int | str] = {}

    @classmethod
    def of(cls, setup: InverterSetup) -> Self:
        inverter, own_profile, home = setup.required_inverter(), None, None
        if inverter.profile.endswith(".toml"):
            from emu.devices.profile import profile_keys

            own_profile = profile_keys(Path(inverter.profile))
        if inverter.profile == HOME_ASSISTANT and (home := setup.home_assistant):
            files = {"token_file": home.token_file, "ca_file": home.ca_file}
            home = home.model_copy(update={key: to and absolute(to) for key, to in files.items()})
        return cls(
            config_path=absolute(setup.path),
            lock=address_only(inverter),
            inverter=inverter,
            own_profile=own_profile,
            home_assistant=home,
        )

    def release(self) -> str:
        with closing(self.open()) as inverter:
            _hand_back(inverter, self.settings)
            return outcome(inverter, restored=True)

    def drives_like(self, other: "BatteryRecord") -> bool:
        keys = {"inverter", "own_profile", "home_assistant"}
        return self.model_dump(include=keys) == other.model_dump(include=keys)

    def open(self) -> Inverter:
        if self.own_profile:
            return open_inverter(self.inverter, writable=False, own_profile=self.own_profile)
        setup = InverterSetup(inverter=self.inverter, home_assistant=self.home_assistant)
        return open_battery(setup)


class BatteryFile:
    """The record of the config's battery, from just before a take until the release."""

    def __init__(self, folder: Path, setup: InverterSetup) -> None:
        self._ours = BatteryRecord.of(setup)
        self.path = record_path(folder, BatteryRecord, battery_name(self._ours.lock))
        self.settings: Settings | None = None
        self.taken = False
        self._earlier: BatteryRecord | None = None  # if the config has changed since the take
        self._moved_from: Path | None = None  # the record of an address that the config had

    def exists(self) -> bool:
        return os.path.lexists(self.path)

    def load(self) -> bool:
        """Whether a release is owed. It is if there is a record, of use or not."""
        folder, ours = self.path.parent, self._ours
        if self.exists():
            self.taken = True
            if record := read_record(self.path, BatteryRecord, set_aside=False):
                self.settings = record.settings
                self._earlier = None if record.drives_like(ours) else record
        elif os.path.lexists(folder / RECORD_IN_0_1):
            self.taken = True
            old = read_record(folder / RECORD_IN_0_1, _RecordIn01, set_aside=False)
            if old and not _other_make(old.profile, ours.inverter.profile):
                self.settings = old.settings
        else:
            for path in record_paths(folder, BatteryRecord.KIND):
                record = read_record(path, BatteryRecord, set_aside=False)
                if (
                    record
                    and record.config_path == ours.config_path
                    and not _other_make(record.inverter.profile, ours.inverter.profile)
                ):
                    self.taken, self.settings, self._moved_from = True, record.settings, path
        return self.taken

    def keep(self, settings: Settings) -> None:
        save(self.path, self._ours.model_copy(update={"settings": dict(settings)}))
        self.settings, self.taken = settings, True

    def release(self, inverter: Inverter) -> None:
        """Raises unless the release is confirmed. Then the settings are the owner's to change."""
        if self._moved_from and inverter.in_control() is False:
            # Nothing shows that this is the same device at a new address, so that record stays.
            self._moved_from = None
        elif not self._released_as_taken():
            _hand_back(inverter, self.settings)
        for path in (self.path, self.path.with_name(RECORD_IN_0_1), self._moved_from):
            if path and os.path.lexists(path):
                forget(path)
        self.settings, self.taken, self._earlier, self._moved_from = None, False, None, None

    def _released_as_taken(self) -> bool:
        if self._earlier:
            with suppress(EmuError):  # the owner may have changed the profile to mend its release
                self._earlier.release()
                return True
        return False


def outcome(inverter: Inverter, restored: bool) -> str:
    """What a release has come to, in words."""
    if inverter.in_control() is None:
        return f"Released, but this inverter cannot confirm it. {inverter.describe().fallback}"
    settings = "Its settings are as emu found them." if restored else "No settings were on file."
    return f"The inverter is under its own control. {settings}"


def _hand_back(inverter: Inverter, settings: Settings | None) -> None:
    inverter.link.writable = True
    try:
        inverter.release(settings)
    finally:
        inverter.link.writable = False
    if inverter.in_control():  # some devices acknowledge a write and drop it
        raise DeviceError(
            f"{inverter.link.place}: accepted the release, but still takes remote "
            "commands. Stop whatever else commands it, or end that in its own settings"
        )


def _other_make(one: str, other: str) -> bool:
    """Whether two profiles surely differ in their settings. The owner's own may extend any."""
    from emu.devices.profile import shipped_profiles

    return one != other and {one, other} <= {SUNSPEC, HOME_ASSISTANT, *shipped_profiles()}
