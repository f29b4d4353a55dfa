"""Reading a config file, however it was saved."""

import re
import tomllib
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from emu.config.encoding import decoded
from emu.config.mistakes import explain_invalid, explain_syntax
from emu.config.root import Config, InverterSetup
from emu.errors import EmuError
from emu.shipped import shipped_file, shipped_names

MAX_BYTES = 2_000_000
NEWEST_VERSION = 1
_UNDECODABLE = "\ufffd"
_PATH_ENTRY = re.compile(
    r"""^[^#\n]*?\b(?P<key>table|profile|\w{1,30}_file|\w{1,30}_dir)[ \t]*=[ \t]*"""
    r"""(?P<path>"[^"\n]*"|'[^'\n]*')""",
    re.MULTILINE,
)
_BACKSLASH = re.compile(r"\\\\|\\(?!u[0-9a-fA-F]{4})")

Loaded = TypeVar("Loaded", bound=InverterSetup)


def load_config(path: Path | str) -> Config:
    """Read the config at `path`, or the shipped one of that name, such as "morning"."""
    return _validated(Config, *_load_keys(Path(path)))


def load_inverter_setup(path: Path) -> InverterSetup:
    """Read only what a release needs, so that a mistake elsewhere cannot stand in its way."""
    path, text, keys = _load_keys(path)
    needed = {"inverter": keys.get("inverter")}
    if isinstance(inverter := keys.get("inverter"), dict) and (
        inverter.get("profile") == "home-assistant"
    ):
        needed["home_assistant"] = keys.get("home_assistant")
    if isinstance(daemon := keys.get("daemon"), dict):
        needed["daemon"] = {"state_dir": daemon.get("state_dir")}
    return _validated(InverterSetup, path, text, needed)


def _load_keys(path: Path) -> tuple[Path, str, dict[str, Any]]:
    path, data = _read(path)
    text = _with_slashes(path, re.sub(r"\r\n?", "\n", decoded(data)))
    keys = _parse(path, text)
    version = keys.get("version")
    if isinstance(version, int) and version > NEWEST_VERSION:
        raise EmuError(
            f"{path}: has version = {version}, and this emu reads up to {NEWEST_VERSION}. "
            "Upgrade emu."
        )
    return path, text, keys


def _validated(kind: type[Loaded], path: Path, text: str, keys: dict[str, Any]) -> Loaded:
    try:
        config = kind.model_validate(keys, context={"folder": path.parent})
    except ValidationError as error:
        # Not chained: pydantic's own message shows the values, and one may be a password.
        raise EmuError(explain_invalid(path, text, error)) from None
    config._path = path
    return config


def _read(path: Path) -> tuple[Path, bytes]:
    try:
        if not path.is_file():
            path = shipped_file(str(path), ".toml") or path
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (FileNotFoundError, IsADirectoryError) as error:
        problem = "is a folder" if isinstance(error, IsADirectoryError) else "does not exist"
        near = get_close_matches(path.stem, shipped_names(), n=1, cutoff=0.8)
        raise EmuError(
            f"{path}: {problem}. {f'Did you mean {near[0]}? ' if near else ''}Give a config file "
            f"(emu init writes one), or a shipped one's name: {', '.join(shipped_names())}."
        ) from error
    except OSError as error:
        raise EmuError(
            f"{path}: cannot be read ({error.strerror}). Check the path and its permissions."
        ) from error
    if len(data) > MAX_BYTES or data.startswith((b"\x1f\x8b", b"PK\x03\x04")):
        raise EmuError(
            f"{path}: is no config, which is text of at most {MAX_BYTES // 10**6} MB. "
            "Give the TOML file first, before any history or table."
        )
    return path, data


def _with_slashes(path: Path, text: str) -> str:
    r"""Make Windows' paths work. TOML would take the \n in "tables\new.npz" for a line end."""

    def corrected(entry: re.Match[str]) -> str:
        if re.match(r".[A-Za-z]:[\\/]", entry["path"]) and not Path.cwd().drive:
            line = text.count("\n", 0, entry.start()) + 1
            raise EmuError(
                f"{path}, line {line}: {entry['key']} is on a Windows drive. "
                "Copy the file beside the config, and give its name alone."
            )
        return entry[0].removesuffix(entry["path"]) + _BACKSLASH.sub("/", entry["path"])

    return _PATH_ENTRY.sub(corrected, text)


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        keys = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise EmuError(explain_syntax(path, text, error)) from None
    if not keys:
        raise EmuError(f"{path}: is empty. emu init writes a config.")
    # In a comment a letter from another code page does no harm, but in a topic or a name it would.
    if _UNDECODABLE in repr(keys):
        lines = enumerate(text.split("\n"), start=1)
        line = next((at for at, each in lines if _UNDECODABLE in each.partition(" #")[0]), 1)
        raise EmuError(f"{path}, line {line}: has a letter that is not UTF-8. Save it as UTF-8.")
    return keys
