PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo demo-kettle test test-slow test-home-assistant lint bench policies addon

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

# Home Assistant runs in a network namespace that has nothing but loopback.
test-home-assistant: .venv/.dev .venv-home-assistant/.installed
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

# The last release that runs on Python 3.11. Without its own pins, pip backtracks at length.
HOME_ASSISTANT := homeassistant==2024.3.3
HOME_ASSISTANT_PIP := .venv-home-assistant/bin/python -m pip install --quiet --disable-pip-version-check
.venv-home-assistant/.installed:
	$(PYTHON) -m venv $(@D)
	$(HOME_ASSISTANT_PIP) --no-deps $(HOME_ASSISTANT)
	cp $(@D)/lib/python*/site-packages/homeassistant/package_constraints.txt $(@D)/pins.txt
	$(HOME_ASSISTANT_PIP) --no-compile --constraint $(@D)/pins.txt $(HOME_ASSISTANT) home-assistant-frontend \
		paho-mqtt janus SQLAlchemy fnv-hash-fast psutil-home-assistant ifaddr numpy Pillow 'josepy<2'
	touch $@
