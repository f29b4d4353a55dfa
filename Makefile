PYTHON ?= python3
BIN := .venv/bin
HOME_ASSISTANT := 2026.12.2
HOME_ASSISTANT_READY := .venv-home-assistant/.$(HOME_ASSISTANT)

.PHONY: demo demo-kettle test test-slow test-3.13 test-home-assistant other-pythons lint bench policies addon

demo: .venv/.audit
	mkdir -p build
	$(BIN)/emu demo --save-history build/demo-history.csv --force
	$(BIN)/emu audit build/demo-history.csv -o build/demo-report.html

demo-kettle: .venv/.audit
	mkdir -p build
	$(BIN)/emu demo --kettle --save-history build/kettle-history.csv --force
	$(BIN)/emu audit morning build/kettle-history.csv -o build/kettle-report.html

# More workers than cores, since the tests of real processes mostly wait. Compiled first, or
# where PYTHONDONTWRITEBYTECODE is set each of those processes would compile emu anew.
test: MARKS := not slow
test-slow: MARKS := slow
test test-slow: .venv/.dev
	$(BIN)/python -m compileall -q emu
	$(BIN)/pytest -q -n 4 --dist worksteal -m "$(MARKS)"

# Where the daemon meets what differs between Pythons: TLS, sockets, threads, signals and files.
DAEMON_TESTS := tests/mqtt tests/homeassistant/test_entities.py tests/devices/test_link.py \
	$(addprefix tests/daemon/test_,$(addsuffix .py,everyday lock service stopping store telemetry))
test-3.13: .venv-3.13/.installed
	.venv-3.13/bin/python -m compileall -q emu
	.venv-3.13/bin/python -m pytest -q -n 3 --dist worksteal -m "not slow" $(DAEMON_TESTS)

other-pythons: .venv-3.13/.installed $(HOME_ASSISTANT_READY)

# Home Assistant runs in a network namespace that has nothing but loopback.
test-home-assistant: .venv/.dev $(HOME_ASSISTANT_READY)
	EMU_TEST_HASS=$(CURDIR)/.venv-home-assistant/bin/hass \
		unshare --net $$([ $$(id -u) = 0 ] || echo --map-root-user) \
		sh -c 'ip link set lo up && exec $(BIN)/pytest -q tests/homeassistant/real'

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

BENCHMARKS ?= $(basename $(notdir $(wildcard benchmarks/*.py)))
bench: .venv/.dev
	@status=0; for name in $(BENCHMARKS); do \
		echo "== $$name"; PYTHONPATH=. $(BIN)/python benchmarks/$$name.py || status=1; \
	done; exit $$status

policies: .venv/.audit
	for table in policies/*.npz; do $(BIN)/emu train $${table%.npz}.toml -o $$table || exit; done

# The folder to copy to Home Assistant's /addons.
addon:
	rm -rf build/addon
	mkdir -p build/addon/emu/source
	cp deploy/home-assistant-addon/DOCS.md deploy/home-assistant-addon/Dockerfile \
		deploy/home-assistant-addon/run.py build/addon/emu
	tar -c --exclude __pycache__ pyproject.toml README.md emu policies | tar -x -C build/addon/emu/source
	sed "s/^version: .*/version: $$(sed -n 's/^__version__ = //p' emu/__init__.py)/" \
		deploy/home-assistant-addon/config.yaml > build/addon/emu/config.yaml

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.audit .venv/.dev: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@

# Debian 12 has neither of these Pythons.
CONDA_PYTHON = micromamba create --quiet --yes --prefix $(abspath $(@D)) \
	--override-channels --channel conda-forge pip
INSTALL = $(@D)/bin/python -m pip install --quiet --disable-pip-version-check --root-user-action ignore

# A plain install, as on Debian 13.
.venv-3.13/.installed: pyproject.toml
	test -x $(@D)/bin/python || $(CONDA_PYTHON) python=3.13
	$(INSTALL) --editable . hypothesis pytest pytest-xdist pyyaml
	touch $@

# Home Assistant shows no page until it can import its voice and camera integrations.
FOR_ITS_PAGES := gazetteer-matcher ha-ffmpeg hassil home-assistant-intents mutagen numpy \
	pymicro-vad pyspeex-noise PyTurboJPEG
# Without its own pins, pip backtracks at length.
$(HOME_ASSISTANT_READY):
	test -x $(@D)/bin/python || $(CONDA_PYTHON) python=3.14
	$(INSTALL) --no-compile --no-deps homeassistant==$(HOME_ASSISTANT)
	cp $(@D)/lib/python3.14/site-packages/homeassistant/package_constraints.txt $(@D)/pins.txt
	$(INSTALL) --no-compile --constraint $(@D)/pins.txt homeassistant==$(HOME_ASSISTANT) \
		aiohasupervisor home-assistant-frontend paho-mqtt $(FOR_ITS_PAGES)
	touch $@
