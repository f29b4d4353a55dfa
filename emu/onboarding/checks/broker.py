"""Whether the broker keeps emu's state from strangers on the network."""

import secrets
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path

from emu.config.mqtt import MqttConfig
from emu.mqtt.link import Link, is_loopback
from emu.onboarding.checks.finding import Finding

HEARD_WITHIN_S = 1
_LOGIN = ("username", "password_file", "password_credential", "cert_file", "key_file")
_LISTENING = "0A"


def check_access(config: MqttConfig, link: Link) -> Iterator[Finding]:
    """Connects a second time, without the login, and sees whether that hears what emu sends."""
    if link.on_loopback and not _listens_on_network(config.broker_port):
        return
    topic, heard = f"{config.prefix}/doctor/{secrets.token_hex(4)}", threading.Event()
    stranger = Link(config.model_copy(update=dict.fromkeys(_LOGIN)))
    stranger.subscribe(topic, lambda *_: heard.set())
    with stranger:
        if not stranger.wait():
            return
        link.publish(topic, "test")
        # Without a login, emu itself is a stranger, and can do nothing that others cannot.
        if heard.wait(HEARD_WITHIN_S) or not config.has_login:
            yield Finding(
                "FAIL",
                "broker",
                "It lets in anyone on your network, who can then read your load and turn emu off. "
                "Set allow_anonymous false in it and give emu a login, as docs/mqtt.md shows.",
            ).public()


def _listens_on_network(port: int) -> bool:
    """By Linux's tables of sockets. Elsewhere it is taken not to."""
    for table in ("tcp", "tcp6"):
        with suppress(OSError):
            for row in Path("/proc/net", table).read_text().splitlines()[1:]:
                _, local, _, state, *_ = row.split()
                digits, _, own_port = local.partition(":")
                if state == _LISTENING and int(own_port, 16) == port:
                    words = (int(digits[at : at + 8], 16) for at in range(0, len(digits), 8))
                    address = b"".join(word.to_bytes(4, sys.byteorder) for word in words)
                    if not is_loopback(str(ip_address(address))):
                        return True
    return False
