"""The add-on's entry: fetch the secrets, write a first config, run emu, and always release."""

import argparse
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

from emu.errors import EmuError
from emu.files import replacing

EMU = (sys.executable, "-m", "emu")
# Together these stay under `timeout` in config.yaml, after which the Supervisor kills it all.
STOP_S, RELEASE_S = 35, 45
FIRST_CONFIG_OPTIONS = ("capacity_wh", "power_w", "inverter", "profile")


class Addon:
    def __init__(self, supervisor: str, data: Path, config: Path, secrets: Path) -> None:
        self._supervisor = supervisor
        self._data = data
        self._config = config / "emu.toml"
        self._token_file = secrets / "home-assistant-token"
        self._password_file = secrets / "mqtt-password"
        self._stop_asked = False
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT, signal.SIGHUP):
            signal.signal(number, self._ask_stop)

    def run(self) -> int:
        """The exit code."""
        os.environ["STATE_DIRECTORY"] = str(self._data / "state")
        code = 0
        try:
            code = self._serve()
        except EmuError as error:
            print(f"emu: {error}", file=sys.stderr)
            code = 2
        finally:
            released = self._release()
        return code or (0 if released else 1)

    def _serve(self) -> int:
        token = os.environ.pop("SUPERVISOR_TOKEN", "")
        if not token:
            raise EmuError("SUPERVISOR_TOKEN is not set. This script runs only as an add-on.")
        _keep_secret(self._token_file, token)
        broker = self._broker(token)
        _keep_secret(self._password_file, broker.get("password") or "")
        options = self._options()
        if not self._config.exists() and (code := self._write_config(options, broker)):
            return code
        if self._stop_asked:
            return 0
        return self._emu("run", self._config, *(["--dry-run"] if options.get("dry_run") else []))

    def _options(self) -> dict[str, Any]:
        path = self._data / "options.json"
        try:
            return dict(json.loads(path.read_text("utf-8")))
        except (OSError, ValueError, TypeError):
            raise EmuError(f"{path}: cannot be read. Save the add-on's options again.") from None

    def _broker(self, token: str) -> dict[str, Any]:
        """Empty where no add-on offers one."""
        url, headers = f"{self._supervisor}/services/mqtt", {"Authorization": f"Bearer {token}"}
        try:
            with build_opener(ProxyHandler({})).open(
                Request(url, None, headers), None, 10
            ) as reply:
                return dict(json.load(reply)["data"])
        except HTTPError as error:
            why = f"HTTP {error.code}"
        except (OSError, ValueError, LookupError, TypeError):
            why = "no usable answer"
        print(
            f"The Supervisor offers no MQTT broker ({why}), and emu's own entities need one. "
            f"Install the Mosquitto add-on and delete {self._config.name}, "
            "or name your broker in that file's [mqtt]."
        )
        return {}

    def _write_config(self, options: dict[str, Any], broker: dict[str, Any]) -> int:
        flags = {key: options.get(key) for key in FIRST_CONFIG_OPTIONS}
        flags["home_assistant"] = f"ws{self._supervisor.removeprefix('http')}/core/websocket"
        flags["token_file"] = self._token_file
        if broker:
            flags["broker"] = f"{broker['host']}:{broker['port']}"
        if broker.get("username"):
            flags |= {"username": broker["username"], "password_file": self._password_file}
        given = [f"--{key.replace('_', '-')}={value}" for key, value in flags.items() if value]
        code = self._emu("init", self._config, "--yes", *given)
        if broker.get("ssl") and not code:
            text = self._config.read_text("utf-8")
            with replacing(self._config) as file:
                file.write(text.replace("\n[mqtt]", "\n[mqtt]\ntls = true", 1).encode())
        return code

    def _emu(self, *arguments: object) -> int:
        """Run a command to its end, which a stop brings about."""
        process = subprocess.Popen([*EMU, *map(str, arguments)], stdin=subprocess.DEVNULL)
        while process.poll() is None and not self._stop_asked:
            time.sleep(0.1)
        process.terminate()
        try:
            code = process.wait(STOP_S)
        except subprocess.TimeoutExpired:
            process.kill()
            code = process.wait()
        return code if code >= 0 else 128 - code

    def _release(self) -> bool:
        if not self._config.exists():
            return True
        command = [*EMU, "release", str(self._config), "--if-taken"]
        try:
            return subprocess.run(command, timeout=RELEASE_S).returncode == 0
        except subprocess.TimeoutExpired:
            print("emu: the battery was not handed back in time. Check it.", file=sys.stderr)
            return False

    def _ask_stop(self, *_: object) -> None:
        self._stop_asked = True


def _keep_secret(path: Path, secret: str) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(secret.encode())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--supervisor", required=True, help="its address")
    for folder in ("data", "config", "secrets"):
        parser.add_argument(f"--{folder}", required=True, type=Path, help="a folder")
    return Addon(**vars(parser.parse_args())).run()


if __name__ == "__main__":
    sys.exit(main())
