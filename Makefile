# Each target installs what it needs into $(VENV). Only Python 3.11 or later must be there already.
PYTHON ?= python3
VENV ?= .venv
# The MPI wheel to install. `make test MPI=` with a new VENV uses the mpiexec and library on PATH.
MPI ?= mpich
PROCESS_COUNTS ?= 2 3 5

export PATH := $(abspath $(VENV))/bin:$(PATH)
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
SLOW := paper plots verification solvers/test_time_in_media.py

.PHONY: run test test-serial test-mpi test-slow test-jobs test-docs test-openmpi test-slurm \
    test-install test-lowest lint docs figures gallery bench paper
.NOTPARALLEL:

run: $(VENV)/.has-plot
	mpiexec -n 2 $(BIN)/fracmpi solve inputs/h_shape_3d.toml -o h_shape_3d.h5 --force

test: test-serial
	$(MAKE) test-mpi PROCESS_COUNTS=2

test-serial: $(VENV)/.has-dev
	$(ONE_THREAD) $(PYTEST) -n 2 $(addprefix --ignore=tests/,mpi jobs docs slurm install $(SLOW))

test-slow: $(VENV)/.has-dev
	$(ONE_THREAD) $(PYTEST) -n 2 $(addprefix tests/,$(SLOW))
	$(MAKE) test-mpi PROCESS_COUNTS="3 5"

test-jobs: $(VENV)/.has-dev
	$(ONE_THREAD) $(PYTEST) -n 2 tests/jobs

test-docs: $(VENV)/.has-dev $(VENV)/.has-docs
	$(ONE_THREAD) $(PYTEST) tests/docs

# Every process runs pytest. Both launchers end a job that outlasts MPIEXEC_TIMEOUT seconds.
test-mpi: $(VENV)/.has-dev
	@for processes in $(PROCESS_COUNTS); do \
	    echo "tests/mpi on $$processes processes"; \
	    $(ONE_THREAD) MPIEXEC_TIMEOUT=600 mpiexec -n $$processes \
	        $(PYTEST) --with-mpi --color=no -p no:cacheprovider tests/mpi \
	        </dev/null || exit; \
	done

# Open MPI refuses root, and more processes than cores, unless it is told otherwise.
test-openmpi: export OMPI_ALLOW_RUN_AS_ROOT = 1
test-openmpi: export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM = 1
test-openmpi: export PRTE_MCA_rmaps_default_mapping_policy = :oversubscribe
test-openmpi: export OMPI_MCA_btl = self,sm
test-openmpi:
	$(MAKE) test-mpi VENV=.venv-openmpi MPI=openmpi
	PATH="$(CURDIR)/.venv-openmpi/bin:$$PATH" $(ONE_THREAD) python -m pytest -q tests/jobs

# One job runs under `srun --mpi=pmix`, which needs Open MPI.
test-slurm: $(VENV)/.has-dev
	$(MAKE) .venv-openmpi/.has-plot VENV=.venv-openmpi MPI=openmpi
	tests/slurm/with_slurm.sh $(PYTEST) tests/slurm

test-install: $(VENV)/.has-dev
	FRACMPI_TEST_INSTALL=1 $(PYTEST) tests/install/test_installed.py

test-lowest: $(VENV)/.has-dev
	FRACMPI_TEST_INSTALL=1 $(PYTEST) tests/install/test_lowest.py

lint: $(VENV)/.has-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# From nothing each time: Sphinx would not look again at a link on a page that has not changed.
docs: $(VENV)/.has-docs
	rm -rf build/docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning docs build/docs

figures: $(VENV)/.has-dev
	$(ONE_THREAD) PYTHONPATH=tests $(BIN)/python -m docs.figures $(PAGES)

gallery: $(VENV)/.has-plot
	$(BIN)/python -m benchmarks.gallery

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks

paper: $(VENV)/.has-plot
	$(BIN)/python -m benchmarks.paper

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[plot,$*]" $(MPI)
	@touch $@
