"""The control port: the true state, and all that a test may change, over HTTP on loopback."""

import json
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import TYPE_CHECKING
from urllib.parse import parse_qs, urlsplit

from emu.errors import EmuError
from emu.simulator.faults import Fault
from emu.simulator.home import Home
from emu.simulator.modbus import LOOK_UP_S

if TYPE_CHECKING:
    from emu.simulator.simulator import Simulator

VERSION = 1
LONGEST_STEP_S = 86400
USAGE = (
    "Use GET /state, PUT /solar?w=WATTS, PUT /load?w=WATTS, PUT /soc?pct=PERCENT, "
    "PUT /faults/NAME[?for_s=SECONDS], DELETE /faults[/NAME], GET or DELETE /requests, "
    "POST /reset, POST /pause, POST /step?s=SECONDS or POST /resume."
)
# For each path that sets a number: the home's method, the number's name, its most, and an example.
SETTERS: dict[str, tuple[Callable[[Home, float], None], str, float, str]] = {
    "solar": (Home.set_sun, "w", 1e6, "in watts, as in /solar?w=3000"),
    "load": (Home.set_load, "w", 1e6, "in watts, as in /load?w=600"),
    "soc": (Home.set_soc, "pct", 100, "from 0 to 100, as in /soc?pct=18"),
}


class Remote(ThreadingHTTPServer):
    def __init__(self, simulator: "Simulator", port: int) -> None:
        super().__init__(("127.0.0.1", port), _Request)
        self.simulator = simulator
        threading.Thread(target=self.serve_forever, args=[LOOK_UP_S], daemon=True).start()

    def stop(self) -> None:
        self.shutdown()
        self.server_close()


class _Request(BaseHTTPRequestHandler):
    server: Remote

    def do_GET(self) -> None:
        simulator, url = self.server.simulator, urlsplit(self.path)
        home = simulator.home
        match self.command, url.path.strip("/").split("/"):
            case "GET", ["state"]:
                pass
            case "PUT", [name] if name in SETTERS:
                setter, key, most, example = SETTERS[name]
                try:
                    setter(home, _number(url.query, key, most))
                except ValueError:
                    return self._reply(400, error=f"Give {key}, {example}.")
                except EmuError as error:
                    return self._reply(409, error=str(error))
            case "GET", ["requests"]:
                return self._reply(200, requests=[r._asdict() for r in simulator.requests.read()])
            case "DELETE", ["requests"]:
                simulator.requests.clear()
            case "POST" | "PUT", ["reset"]:
                simulator.reset()
            case "POST" | "PUT", ["pause"]:
                simulator.clock.pause()
            case "POST" | "PUT", ["resume"]:
                simulator.clock.resume()
            case "POST" | "PUT", ["step"]:
                try:
                    simulator.clock.step(_number(url.query, "s", LONGEST_STEP_S))
                except ValueError:
                    return self._reply(400, error="Give s, up to a day, as in /step?s=60.")
            case "DELETE", ["faults"]:
                home.clear()
            case "PUT" | "DELETE", ["faults", name] if name not in list(Fault):
                return self._reply(404, error=f"No such fault. Use one of {', '.join(Fault)}.")
            case "DELETE", ["faults", name]:
                home.clear(Fault(name))
            case "PUT", ["faults", name]:
                try:
                    for_s = _number(url.query, "for_s", 1e9) if url.query else None
                    simulator.inject(Fault(name), for_s)
                except ValueError:
                    return self._reply(400, error="Give only for_s, as a number of seconds.")
            case _:
                return self._reply(404, error=USAGE)
        return self._reply(200, **home.truth()._asdict(), paused=simulator.clock.paused)

    do_PUT = do_DELETE = do_POST = do_GET

    def log_message(self, format: str, *arguments: object) -> None:
        pass

    def _reply(self, status: int, **fields: object) -> None:
        body = json.dumps({"version": VERSION, **fields}).encode() + b"\n"
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


def _number(query: str, name: str, most: float) -> float:
    number = float(parse_qs(query).get(name, [""])[0])
    if not 0 <= number <= most:
        raise ValueError(query)
    return number
