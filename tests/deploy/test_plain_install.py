"""Commands that can import only what pyproject.toml requires without an extra."""

import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions, requires
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from emu.extras import EXTRAS

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]


def needed(requirements):
    for each in map(Requirement, requirements or []):
        if not each.marker or each.marker.evaluate({"extra": ""}):
            yield canonicalize_name(each.name)
            yield from needed(requires(each.name))


@pytest.fixture(scope="module")
def plain():
    installed = {*needed(PROJECT["dependencies"]), PROJECT["name"]}
    absent = [
        module
        for module, packages in packages_distributions().items()
        if not installed & set(map(canonicalize_name, packages)) and not module.startswith("_")
    ]
    hide = f"import sys; sys.modules.update(dict.fromkeys({absent}))"

    def run(code, *arguments, **options):
        command = [sys.executable, "-c", f"{hide}\n{code}", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, **options)

    return run


def test_only_the_audit_the_page_and_the_papers_solver_need_an_extra(plain):
    code = """
import importlib, pkgutil, emu
for each in pkgutil.walk_packages(emu.__path__, "emu.", onerror=lambda name: None):
    try:
        each.name == "emu.__main__" or importlib.import_module(each.name)
    except Exception:
        print(each.name)
"""
    failed = plain(code).stdout.split()
    assert "emu.policy.paper.simplex" in failed
    allowed = (
        r"emu\.(audit\.|web\.|demo\.page|policy\.paper\.(simplex|solver|training)|pytest_plugin)"
    )
    assert [name for name in failed if not re.match(allowed, name)] == []


@pytest.mark.parametrize(
    ("arguments", "extra"),
    [("audit a.csv", "audit"), ("reproduce a.csv", "audit"), ("train paper -o a.npz", "paper")],
)
def test_a_missing_extra_is_named_in_one_line(plain, tmp_path, arguments, extra):
    done = plain("from emu.cli import main; main()", *arguments.split(), cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    assert f"pip install '.[{extra}]'" in done.stderr


def test_each_extras_packages_are_checked_for():
    for extra, packages in EXTRAS.items():
        named = {Requirement(each).name for each in PROJECT["optional-dependencies"][extra]}
        assert named - {PROJECT["name"]} <= set(packages.values())
