# Each target makes the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint wheel-check benchmark faults

demo: $(VENV)/.with-all
	$(BIN)/cocadask demo

# Tests run side by side and start hundreds of processes, which should find their bytecode cached.
test: $(VENV)/.with-test
	OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses auto --maxprocesses 4

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wheel-check:
	.ci/wheel-check $(PYTHON)

benchmark: $(VENV)/.with-benchmark
	$(BIN)/python -m benchmarks $(SUITES)

faults: $(VENV)/.with-all
	$(BIN)/python -m benchmarks.faults

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
