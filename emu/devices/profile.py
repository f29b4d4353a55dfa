"""Finding and reading a profile's file."""

import tomllib
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from emu.config.devices import SUNSPEC
from emu.config.encoding import decoded
from emu.devices.schema import Profile
from emu.errors import EmuError

FOLDER = Path(__file__).parent / "profiles"
MAX_BYTES = 100_000


def shipped_profiles() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def load_profile(name: str, role: str, keys: dict[str, Any] | None = None) -> Profile:
    """A shipped profile or a .toml file, fit to be the "inverter" or the "meter".

    `keys` stand in for the file.
    """
    path = Path(name) if name.endswith(".toml") else _shipped(name, f"{role}.profile")
    try:
        profile = Profile.model_validate(keys or profile_keys(path))
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        problem = first["msg"].removeprefix("Value error, ")
        raise EmuError(
            f"{path}: {f'{key}: ' if key else ''}{problem}. See docs/profiles.md."
        ) from None
    if role == "inverter" and not (profile.control and profile.readings.battery_w):
        raise EmuError(f"{name}: is no inverter's profile: it needs [control] and battery_w.")
    if role == "meter" and not profile.readings.grid_w:
        raise EmuError(f"{name}: reads no grid_w. Give [meter] a profile or a source of its own.")
    return profile


def _shipped(name: object, where: str) -> Path:
    names = shipped_profiles()
    if name not in names:
        near = get_close_matches(str(name).lower(), [SUNSPEC, *names], n=1, cutoff=0.5)
        if "fronius" in str(name).lower():  # it needs no profile of its own
            near = [SUNSPEC]
        raise EmuError(
            f'{where}: "{name}" is unknown. {f"Did you mean {near[0]}? " if near else ""}'
            f"Use {SUNSPEC}, {', '.join(names)}, or a file whose name ends in .toml."
        )
    return FOLDER / f"{name}.toml"


def profile_keys(path: Path) -> dict[str, Any]:
    """With those of the profile that it extends."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise EmuError(f"{path}: is too large for a profile, at over {MAX_BYTES} bytes.")
        keys = tomllib.loads(decoded(data))
    except OSError as error:
        raise EmuError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise EmuError(f"{path}: is not TOML ({error}). Correct it.") from None
    if "extends" in keys:
        keys = _merged(profile_keys(_shipped(keys.pop("extends"), f"{path}: extends")), keys)
    return keys


def _merged(base: Any, own: Any) -> Any:
    if isinstance(base, dict) and isinstance(own, dict):
        return base | {key: _merged(base.get(key), value) for key, value in own.items()}
    return own
