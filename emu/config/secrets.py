"""Reading a password or a token from its file, or from a credential that systemd hands over."""

import os
from pathlib import Path

from emu.config.encoding import decoded
from emu.errors import EmuError

MAX_BYTES = 65_535  # the longest password that MQTT can carry


def secret_path(key: str, file: Path | None, credential: str | None) -> Path | None:
    """`key` is the start of the two keys' names, as in "mqtt.password"."""
    if not credential:
        return file
    if not (folder := os.environ.get("CREDENTIALS_DIRECTORY")):
        raise EmuError(
            f'{key}_credential: only systemd hands over "{credential}". Elsewhere, set '
            f"CREDENTIALS_DIRECTORY to the folder that holds it, or use {key.split('.')[-1]}_file."
        )
    return Path(folder, credential)


def read_secret(path: Path, what: str, cure: str, one_word: bool = False) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        why = error.strerror
    else:
        secret = decoded(data).strip() if one_word else decoded(data).rstrip("\r\n")
        if len(data) > MAX_BYTES or "\ufffd" in secret or (one_word and len(secret.split()) > 1):
            why = "it holds more than that"
        elif one_word and not secret:
            why = "it is empty"
        else:
            return secret
    raise EmuError(f"{path}: {what} cannot be read ({why}). {cure}, and let this user read it.")
