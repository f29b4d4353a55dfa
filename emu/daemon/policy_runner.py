"""The config's policy at work, under a supervisor that is made anew when the limits change."""

import logging
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from random import Random

from emu.config import Config
from emu.daemon.messages import Timing
from emu.daemon.owner_limits import NO_ROOM, differences, leaves_room, tightened
from emu.daemon.supervisor import Supervisor
from emu.devices.interfaces import OwnerLimits
from emu.policy.head_start import load_habits
from emu.policy.registry import stored_table, strategy_for
from emu.tariff import Outlook

log = logging.getLogger(__name__)


class PolicyRunner:
    """Making one loads the policy's table, if it has one. Solves run on a thread of their own."""

    def __init__(
        self, config: Config, timing: Timing, outlook: Outlook, random: Random, dry_run: bool
    ) -> None:
        self.owner_limits = OwnerLimits()
        self.hands_off = ""  # why the limits leave nothing to do
        self._config, self._timing, self._outlook = config, timing, outlook
        self._random, self._dry_run = random, dry_run
        self._table = stored_table(config)
        self._habits = {} if self._table else load_habits(config)  # from `emu train`
        self._solver = ThreadPoolExecutor(1, "solver")
        self.supervisor = self._new_supervisor()

    def keep_to(self, limits: OwnerLimits) -> None:
        """Apply the limits that the inverter has now."""
        config, before = self._config, self.owner_limits
        self._set_limits(limits)
        if not config.meter and (limits.max_import_w, limits.max_export_w) != (None, None):
            log.warning("The inverter limits import or export. Add [meter], so that emu can too")
        if (tighter := differences(config, limits)) != differences(config, before):
            log.info("Tighter limits in the inverter: %s", ", ".join(tighter) or "none")
            self._succeed(self.supervisor)

    def take_over(self, other: "PolicyRunner") -> None:
        """Go on from an earlier config's, without a release."""
        self._set_limits(other.owner_limits)
        self._succeed(other.supervisor)
        self.start_from()

    def start_from(self, habits: dict[str, list[float]] | None = None) -> None:
        """Give it these habits, or the trained ones, unless it has learnt its own."""
        if self.supervisor.learning:
            self.supervisor.learn(habits or self._habits)

    def _set_limits(self, limits: OwnerLimits) -> None:
        self.owner_limits = limits
        self.hands_off = "" if leaves_room(self._config, limits) else NO_ROOM

    def _succeed(self, earlier: Supervisor) -> None:
        self.supervisor = self._new_supervisor()
        self.supervisor.inherit(earlier)
        self.supervisor.take_over(earlier)

    def _new_supervisor(self) -> Supervisor:
        config, outlook = tightened(self._config, self.owner_limits), self._outlook
        make = partial(strategy_for, config, self._table, self._random, outlook, self._solver)
        mode = "protect" if self._dry_run else config.daemon.initial_mode
        return Supervisor(config, make, self._timing, mode, self._dry_run, outlook)
