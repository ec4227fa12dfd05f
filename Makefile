# Each target first sets up .venv, and whatever that needs on a fresh Debian or Ubuntu machine.
#
#     make demo        the built-in example on 2 ranks, and its report
#     make test        the tests, in one process and under MPI
#     make lint        ruff and mypy
#     make docs        the manual as a site, in site/
#     make benchmark   the benchmarks; ARGS="..." passes arguments
#
# PYTHON=python3.12 chooses the interpreter of a new .venv, and MPIEXEC=srun the launcher.

VENV ?= .venv
BIN := $(VENV)/bin
# An MPI library that was installed into the environment brings its own launcher.
MPIEXEC ?= $(firstword $(wildcard $(BIN)/mpiexec) mpiexec)
PYTEST := $(BIN)/python -m pytest -q
# Open MPI and MPICH both end a job after so many seconds.
MPI_TEST := MPIEXEC_TIMEOUT=600 $(MPIEXEC)

# Let Open MPI 4 and 5 start as root, and with more ranks than cores. Other libraries ignore these.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
export OMPI_MCA_rmaps_base_oversubscribe := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe

.PHONY: demo test test-serial test-mpi test-plain-numba lint docs benchmark
.NOTPARALLEL:
.PRECIOUS: $(VENV)/.has-%

demo: $(VENV)/.has-mpi
	$(MPIEXEC) -n 2 $(BIN)/python -m pylpt_mpi --overwrite
	$(BIN)/python -m pylpt_mpi report pylpt_output

# The slow tests that MPI will run are not run in one process too.
test: SERIAL := -k "not (any_ranks and (control or evolution or lpt or report or validation))"
test: test-serial test-mpi

# Two processes of one thread each.
test-serial: $(VENV)/.has-mpi $(VENV)/.has-test
	OMP_NUM_THREADS=1 $(PYTEST) -n 2 --dist worksteal $(SERIAL)

# Three ranks make uneven slabs, and four make 2 × 2 pencils. The finder is tried on 1 to 8.
test-mpi: $(VENV)/.has-mpi $(VENV)/.has-test
	$(MPI_TEST) -n 3 $(PYTEST) --only-mpi
	$(MPI_TEST) -n 4 $(PYTEST) --only-mpi tests/parallel tests/fft tests/particles \
		tests/evolution/test_decomposition.py tests/multistream/test_accuracy.py \
		tests/analysis/test_particles.py tests/reconstruction/test_moves.py \
		tests/multistream/test_pair_force.py
	$(MPI_TEST) -n 8 $(PYTEST) --only-mpi tests/haloes/test_finder.py

# The calls of kernels again, by the way that they take when the linker cannot be used.
test-plain-numba: $(VENV)/.has-mpi $(VENV)/.has-test
	PYLPT_PLAIN_NUMBA=1 OMP_NUM_THREADS=1 $(PYTEST) -n 2 --dist loadfile \
		tests/compiled/test_calls.py tests/compiled/test_lanes.py \
		tests/initial/test_gaussian.py tests/initial/test_generators.py

lint: $(VENV)/.has-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

docs: $(VENV)/.has-docs
	$(BIN)/mkdocs build

benchmark: $(VENV)/.has-mpi $(VENV)/.has-benchmark
	$(BIN)/python -m benchmarks $(ARGS)

$(VENV)/.has-%: setup.cfg
	sh scripts/setup.sh $(VENV) $*
	@touch $@
