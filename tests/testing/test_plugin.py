"""The plugin in a pytest of its own, with the manual's examples."""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
FAILING = """
def test_fails(emu_home):
    home = emu_home("sungrow")
    home.fault("silent")
    home.advance(10)
    assert home.truth.obeying
"""
UNRELATED = """
import sys

def test_the_kit_is_not_loaded():
    assert not {"emu.testing", "numpy", "pydantic", "pymodbus"} & sys.modules.keys()
"""


def run_pytest(folder, source):
    (folder / "test_bench.py").write_text(source)
    return subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "emu.pytest_plugin", f"--basetemp={folder}/temp"],
        cwd=folder,
        env=os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    ).stdout


def test_the_manuals_examples_pass_and_a_failure_says_where_its_trace_is(tmp_path):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/testing.md").read_text(), re.DOTALL)
    output = run_pytest(tmp_path, "\n".join([*examples, FAILING]))
    assert "1 failed, 6 passed" in output, output
    assert "faults: silent\nemu is no_inverter: " in output
    trace = Path(re.search(r"The trace of the run is in (.*)", output)[1])
    assert "fault silent" in trace.read_text()


def test_a_run_that_does_not_use_the_kit_does_not_load_it(tmp_path):
    assert "1 passed" in run_pytest(tmp_path, UNRELATED)
