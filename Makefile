# Each target installs what it needs into .venv, or beside it. Only Python 3.11 or later is assumed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := -m pip install --quiet --disable-pip-version-check
INSTALL := $(BIN)/python $(PIP)
PYTEST := $(BIN)/python -m pytest -q
ARRAY_TESTS := tests/arrays/test_torch.py tests/arrays/test_jax.py
WORKERS ?= auto
MAIN_TESTS := -n $(WORKERS) --maxprocesses 4 -m "not arrays and not mpi" $(addprefix --ignore ,$(ARRAY_TESTS) tests/mpi)
# The tests that lean hardest on each dependency. Only these meet the oldest PyLops, which PyProximal cannot import.
QUICK_TESTS := tests/test_dependencies.py tests/operators/linalg/test_quasi_definite.py \
	$(addprefix tests/operators/bridges/test_,changing_operators.py every_operator.py neighbours.py) \
	tests/opsplit/engines/test_agreement.py

# The lowest versions have no wheels for a new Python, and the newest have none for an old one.
first-found = $(shell for v in $(1); do python$$v -c "" 2>/dev/null && echo python$$v && exit; done; echo $(PYTHON))
OLDEST_PYTHON ?= $(call first-found,3.11 3.12)
NEWEST_PYTHON ?= $(call first-found,3.15 3.14 3.13 3.12)

.PHONY: demo test lint test-planted test-rules test-arrays test-mpi test-versions test-lowest test-lowest-quick test-lowest-mpi test-newest docs benchmark clean
.PRECIOUS: $(VENV)/extra-%

demo: $(VENV)/extra-demo
	$(BIN)/opsplit demo

test: lint
	$(PYTEST) $(MAIN_TESTS)

lint: $(VENV)/extra-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Six thousand random problems with planted answers, in about twenty-five minutes.
test-planted: $(VENV)/extra-test
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.planted 5000
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.planted 1000 1000000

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

test-versions: test-lowest test-newest

test-lowest: $(VENV)-lowest-main/installed
	$(<D)/bin/python -m pytest -q $(MAIN_TESTS)

test-lowest-quick: $(VENV)-lowest-quick/installed
	$(<D)/bin/python -m pytest -q $(QUICK_TESTS)

test-lowest-mpi: $(VENV)-lowest-mpi/installed
	$(<D)/bin/mpiexec -n 1 $(<D)/bin/python -c "import pylops_mpi"
	$(<D)/bin/python -m pytest -q tests/mpi

# It upgrades every time, since "newest" changes while pyproject.toml does not.
test-newest:
	$(NEWEST_PYTHON) -m venv $(VENV)-newest
	$(VENV)-newest/bin/python $(PIP) --upgrade --upgrade-strategy eager --editable ".[test]"
	$(VENV)-newest/bin/python -m pytest -q $(MAIN_TESTS)

docs: $(VENV)/extra-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

benchmark: $(VENV)/extra-benchmark
	$(BIN)/python -m benchmarks $(if $(PROGRAMS)$(NETLIB),--programs $(PROGRAMS) $(NETLIB))

clean:
	rm -rf $(VENV) $(VENV)-lowest-* $(VENV)-newest build dist site *.egg-info .mypy_cache .pytest_cache .ruff_cache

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

# An environment holds the floors of some extras, and what else its tests need.
EXTRAS_main := test
EXTRAS_quick := fast proofs plot wavelets
EXTRAS_mpi := fast mpi
ALSO_quick := pytest
ALSO_mpi := pytest mpich

$(VENV)-lowest-%/installed: pyproject.toml tests/floors.py
	$(OLDEST_PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python tests/floors.py $(EXTRAS_$*) > $(@D)/floors.txt
	$(@D)/bin/python $(PIP) --no-compile --editable . --requirement $(@D)/floors.txt $(ALSO_$*)
	@touch $@

# Installs into one environment must not overlap.
.NOTPARALLEL:
