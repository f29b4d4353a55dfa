"""What every section of the config has in common."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo

MAX_NAME_BYTES = 240  # file systems take 255, and emu adds endings of its own


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    if "\0" in str(path) or any(len(os.fsencode(part)) > MAX_NAME_BYTES for part in path.parts):
        raise ValueError(f"must be a path, with no NUL and no name over {MAX_NAME_BYTES} letters")
    try:
        return folder / path.expanduser()
    except RuntimeError:
        raise ValueError("starts with ~ and no user's name. For your home, write ~/") from None


ConfigPath = Annotated[Path, AfterValidator(_beside_config)]
"""A path that, where it is relative, starts from the config's own folder."""

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Percent = Annotated[float, Field(ge=0, le=100)]


def _bare_host(host: str) -> str:
    if set(host) & set("/@ ") or host.count(":") == 1:
        raise ValueError('must be a name or an address alone, as in "192.168.1.20"')
    return host


Host = Annotated[str, Field(min_length=1, max_length=253), AfterValidator(_bare_host)]
Port = Annotated[int, Field(ge=1, le=65535)]
