"""The installer in a scratch root, with real venv and pip, and wheels that need no network."""

import os
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
# Version 4 saves a state of its own and then fails to start. Version 5 starts, and then crashes.
SYSTEMCTL = """#!/bin/sh
running=$(dirname "$0")/running
case "$1 $(ROOT/opt/emu/current/bin/emu 2>/dev/null)" in
"restart emu 4") echo newer >ROOT/var/lib/emu/state.json; exit 1 ;;
"restart emu 5") ;;
restart*) ROOT/opt/emu/current/bin/emu >"$running" ;;
stop*) rm -f "$running" ;;
is-active*) test -e "$running" ;;
esac
"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the installer is for Debian")


def wheel(folder, version, refuses=False):
    """A stand-in for emu, with just what the installer calls."""
    info = f"emu_privacy-{version}.dist-info"
    files = {
        "emu/__init__.py": f"def main(): print('emu {version}')",
        "emu/errors.py": "class EmuError(Exception): pass",
        "emu/config.py": "load_config = open",
        "emu/policy/registry.py": "from emu.errors import EmuError\n"
        f"def stored_table(config):\n if {refuses}: raise EmuError('the table is too old')",
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: emu-privacy\nVersion: {version}\n",
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{info}/entry_points.txt": "[console_scripts]\nemu = emu:main\n",
        f"{info}/RECORD": "",
    }
    path = folder / f"emu_privacy-{version}-py3-none-any.whl"
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return path


@pytest.fixture
def root(tmp_path):
    return tmp_path / "scratch root"


@pytest.fixture
def install(root, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    systemctl = put(tmp_path / "systemctl", SYSTEMCTL.replace("ROOT", shlex.quote(str(root))))
    systemctl.chmod(0o755)

    def install(*flags):
        return subprocess.run(
            [CHECKOUT / "deploy/install.sh", "--root", root, *flags],
            env=os.environ
            | {
                "PYTHON": sys.executable,
                "PIP_NO_INDEX": "1",
                "SYSTEMCTL": systemctl,
            },
            capture_output=True,
            text=True,
        )

    return install


def put(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def files_in(root):
    return {str(path.relative_to(root)) for path in root.rglob("*") if not path.is_dir()}


@pytest.mark.slow
def test_install_upgrade_and_uninstall(install, root, tmp_path):
    def version():
        return subprocess.check_output([root / "usr/local/bin/emu"], text=True).strip()

    assert "needs an MQTT broker" in install("--from", wheel(tmp_path, "1")).stdout
    assert version() == "emu 1"
    for unit in (CHECKOUT / "systemd").glob("*.service"):
        assert (root / "etc/systemd/system" / unit.name).read_text() == unit.read_text()
    assert (root / "etc/emu").stat().st_mode & 0o777 == 0o750
    assert (root / "etc/emu/credentials").stat().st_mode & 0o777 == 0o700

    owners = [put(root / "etc/emu/emu.toml", "mine"), put(root / "var/lib/emu/state.json", "mine")]
    changed_ns = [path.stat().st_ctime_ns for path in owners]
    refused = install("--from", wheel(tmp_path, "2", refuses=True))
    assert refused.returncode == 1
    assert "the table is too old" in refused.stderr
    assert version() == "emu 1"
    assert len(list((root / "opt/emu/versions").iterdir())) == 1

    assert install("--from", wheel(tmp_path, "3")).returncode == 0
    assert version() == "emu 3"
    assert install("--go-back").returncode == 0
    assert version() == "emu 1"
    assert len(list((root / "opt/emu/versions").iterdir())) == 2

    for _ in range(2):
        assert install("--uninstall").returncode == 0
        assert files_in(root) == {"etc/emu/emu.toml", "var/lib/emu/state.json"}
    assert [path.stat().st_ctime_ns for path in owners] == changed_ns
    put(root / "etc/systemd/system/emu.service.d/override.conf", "[Service]")
    assert install("--uninstall", "--purge").returncode == 0
    assert not files_in(root)


@pytest.mark.slow
@pytest.mark.parametrize("failing", ["4", "5"])
def test_it_goes_back_if_the_new_version_does_not_start(install, root, tmp_path, failing):
    assert install("--from", wheel(tmp_path, "1")).returncode == 0
    running = put(tmp_path / "running", "")
    state = put(root / "var/lib/emu/state.json", "older")
    unit = put(root / "etc/systemd/system/emu.service", "the old version's")
    done = install("--from", wheel(tmp_path, failing))
    assert (done.returncode, "the old version runs again" in done.stderr) == (1, True)
    assert running.read_text() == "emu 1\n"
    assert (state.read_text(), unit.read_text()) == ("older", "the old version's")
    assert len(list((root / "opt/emu/versions").iterdir())) == 1


def test_its_check_of_a_config_runs_on_the_real_emu():
    script = (CHECKOUT / "deploy/install.sh").read_text()
    check = script.partition("emu.toml\" <<'END'\n")[2].partition("\nEND")[0]
    for config, code in (("morning", 0), ("absent.toml", 1)):
        done = subprocess.run([sys.executable, "-c", check, config], capture_output=True)
        assert (done.returncode, b"Traceback" in done.stderr) == (code, False)


@pytest.mark.parametrize("name", ["inverter.json", "taken-inverter-a.json", "b/taken-load-c.json"])
def test_emu_stays_while_the_inverters_settings_are_not_restored(install, root, name):
    settings = put(root / "var/lib/emu" / name, "{}")
    assert "emu release" in install("--uninstall", "--purge").stderr
    assert settings.exists()
    assert install("--uninstall", "--purge", "--force").returncode == 0
    assert not settings.exists()


def test_another_program_called_emu_is_left_alone(install, root):
    other = put(root / "usr/local/bin/emu", "an emulator")
    assert "another program" in install().stderr
    assert install("--uninstall").returncode == 0
    assert other.read_text() == "an emulator"


@pytest.mark.parametrize("flags", [["--purge"], ["--from"], ["--from", "absent.whl"], ["--purgee"]])
def test_wrong_flags_change_nothing(install, root, flags):
    result = install(*flags)
    assert (result.returncode, root.exists()) == (1, False)
    assert flags[-1] in result.stderr
