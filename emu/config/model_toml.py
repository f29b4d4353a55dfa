"""A fitted model as the TOML that a config can hold."""

from typing import Any

import tomli_w

from emu.config.model import ModelConfig


def model_toml(model: ModelConfig) -> str:
    return tomli_w.dumps({"model": _rounded(model.model_dump(exclude_defaults=True))})


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(each) for each in value]
    return int(value) if value == int(value) else round(value, 6)
