PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-home-assistant lint bench policies

demo: .venv/.audit
	mkdir -p build
	$(BIN)/emu demo --save-history build/demo-history.csv
	$(BIN)/emu audit morning build/demo-history.csv -o build/demo-report.html

# More workers than cores, since the tests of real processes mostly wait.
test: .venv/.dev
	$(BIN)/pytest -q -n 4 --dist worksteal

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
	for config in policies/*.toml; do $(BIN)/emu train $$config -o $${config%.toml}.npz || exit; done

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
		paho-mqtt janus SQLAlchemy fnv-hash-fast psutil-home-assistant ifaddr Pillow 'josepy<2'
	touch $@
