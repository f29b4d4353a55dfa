"""The real Home Assistant as a process, and a simulated inverter that it shows as entities."""

import json
import os
import shutil
import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

import websocket

from emu.config.devices import InverterConfig
from emu.devices.connect import open_inverter
from tests.support.broker import Probe, free_port, wait_until

DEPLOY = Path(__file__).parents[3] / "deploy"


class HomeAssistant:
    """The tests reach it through its REST API and another WebSocket library than emu's."""

    def __init__(self, program, folder):
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        self.log = folder / "output.log"
        self.token = self.login = self._process = None
        self._command = [program, "--config", folder, "--skip-pip"]
        self._environment = os.environ | {"SETUP_PORT": str(port), "PYTHONPATH": ""}
        shutil.copy(Path(__file__).with_name("configuration.yaml"), folder)
        # The later steps of onboarding would set up integrations that call out.
        (folder / ".storage").mkdir()
        steps = {"done": ["core_config", "analytics", "integration"]}
        (folder / ".storage/onboarding").write_text(json.dumps({"version": 4, "data": steps}))
        for package in ("emu-watchdog.yaml", "emu-away.yaml"):
            shutil.copy(DEPLOY / "home-assistant" / package, folder)

    def start(self):
        with self.log.open("a") as log:
            self._process = subprocess.Popen(
                self._command, stdout=log, stderr=log, env=self._environment
            )
        wait_until(self._ready, 90)

    def stop(self):
        self._process.terminate()
        try:
            self._process.wait(60)
        finally:
            self._process.kill()

    def onboard(self, broker_port):
        client = {"client_id": f"{self.url}/"}
        owner = {"name": "Owner", "username": "owner", "password": "made-up", "language": "en"}
        code = self.ask("/api/onboarding/users", client | owner)["auth_code"]
        form = urlencode(client | {"grant_type": "authorization_code", "code": code}).encode()
        self.login = self.ask("/auth/token", form)
        self.token = self.login["access_token"]
        self.token = self.call("auth/long_lived_access_token", client_name="emu", lifespan=30)
        wait_until(self._ready, 90)  # until then, a stop would not save the token
        self.stop()  # only a start ends the onboarding, and the browser would be sent there
        self.start()
        flow = self.ask("/api/config/config_entries/flow", {"handler": "mqtt"})["flow_id"]
        other = {"set_client_cert": False, "set_ca_cert": "off", "transport": "tcp"}
        broker = {"broker": "127.0.0.1", "port": broker_port, "other_settings": other}
        self.ask(f"/api/config/config_entries/flow/{flow}", broker)

    def ask(self, path, body=None):
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        if isinstance(body, dict):
            body, headers["Content-Type"] = json.dumps(body).encode(), "application/json"
        with build_opener(ProxyHandler({})).open(Request(self.url + path, body, headers)) as reply:
            return json.load(reply)

    def call(self, command, **fields):
        address = f"{self.url.replace('http', 'ws')}/api/websocket"
        connection = websocket.create_connection(address, 60, http_no_proxy=["127.0.0.1"])
        for message in (
            {"type": "auth", "access_token": self.token},
            {"id": 1, "type": command, **fields},
        ):
            connection.recv()
            connection.send(json.dumps(message))
        reply = json.loads(connection.recv())
        connection.close()
        assert reply["success"], reply
        return reply["result"]

    def state(self, entity):
        with suppress(HTTPError):
            return self.ask(f"/api/states/{entity}")["state"]

    def set(self, entity, state, **attributes):
        self.ask(f"/api/states/{entity}", {"state": state, "attributes": attributes})

    def _ready(self):
        assert self._process.poll() is None, self.log.read_text()
        time.sleep(0.2)
        with suppress(OSError):
            if self.token:
                return self.ask("/api/config")["state"] == "RUNNING"
            return self.ask("/api/onboarding")


class Integration:
    """Shows the simulator as entities. Like most such, it holds a command for good."""

    def __init__(self, sim, broker_port):
        self.settings = {"mode": "Backup", "set_point": 700.0}
        self._sim = sim
        self._probe = Probe(broker_port, "inverter/mode", "inverter/set_point")
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopped.set()
        self._thread.join()

    def _run(self):
        config = InverterConfig(host="127.0.0.1", port=self._sim.port, revert_s=1000, timeout_s=10)
        inverter, remote = open_inverter(config, writable=True), False
        with self._probe as probe:
            while not self._stopped.wait(0.25):
                while probe.messages:
                    message = probe.messages.pop(0)
                    key, text = message.topic.partition("/")[2], message.payload.decode()
                    self.settings[key] = text if key == "mode" else float(text)
                if remote != (self.settings["mode"] == "Remote"):
                    remote = not remote
                    inverter.take() if remote else inverter.release()
                if remote:
                    inverter.read()
                    inverter.command(self.settings["set_point"])
                truth = self._sim.truth()._asdict()
                keys = ("meter_w", "battery_w", "solar_w", "soc_pct")
                state = self.settings | {key: round(truth[key], 1) for key in keys}
                probe.client.publish("inverter/state", json.dumps(state))
        inverter.close()
