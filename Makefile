# Each target makes the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
C_SOURCES := $(wildcard cocadask/kernels/c/*)
INSTALLER ?= $(BIN)/python -m pip install --quiet
# Tests start many processes, which should find their bytecode cached. They differ much in
# length, so a worker that has finished takes some from another.
PYTEST := OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest \
	--numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: demo quick test lint docs sanitize wheel-check benchmark faults
.PHONY: slurm hosts lower-bounds

demo: $(VENV)/.with-all
	$(BIN)/cocadask demo

quick: $(VENV)/.with-test
	$(PYTEST) -m "not slow" -rfE

test: $(VENV)/.with-test
	$(PYTEST)

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.with-dev
	$(BIN)/sphinx-build --fail-on-warning --quiet --fresh-env docs build/docs

sanitize: $(VENV)/.with-test
	.ci/sanitize $(BIN)/python

wheel-check:
	.ci/wheel-check $(PYTHON)

benchmark: $(VENV)/.with-benchmark
	$(BIN)/python -m benchmarks $(SUITES)

.PHONY: fuzz
fuzz: $(VENV)/.with-test
	$(PYTEST) tests/readers -m hypothesis --hypothesis-profile long

faults: $(VENV)/.with-all
	$(BIN)/python -m benchmarks.faults

slurm: $(VENV)/.with-test
	.ci/with-slurm $(BIN)/pytest tests/runtime/test_slurm.py

hosts: $(VENV)/.with-test
	OPENBLAS_NUM_THREADS=1 .ci/hosts with $(BIN)/pytest -rsP tests/runtime/test_hosts.py

# The tests with the oldest release of each dependency that pyproject.toml admits.
LOWEST := $(VENV)-lowest
lower-bounds: | $(BIN)/python
	$(INSTALLER) uv
	$(BIN)/uv venv --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct --only-binary :all: \
		--extra all --output-file $(LOWEST)/bounds.txt pyproject.toml
	$(BIN)/uv pip install --python $(LOWEST) --constraint $(LOWEST)/bounds.txt --editable ".[test]"
	$(subst $(BIN),$(LOWEST)/bin,$(PYTEST)) $(TESTS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-all $(VENV)/.with-benchmark: $(VENV)/.with-%: pyproject.toml $(C_SOURCES) | $(BIN)/python
	$(INSTALLER) --editable ".[$*]"
	touch $@

# s3fs takes only a few versions of botocore, and moto would bring the newest. pip then searches for
# minutes and gives up. So s3fs comes first, and moto has to accept the botocore that it chose.
$(VENV)/.with-test: $(VENV)/.with-all
$(VENV)/.with-dev: $(VENV)/.with-test
$(VENV)/.with-test $(VENV)/.with-dev: $(VENV)/.with-%:
	$(BIN)/python -m pip freeze --exclude-editable | grep botocore== >$(VENV)/botocore.txt
	$(INSTALLER) --constraint $(VENV)/botocore.txt --editable ".[$*]"
	touch $@
