"""The page as a running service."""

import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from waitress.server import create_server
from waitress.wasyncore import close_all

from emu.config import Config
from emu.errors import EmuError
from emu.web.access import Access
from emu.web.app import make_app
from emu.web.record import SAVE_EVERY_S, Record
from emu.web.remote import Remote

RECORD_NAME = "web-record.json"
MAX_BODY_BYTES = 4096


@contextmanager
def serving(config: Config, folder: Path, access: Access, host: str, port: int) -> Iterator[str]:
    """Gives the page's address. The record is kept in `folder`, and saved hourly and at the end."""
    with ExitStack() as at_end:
        listener = at_end.enter_context(_listen(host, port))
        record = Record(folder / RECORD_NAME)
        at_end.callback(record.save)
        stopped = threading.Event()
        saver = threading.Thread(target=_save_hourly, args=(record, stopped), daemon=True)
        saver.start()
        at_end.callback(saver.join)
        at_end.callback(stopped.set)
        remote = at_end.enter_context(Remote(config.mqtt, record.add))
        channels: dict[int, socket.socket] = {}
        server = create_server(
            make_app(config, remote, record, access),
            map=channels,
            sockets=[listener],
            max_request_body_size=MAX_BODY_BYTES,
            ident="emu",
        )
        thread = threading.Thread(target=server.run, name="web", daemon=True)
        thread.start()
        at_end.callback(thread.join, 5)
        # On the server's own thread, whose loop ends once it has nothing to listen to.
        at_end.callback(server.trigger.pull_trigger, lambda: close_all(channels))  # type: ignore
        at_end.callback(server.task_dispatcher.shutdown)
        yield f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"


def stop_signals() -> list[int]:
    """From now on, Ctrl-C and the signals to stop only add to this list."""
    signals: list[int] = []
    for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(each, lambda number, _: signals.append(number))
    return signals


def _save_hourly(record: Record, stopped: threading.Event) -> None:
    while not stopped.wait(SAVE_EVERY_S):
        record.save()


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:  # the latter for a name that cannot be encoded
        reason = str(getattr(error, "strerror", None) or error).partition(" (")[0]
        raise EmuError(
            f"Cannot listen on {host}, port {port} ({reason}). Choose another --host or --port."
        ) from None
