"""The one way in which a config names a place in JSON, such as `meters[0].power` or `$.a.0.b`."""

import re
from functools import cache


@cache
def path_steps(path: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^.\[\]]+", path.removeprefix("$")))
