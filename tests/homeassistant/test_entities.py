import logging
import shutil
import ssl
import subprocess
import sys
from contextlib import contextmanager

import pytest

from emu.config import load_config
from emu.config.mqtt import MqttConfig, SourceConfig
from emu.errors import EmuError
from emu.homeassistant import entities as entities_module
from emu.homeassistant.client import Client
from emu.homeassistant.entities import EntityLink
from emu.mqtt.inputs import HeardInputs
from emu.mqtt.link import Link
from emu.mqtt.tracker import Tracker
from tests.homeassistant.stand_in import TOKEN, StandIn
from tests.support.broker import free_port, wait_until


@contextmanager
def meter_on(stand_in):
    entities = EntityLink(stand_in.config())
    tracker = Tracker("meter", SourceConfig(entity="sensor.grid"))
    inputs = HeardInputs(Link(MqttConfig(port=free_port())), [tracker], entities=entities)
    with entities:
        entities.wait()
        yield lambda: inputs.read()[0]


def test_an_entity_is_read_in_its_own_unit_and_needs_no_broker(stand_in):
    stand_in.set("sensor.grid", 1.25, "kW")
    with meter_on(stand_in) as read:
        assert read().watts == 1250
        stand_in.set("sensor.grid", -300, "W")
        wait_until(lambda: read().watts == -300)


@pytest.mark.parametrize(
    ("state", "unit", "cause"),
    [
        ("unavailable", "W", "its state is unavailable"),
        ("nan", "W", "its state is not a number"),
        ("4711", "kWh", "its unit is kWh. Name a sensor of power, in W or kW"),
        (None, None, "Home Assistant has no such entity"),
    ],
)
def test_an_entity_without_a_power_is_named_with_the_reason(stand_in, state, unit, cause):
    stand_in.set("sensor.grid", 5, "W")
    with meter_on(stand_in) as read:
        stand_in.set("sensor.grid", state, unit) if state else stand_in.remove("sensor.grid")
        assert wait_until(lambda: read().cause) == f"meter: {cause} (entity sensor.grid)"
        stand_in.set("sensor.grid", 7, "W")
        wait_until(lambda: read().watts == 7)


def test_a_home_assistant_that_hangs_is_noticed_and_read_again_later(stand_in, monkeypatch):
    monkeypatch.setattr(entities_module, "PING_S", 0.2)
    monkeypatch.setattr(entities_module, "RETRY_S", 0.2)
    stand_in.set("sensor.grid", 5, "W")
    with meter_on(stand_in) as read:
        stand_in.silent = True
        wait_until(lambda: read().cause.endswith(": no answer"))
        stand_in.silent = False
        stand_in.set("sensor.grid", 6)
        wait_until(lambda: read().watts == 6)


def test_attributes_are_followed_and_their_loss_is_told(stand_in):
    heard, link = [], EntityLink(stand_in.config())
    link.subscribe_attributes("sensor.price", lambda *news: heard.append(news))
    stand_in.set("sensor.price", "unknown", raw_today=[1])
    with link:
        assert link.wait()
        stand_in.set("sensor.price", 0.3, raw_tomorrow=[2])
        stand_in.set("sensor.price", "unavailable")
        wait_until(lambda: len(heard) == 3)
        stand_in.hang_up()
        wait_until(lambda: len(heard) > 3)
    assert heard[:3] == [
        ({"raw_today": [1]}, ""),
        ({"raw_today": [1], "raw_tomorrow": [2]}, ""),
        (None, "it is unavailable"),
    ]
    assert heard[3][1].endswith("connection lost")


def test_a_wrong_token_is_explained_and_not_tried_again_at_once(stand_in):
    stand_in.token_file.write_text("an-old-token")
    client = Client(stand_in.config())
    for _ in range(3):
        with pytest.raises(EmuError, match=r"refused the token\. Make a long-lived") as refusal:
            client.open()
    assert stand_in.logins == 1
    assert str(stand_in.token_file) in str(refusal.value)
    assert "an-old-token" not in str(refusal.value)


def test_the_token_is_not_logged_at_any_level(stand_in, caplog):
    caplog.set_level(logging.DEBUG)
    with Client(stand_in.config()) as client:
        client.call("ping")
    assert stand_in.logins == 1
    assert TOKEN not in caplog.text


@pytest.mark.parametrize(
    "content", [b"", b"\xff\xfe\x00", f"Bearer {TOKEN}".encode(), f"{TOKEN}\n{TOKEN}".encode()]
)
def test_a_bad_token_file_is_named_and_not_quoted(stand_in, content):
    stand_in.token_file.write_bytes(content)
    with pytest.raises(EmuError, match="token: Home Assistant's token cannot be read") as error:
        Client(stand_in.config())
    assert TOKEN not in str(error.value)


def test_a_token_given_in_place_of_its_file_is_not_repeated(stand_in):
    with pytest.raises(EmuError, match="Put the token in a file") as error:
        Client(stand_in.config(token_file=TOKEN))
    assert TOKEN not in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_takes_a_credential_and_an_address_copied_from_the_browser(stand_in, monkeypatch, encoding):
    stand_in.token_file.write_bytes(f"{TOKEN}\r\n".encode(encoding))
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(stand_in.token_file.parent))
    keys = {"url": f"{stand_in.url}/lovelace/0", "token_file": None, "token_credential": "token"}
    with Client(stand_in.config(**keys)):
        assert stand_in.logins == 1


@pytest.mark.parametrize(
    "line", [f'token = "{TOKEN}"', f'tokn = "{TOKEN}"', f"token_file = {TOKEN}", TOKEN]
)
def test_a_token_pasted_into_the_config_is_not_repeated(tmp_path, line):
    path = tmp_path / "emu.toml"
    path.write_text(f'[home_assistant]\nurl = "http://127.0.0.1:1/?token={TOKEN}"\n{line}\n')
    with pytest.raises(EmuError) as error:
        load_config(path)
    assert "made-up" not in str(error.value)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_over_tls_the_token_goes_only_to_a_trusted_server(tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test"
    files = ("-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert)
    subprocess.run(["openssl", *request.split(), *files], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(cert, key)
    with StandIn(tmp_path, tls) as server:
        with pytest.raises(EmuError, match="certificate is not trusted"):
            Client(server.config()).open()
        with Client(server.config(ca_file=cert)):
            assert server.logins == 1
    tls.minimum_version, tls.num_tickets = ssl.TLSVersion.TLSv1_3, 0
    with StandIn(tmp_path, tls) as server, Client(server.config(ca_file=cert)):
        assert server.logins == 1


def test_an_address_without_the_api_is_explained(stand_in):
    with pytest.raises(EmuError, match="does not offer the WebSocket API"):
        Client(stand_in.config(url=f"{stand_in.url.replace('http', 'ws')}/elsewhere")).open()


def test_the_daemon_imports_none_of_this_unasked():
    script = (
        "import sys, emu.cli, emu.daemon.service;"
        "print([m for m in sys.modules if m.startswith(('emu.homeassistant', 'websockets'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
