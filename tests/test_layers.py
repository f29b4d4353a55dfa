import ast
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def imported(source, package):
    """The packages of emu's that this source, in that package, imports by any means."""
    names = []
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import():
                names += [alias.name for alias in node.names]
            case ast.ImportFrom():
                module = resolve_name("." * node.level + (node.module or ""), package)
                names += [f"{module}.{alias.name}" for alias in node.names]
            case ast.Call(args=[first, *_]) if re.search(
                r"(import_module|__import__)$", ast.unparse(node.func)
            ):
                text = first.values[0] if isinstance(first, ast.JoinedStr) else first
                if isinstance(text, ast.Constant):
                    names.append(resolve_name(text.value, package))
    return {name.split(".")[1] for name in names if name.startswith("emu.")}


@pytest.mark.parametrize(
    "source",
    [
        "import os, emu.daemon.loop as loop",
        "from emu import daemon",
        "from emu.daemon.loop import Daemon",
        "from .. import daemon",
        "def later():\n    from ..daemon.loop import Daemon",
        "importlib.import_module('emu.daemon')",
        "import_module(f'emu.daemon.{name}')",
        "__import__('emu.daemon.loop')",
    ],
)
def test_every_form_of_import_is_seen(source):
    assert imported(source, "emu.control") == {"daemon"}


def test_imports_run_one_way_as_the_architecture_page_says():
    page = (ROOT / "docs/architecture.md").read_text()
    table = page.partition("## Packages")[2].partition("## What")[0]
    rows = re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)
    layer = {name: row for row, names in enumerate(rows) for name in re.findall(r"\w+", names)}
    layer["__version__"] = -1
    upward = []
    for path in (ROOT / "emu").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        if (own := parts[1]) not in ("__init__", "__main__"):
            others = imported(path.read_text(), ".".join(parts[:-1])) - {own}
            upward += [f"{path} imports {each}" for each in others if layer[each] >= layer[own]]
    assert upward == []
