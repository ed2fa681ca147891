PYTHON ?= python3
VENV ?= .venv
SEED ?= 1
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

# The tests start hundreds of processes, each of which would otherwise compile the product anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test slow-test system-test install-test lab-test cluster-test accuracy bench bench-all docs lint

demo: $(VENV)/.product
	$(BIN)/rrcal demo $(VIDEO)

test: $(VENV)/.tools
	$(BIN)/pytest -q -n 2 -m "not (slow or system or realtime)"

# One process, at low priority, so that it can run beside system-test. It may stand still for seconds.
slow-test: $(VENV)/.tools
	nice -n 19 $(BIN)/pytest -q -m "slow and not (system or realtime)"

system-test: $(VENV)/.tools
	$(BIN)/pytest -q -m "system or realtime"

install-test: $(VENV)/.tools
	$(BIN)/pytest -q tests/install/version_ranges.py

lab-test: $(VENV)/.tools
	$(BIN)/pytest -q tests/deploy/compose_lab.py

cluster-test: $(VENV)/.tools
	$(BIN)/pytest -q tests/deploy/kubernetes_cluster.py

accuracy: $(VENV)/.product
	$(if $(FOOTAGE),,$(error Give FOOTAGE=DIR; docs/benchmarks.md says what goes in it))
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m scorecard --footage "$(FOOTAGE)" --seed $(SEED) $(CARDS)

bench: $(VENV)/.tools
	$(BIN)/python -m benchmarks.speed files start lock

bench-all: $(VENV)/.tools
	$(BIN)/python -m benchmarks.speed

docs: $(VENV)/.tools
	$(BIN)/python -m docs.generate

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	touch $@

$(VENV)/.tools: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable '.[dev]'
	touch $@
