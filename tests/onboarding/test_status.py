import json
import threading
from datetime import date
from pathlib import Path

import pytest

from emu.config.mqtt import MqttConfig
from emu.control.strategy import PlannedSlot
from emu.daemon.publish.state import State, encode
from emu.onboarding import status
from emu.onboarding.status import NoState, describe, fetch_state
from tests.support.broker import Probe

CONFIG = Path("my home.toml")


def fetch_while_sending(broker, payload):
    done = threading.Event()
    with Probe(broker.port) as daemon:

        def send():
            while not done.wait(0.05):
                daemon.publish("emu/state", payload)

        sender = threading.Thread(target=send)
        sender.start()
        try:
            return fetch_state(MqttConfig(port=broker.port, state_interval_s=30), CONFIG)
        finally:
            done.set()
            sender.join()


def test_shows_the_state_without_letting_it_drive_the_terminal(broker):
    state = State(0, "observe", "no_input", "plug\x1b[2J", battery_w=-1850, appliance_w=(1851,))
    text = describe(fetch_while_sending(broker, encode(state, ["kettle"])))
    for start in ("Status   no_input (plug?[2J)\n", "Battery  -1850 W ", "Charge   unknown "):
        assert f"\n{start}" in f"\n{text}"
    assert text.endswith("kettle   1851 W")


@pytest.mark.parametrize("payload", [b"junk", b'{"version": 2}', b'{"version": 1}'])
def test_refuses_what_is_no_state(broker, payload):
    with pytest.raises(NoState, match="does not hold version 1"):
        fetch_while_sending(broker, payload)


def test_says_whether_the_daemon_or_the_broker_is_missing(broker, monkeypatch):
    monkeypatch.setattr(status, "PATIENCE_S", 0)
    config = MqttConfig(port=broker.port, state_interval_s=0.05)
    with pytest.raises(NoState, match=r"No daemon is running.*: emu run 'my home.toml'$"):
        fetch_state(config, CONFIG)
    broker.stop()
    with pytest.raises(NoState, match="cannot connect"):
        fetch_state(config, CONFIG)


def test_explains_the_everyday_figures_and_leaves_out_those_of_decoys():
    figures = {"solar_w": 2100, "import_price": 0.285, "savings": 3.456, "covered_pct": 97.2}
    figures |= {"currency": "NOK", "savings_since": date(2026, 3, 1)}
    planned = tuple(PlannedSlot(0, 3600, 0, pct, "store", 0, 0, 0, 0) for pct in (50, 55, 60))
    state = State(0, "protect", "protecting", plan="store", planned=planned, **figures)
    text = " ".join(describe(json.loads(encode(state, []))).split())
    for words in (
        "Solar 2100 W what",
        "Import 0.285 what",
        "Saved +3.46 NOK since 2026-03-01",
        "60 % in 3 h",
    ):
        assert words in text
    assert "Covered 97 % of today" in text
    assert "Decoy" not in text
    assert "Belief" not in text
