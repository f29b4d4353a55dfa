"""The owner's commands: how they reach the daemon, and how it answers.

A command goes to PREFIX/NAME/set, as a JSON object or as one word, which stands for its `kind`.
The daemon answers on PREFIX/NAME/answer with `taken`, a `message`, and the command's `id` if it had
one. Both tell of the household's plans, so neither is logged or retained.
"""

import json
import logging
import math
import secrets
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from queue import Empty, Full, Queue
from typing import NamedTuple

from emu.config.mqtt import MqttConfig
from emu.errors import EmuError
from emu.mqtt.link import Link
from emu.schedule import UNSET_CLOCK_S

MAX_BYTES = 1000
MOST_WAITING = 20
ANSWER_S = 8
UNTRUSTED = (
    "emu takes no such command over a broker on the network without a login. "
    "Set username and password_file in [mqtt]"
)

Fields = dict[str, object]
Handler = Callable[[Fields, float], str]
"""Takes a command and the Unix time, and says what will now happen. To refuse, it raises an
`EmuError`, before it has changed anything."""

log = logging.getLogger(__name__)


class Answer(NamedTuple):
    taken: bool
    message: str


class NoAnswer(EmuError):
    """No daemon could be reached."""


class Commands:
    """The daemon's end. Commands wait here until the loop carries them out, between two steps."""

    def __init__(self, link: Link, prefix: str, wake: Callable[[], None]) -> None:
        self._link, self._prefix, self._wake = link, prefix, wake
        self._handlers: dict[str, Handler] = {}
        self._waiting: Queue[tuple[str, bytes, bool]] = Queue(MOST_WAITING)
        self._changed = False

    def offer(self, name: str, handler: Handler) -> None:
        """Call it before the link starts."""
        self._handlers[name] = handler
        self._link.subscribe_command(f"{self._prefix}/{name}/set", partial(self._hear, name))

    def give(self, name: str, fields: Fields, wall_s: float) -> Answer:
        """Carry out a command at once, with no broker. Only on the loop's thread."""
        if wall_s < UNSET_CLOCK_S:
            return Answer(False, "emu's clock is not set yet. Try again once it is")
        try:
            message = self._handlers[name](fields, wall_s)
        except EmuError as error:
            return Answer(False, str(error))
        except Exception as error:  # no message from outside may end the control of the battery
            log.error("A command failed with %s", type(error).__name__)
            log.debug("It failed here", exc_info=True)
            return Answer(False, f"emu failed at this command ({type(error).__name__})")
        self._changed = True
        return Answer(True, message)

    def attend(self, wall_s: float) -> bool:
        """Carry out those that wait. True if any was taken since the last call."""
        for _ in range(self._waiting.qsize()):
            name, payload, trusted = self._waiting.get_nowait()
            sender = None
            try:
                fields = decode(payload)
                sender = fields.pop("id", None)
                answer = self.give(name, fields, wall_s) if trusted else Answer(False, UNTRUSTED)
            except EmuError as error:
                answer = Answer(False, str(error))
            record = answer._asdict() | {"id": sender if isinstance(sender, str | int) else None}
            self._link.publish(f"{self._prefix}/{name}/answer", json.dumps(record))
        changed, self._changed = self._changed, False
        return changed

    def _hear(self, name: str, payload: bytes) -> None:
        with suppress(Full):
            self._waiting.put_nowait((name, payload[: MAX_BYTES + 1], self._link.trusted))
            self._wake()


def send(config: MqttConfig, name: str, fields: Fields) -> Answer:
    """Give the running daemon a command, and wait for its answer. None is a field left out."""
    link, sender, topic = Link(config), secrets.token_hex(8), f"{config.prefix}/{name}"
    payload = json.dumps(fields | {"id": sender})
    if len(payload) > MAX_BYTES:
        return Answer(False, f"a command may have {MAX_BYTES} bytes at most")
    answers: Queue[Answer] = Queue()

    def hear(_topic: str, heard: bytes, _retained: bool) -> None:
        with suppress(ValueError, LookupError, TypeError, RecursionError):
            record = json.loads(heard)
            if record["id"] == sender:
                message = "".join(c if c.isprintable() else "?" for c in str(record["message"]))
                answers.put(Answer(record["taken"] is True, message))

    link.subscribe(f"{topic}/answer", hear)
    with link:
        if not link.wait():
            raise NoAnswer(f"{link.cause}. The daemon is reached only through it: check [mqtt].")
        if not link.trusted:  # and the owner's plans are not told to the whole network
            return Answer(False, UNTRUSTED)
        link.publish(f"{topic}/set", payload)
        with suppress(Empty):
            return answers.get(timeout=ANSWER_S)
    raise NoAnswer(
        f"No daemon answered on the broker {link.address}. See with emu status whether one runs, "
        f"and check that the broker's ACL allows {topic}/set and {topic}/answer."
    )


def decode(payload: bytes) -> Fields:
    """Keys are spelt as the flags are, or with _. An empty field is one left out."""
    if len(payload) > MAX_BYTES:
        raise EmuError(f"a command may have {MAX_BYTES} bytes at most")
    text = payload.decode("utf-8-sig", errors="replace").strip()
    try:
        fields = json.loads(text) if text.startswith("{") else {"kind": text.strip("\"'")}
    except (ValueError, RecursionError):
        raise EmuError('the command is not JSON. Write it like {"kind": "hold"}') from None
    return {
        key.strip().lower().replace("-", "_"): value
        for key, value in fields.items()
        if value not in (None, "")
    }


def refuse_others(fields: Fields, known: Collection[str]) -> None:
    """A misspelt key must not leave a command with no end."""
    for key in fields:
        if key not in known:
            raise EmuError(f"{key[:40]}: has no meaning here. Use only {', '.join(known)}")


def number(fields: Fields, key: str, unit: str = "") -> float | None:
    """Home Assistant's templates send numbers as text, and people add the unit."""
    if (value := fields.get(key)) is None:
        return None
    with suppress(ValueError):
        if math.isfinite(found := float(str(value).strip().upper().removesuffix(unit))):
            return found
    raise EmuError(f'{key}: "{str(value)[:40]}" is not a number')
