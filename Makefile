# Every target sets up what it needs in .venv, given Python 3.11+, make and a C compiler.

PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
# The physical cores here. Override it as in `make run RANKS=4`.
RANKS ?= $(shell lscpu -p=core,socket 2>/dev/null | grep -v '^\#' | sort -u | grep -c . \
	| awk -v n="$$(nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)" '{print ($$1 > 0 && $$1 < n) ? $$1 : n}')
SOURCES := setup.py $(wildcard csrc/*.[ch] csrc/*/*.[ch] bbgky_mpi/_backend/*.p[yx][xd])

.PHONY: run test lint build clean

# A second `make run` finds the result complete, or continues an interrupted one.
run: build
	$(BIN)/mpiexec -n $(RANKS) $(BIN)/python -m bbgky_mpi run penning217 --resume
	$(BIN)/python -m bbgky_mpi plot penning217.h5

test: $(VENV)/tested
	$(BIN)/python -m pytest -n $(RANKS) $(ARGS)

lint: $(VENV)/tested
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

build: $(VENV)/built

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[mpich]'
	touch $@ $(VENV)/built

# After an edit of the C or Cython, compile only what changed.
$(VENV)/built: $(SOURCES) | $(VENV)/installed
	@test $@ -nt "$$(ls -t $(SOURCES) | head -n 1)" || { \
		$(BIN)/python -m pip install --quiet 'setuptools>=77' Cython && \
		$(BIN)/python setup.py --quiet build_ext --inplace; }
	@touch $@

$(VENV)/tested: pyproject.toml | $(VENV)/built
	$(BIN)/python -m pip install --quiet $$($(BIN)/python -c "import tomllib; \
		extras = tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']; \
		print(*extras['test'], *extras['mps'])")
	touch $@

clean:
	rm -rf $(VENV) build dist *.egg-info bbgky_mpi/_backend/*.so
