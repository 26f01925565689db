# Each target installs what it needs into .venv. Only Python 3.11 or later is assumed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
PYTEST := $(BIN)/python -m pytest -q
ARRAY_TESTS := tests/arrays/test_torch.py tests/arrays/test_jax.py

.PHONY: demo test lint test-planted test-rules test-arrays test-mpi docs benchmark clean
.PRECIOUS: $(VENV)/extra-%

demo: $(VENV)/extra-demo
	$(BIN)/opsplit demo

test: lint
	$(PYTEST) -n auto --maxprocesses 4 -m "not arrays and not mpi" $(addprefix --ignore ,$(ARRAY_TESTS) tests/mpi)

lint: $(VENV)/extra-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Five thousand random problems with planted answers, in about twenty minutes.
test-planted: $(VENV)/extra-test
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.planted 5000

# Two thousand random update rules, whose worst cases are held against runs in NumPy, in about a quarter of an hour.
test-rules: $(VENV)/extra-test
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.random_rules 2000

# These two import first, so that a broken install fails and is not skipped.
test-arrays: $(VENV)/with-arrays
	$(BIN)/python -c "import jax, torch"
	JAX_PLATFORMS=cpu $(PYTEST) -n 2 $(ARRAY_TESTS)
	JAX_PLATFORMS=cpu $(PYTEST) tests/test_docs.py tests/released -m arrays

test-mpi: $(VENV)/with-mpi
	$(BIN)/mpiexec -n 1 $(BIN)/python -c "import pylops_mpi"
	$(PYTEST) tests/mpi
	$(PYTEST) tests/test_docs.py tests/released -m mpi

docs: $(VENV)/extra-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

benchmark: $(VENV)/extra-benchmark
	$(BIN)/python -m benchmarks $(if $(PROGRAMS)$(NETLIB),--programs $(PROGRAMS) $(NETLIB))

clean:
	rm -rf $(VENV) build dist site *.egg-info .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	@$(PYTHON) -c "import sys; sys.exit(None if sys.version_info >= (3, 11) else 'opsplit needs Python 3.11 or later; name one, as in: make PYTHON=python3.12')"
	$(PYTHON) -m venv $(VENV)

$(VENV)/extra-%: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable ".[$*]"
	@touch $@

$(VENV)/with-arrays: $(VENV)/extra-test
	$(INSTALL) torch==2.13.0 jax
	@touch $@

$(VENV)/with-mpi: $(VENV)/extra-test $(VENV)/extra-mpi
	$(INSTALL) mpich
	@touch $@

# Installs into one environment must not overlap.
.NOTPARALLEL:
