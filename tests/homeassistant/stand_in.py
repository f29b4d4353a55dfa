"""A stand-in for Home Assistant's WebSocket API and for the Supervisor, quick enough for any test.

The tests in real/ hold the same code against Home Assistant itself.
"""

import json
import logging
import threading
from contextlib import suppress

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

from emu.config.home_assistant import HomeAssistantConfig

TOKEN = "eyJhbGciOiJIUzI1NiJ9.a-made-up-token.for-the-tests"
WATCHDOG = {
    "timer.emu_watchdog": "idle",
    "input_boolean.emu_has_battery": "off",
    "automation.emu_watchdog": "on",
    "script.emu_hand_back": "off",
}
_NO_LOG = logging.Logger("stand-in")
_NO_LOG.disabled = True


class StandIn:
    def __init__(self, folder, tls=None):
        self.states = {}
        self.results = {}  # by command; a function is handed the message
        self.calls = []  # each service with its data
        self.ignored = set()  # entities that take a call and stay as they were
        self.broker = None  # what the Supervisor says of it
        self.logins = 0
        self.silent = False
        self.token_file = folder / "token"
        self.token_file.write_text(f"{TOKEN}\n")
        self._subscribers = {}
        self._server = serve(
            self._serve, "127.0.0.1", 0, ssl=tls, process_request=self._http, logger=_NO_LOG
        )
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self._server.socket.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self.hang_up()

    def config(self, **keys):
        return HomeAssistantConfig(**{"url": self.url, "token_file": self.token_file, **keys})

    def set(self, entity, state, unit=None, **attributes):
        attributes |= {"unit_of_measurement": unit} if unit else {}
        known = entity in self.states
        before = self.states.get(entity, {"a": {}})["a"]
        self.states[entity] = {"s": str(state), "a": before | attributes}
        change = {"c": {entity: {"+": {"s": str(state), "a": attributes}}}}
        self._tell(entity, change if known else {"a": {entity: self.states[entity]}})

    def remove(self, entity):
        del self.states[entity]
        self._tell(entity, {"r": [entity]})

    def state(self, entity):
        return self.states[entity]["s"]

    def hang_up(self):
        for connection in list(self._subscribers):
            connection.close()

    def _tell(self, entity, event):
        for connection, (number, entities) in list(self._subscribers.items()):
            if entity in entities:
                with suppress(ConnectionClosed):
                    connection.send(json.dumps({"id": number, "type": "event", "event": event}))

    def _http(self, connection, request):
        if request.path in ("/api/websocket", "/core/websocket"):
            return None
        if request.headers.get("Authorization") != f"Bearer {TOKEN}":
            return connection.respond(401, "")
        if request.path == "/services/mqtt" and self.broker:
            return connection.respond(200, json.dumps({"result": "ok", "data": self.broker}))
        return connection.respond(400, json.dumps({"result": "error"}))

    def _serve(self, connection):
        with suppress(ConnectionClosed):
            connection.send(json.dumps({"type": "auth_required", "ha_version": "2026.12.2"}))
            accepted = json.loads(connection.recv())["access_token"] == TOKEN
            self.logins += 1
            connection.send(json.dumps({"type": "auth_ok" if accepted else "auth_invalid"}))
            for text in connection if accepted else ():
                if not self.silent:
                    self._answer(connection, json.loads(text))
        self._subscribers.pop(connection, None)

    def _answer(self, connection, message):
        kind, reply = message["type"], {"id": message["id"], "type": "result", "success": True}
        if kind == "ping":
            reply = {"id": message["id"], "type": "pong"}
        elif kind == "call_service":
            self._call(f"{message['domain']}.{message['service']}", message["service_data"])
        elif kind == "get_states":
            reply["result"] = [
                {"entity_id": entity, "state": each["s"], "attributes": each["a"]}
                for entity, each in self.states.items()
            ]
        elif kind in self.results:
            result = self.results[kind]
            reply["result"] = result(message) if callable(result) else result
        elif kind != "subscribe_entities":
            reply |= {"success": False, "error": {"code": "unknown_command"}}
        connection.send(json.dumps(reply))
        if kind == "subscribe_entities":
            self._subscribers[connection] = (message["id"], message["entity_ids"])
            now = {each: self.states[each] for each in message["entity_ids"] if each in self.states}
            connection.send(json.dumps({"id": message["id"], "type": "event", "event": {"a": now}}))

    def _call(self, service, data):
        self.calls.append((service, data))
        fixed = {"turn_on": "on", "turn_off": "off", "start": "active", "cancel": "idle"}
        state = data.get("value", data.get("option", fixed.get(service.partition(".")[2])))
        entity = data.get("entity_id")
        if state is not None and entity in self.states and entity not in self.ignored:
            self.set(entity, state)
