"""The packages that a plain install leaves out, as pyproject.toml groups them."""

import shlex
import sys
from importlib.util import find_spec

from emu.errors import EmuError

# Each module, and the package that holds it.
_PAPER = {"highspy": "highspy"}
_AUDIT = {name: name for name in ("joblib", "matplotlib", "threadpoolctl")}
EXTRAS = {"paper": _PAPER, "audit": {"sklearn": "scikit-learn"} | _AUDIT | _PAPER}
EXTRAS["web"] = {name: name for name in ("flask", "pygal", "waitress")}


def require_extra(extra: str, purpose: str) -> None:
    """Call it before the work begins, and before importing what needs the extra."""
    if missing := [package for module, package in EXTRAS[extra].items() if not find_spec(module)]:
        raise EmuError(
            f"{purpose} needs the {extra} extra. Install it with: "
            f"{shlex.quote(sys.executable)} -m pip install {' '.join(missing)} "
            f"(or, in a checkout: pip install '.[{extra}]')"
        )
