# Each target sets up what it needs in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-all lint wheel paper bench clean

demo: $(VENV)/.has-plot ## Compile the SIR model and run its generated tests.
	$(BIN)/scm-dsl compile models/sir.scm -o build/demo
	$(BIN)/pytest -v build/demo/test_sir_sim.py

test: $(VENV)/.has-dev ## The test suite.
	$(BIN)/python -m compileall -q scm_dsl  # or each process that a test starts may compile it anew
	$(BIN)/pytest -q -n auto --dist loadfile

test-all: test ## The same, and then the slow tests.
	$(BIN)/pytest -q -n auto --dist worksteal -m slow

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: $(VENV)/.has-dev ## Build the wheel, and try it outside the checkout.
	bash .ci/try-wheel $(BIN)/python

paper: $(VENV)/.has-plot ## Reproduce the paper's table and figures.
	$(BIN)/python -m benchmarks.paper build/paper

bench: $(VENV)/.has-bench ## Speed beside the peers, and scale. Leave the machine quiet.
	$(BIN)/python -m benchmarks.speed

clean:
	rm -rf $(VENV) build dist .simulator_cache

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
