"""The daemon as a process: its lock, its signals, reloading, and systemd."""

import gc
import logging
import signal
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from emu import __version__
from emu.config import load_config
from emu.daemon.clock import Clock
from emu.daemon.folders import signpost
from emu.daemon.handover.lock import InverterLock
from emu.daemon.handover.record import record_paths
from emu.daemon.handover.release import release_after_refusal, release_command, release_strays
from emu.daemon.loop import Daemon
from emu.daemon.publish.notify import Notifier
from emu.daemon.publish.state import State
from emu.daemon.publish.status_log import DryRunLog, StatusLog
from emu.daemon.terminal import Terminal
from emu.errors import EmuError

# All that would otherwise end the process at once, and that it can act on.
STOP_SIGNALS = ("SIGTERM", "SIGINT", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGXCPU")

log = logging.getLogger(__name__)


class Service:
    def __init__(self, config_path: Path, dry_run: bool, clock: Clock | None = None) -> None:
        self._config_path = config_path
        self._dry_run = dry_run
        self._clock = clock
        try:
            self._daemon = self._make_daemon(None)
        except Exception:
            release_after_refusal(config_path, dry_run)
            raise
        self._lock = InverterLock(self._daemon.config.required_inverter())
        self._notifier = Notifier()
        self._status_log = StatusLog(self._notifier)
        self._dry_run_log = DryRunLog() if dry_run else None
        self._terminal = Terminal()
        self._loader = ThreadPoolExecutor(1, "reload")
        self._loading: Future[tuple[Daemon, InverterLock]] | None = None
        self._successor: tuple[Daemon, InverterLock] | None = None
        self._ready = self._reload_asked = self._stop_asked = self._suspend_asked = False

    def run(self) -> bool:
        """Serve until a signal says stop. True if the inverter was left under its own control."""
        for name in STOP_SIGNALS:
            signal.signal(signal.Signals[name], self._ask_stop)
        # A suspended daemon would leave its last command in force.
        signal.signal(signal.SIGTSTP, self._ask_suspend)
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)
        signal.signal(signal.SIGHUP, self._ask_reload)
        note = ", as a dry run that writes nothing to the inverter" if self._dry_run else ""
        log.info("emu %s starts with %s%s", __version__, self._daemon.config.path, note)
        while True:
            self._run_daemon()
            if self._daemon.unreleased:
                log.error(
                    "Could not hand the battery back (%s). Once it answers, run: %s",
                    *(self._daemon.unreleased, release_command(self._config_path)),
                )
            if self._stop_asked or self._successor is None:
                log.info("Stopped")
                return not self._daemon.unreleased
            (successor, lock), self._successor = self._successor, None
            successor.inherit(self._daemon)
            self._status_log.note_connecting()
            if lock is not self._lock:
                self._lock.close()
            self._daemon, self._lock = successor, lock

    def _run_daemon(self) -> None:
        daemon = self._daemon
        if not self._dry_run:
            release_strays(daemon.config.path, daemon.records, self._lock)
            signpost(daemon.folder, daemon.config, up=True)
        daemon.run(self._lock, self._turn)
        if not self._dry_run and not record_paths(daemon.folder):
            signpost(daemon.folder, daemon.config, up=False)

    def _make_daemon(self, predecessor: Daemon | None) -> Daemon:
        config = load_config(self._config_path)
        return Daemon(config, dry_run=self._dry_run, clock=self._clock, predecessor=predecessor)

    def _ask_stop(self, *_: object) -> None:
        self._stop_asked = True
        self._daemon.wake()

    def _ask_reload(self, *_: object) -> None:
        self._reload_asked = True
        self._terminal.note_signal()
        self._daemon.wake()

    def _ask_suspend(self, *_: object) -> None:
        self._suspend_asked = True
        self._daemon.wake()

    def _turn(self, state: State) -> None:
        if not self._ready:
            self._ready = True
            self._notifier.ready()
        self._notifier.feed_watchdog()
        self._status_log.note(state)
        if self._dry_run_log:
            self._dry_run_log.note(state)
            self._stop_asked |= self._dry_run_log.unread
        if self._suspend_asked:
            self._suspend_asked = False
            log.warning("Not suspended, as the battery would keep its last command. Ctrl-C stops")
        if not self._stop_asked and self._terminal.closed():
            self._stop_asked = True
            log.info("The terminal has been closed")
        if self._stop_asked:
            self._notifier.stopping()
            self._daemon.stop()
        elif self._loading and self._loading.done():
            loaded, self._loading = self._loading, None
            self._switch(loaded)
        elif self._reload_asked and not self._loading:
            self._reload_asked = False
            self._loading = self._loader.submit(self._load)
            self._loading.add_done_callback(lambda _: self._daemon.wake())

    def _load(self) -> tuple[Daemon, InverterLock]:
        """On another thread, since a large table takes a while."""
        gc.collect()  # or the tables of earlier reloads would linger in cycles
        daemon = self._make_daemon(self._daemon)
        inverter = daemon.config.required_inverter()
        return daemon, self._lock if self._lock.covers(inverter) else InverterLock(inverter)

    def _switch(self, loaded: Future[tuple[Daemon, InverterLock]]) -> None:
        try:
            daemon, lock = loaded.result()
        except Exception as error:
            reason = error if isinstance(error, EmuError) else repr(error)
            log.error("Not reloaded, so the old config and table hold: %s", reason)
            return
        if lock is self._lock and self._daemon.adopt(daemon):
            log.info("Reloaded %s", daemon.config.path)
        else:
            log.info("Reloaded %s, and connecting anew", daemon.config.path)
            self._successor = (daemon, lock)
            self._daemon.stop()
