"""my-PV's water heaters over Modbus TCP. Registers as evcc uses them."""

from emu.config.away import DumpLoadConfig
from emu.devices.actuators import MAX_REVERT_S, About, SwitchedLoad
from emu.devices.interfaces import Settings
from emu.devices.link import Lines, Link, Refused, Tcp

POWER = 1000  # written, the set point; read, what it draws
TIMEOUT = 1004  # kept in flash, so emu only reads it
LEAST_TIMEOUT_S = 10
NO_TIMEOUT = "shows no power timeout. Set one of 10 to 600 s on its web page, or update it"


class MyPvHeater(SwitchedLoad):
    link: Link

    def __init__(self, config: DumpLoadConfig, lines: Lines) -> None:
        super().__init__(Link(Tcp(config.host or "", config.port), lines=lines))
        self._config = config

    def describe(self) -> About:
        try:
            (timeout_s,) = self.link.read(self._config.unit, TIMEOUT)
        except Refused as refusal:
            if not refusal.no_such_register:
                raise
            timeout_s = 0
        if LEAST_TIMEOUT_S <= timeout_s <= MAX_REVERT_S:
            return About(timeout_s)
        return About(None, NO_TIMEOUT)

    def read(self) -> float:
        return self.link.read(self._config.unit, POWER)[0]

    def command(self, power_w: float) -> None:
        self.link.write(self._config.unit, POWER, [min(int(power_w * self._config.scale), 0xFFFF)])

    def release(self, saved: Settings) -> None:
        self.command(0)
