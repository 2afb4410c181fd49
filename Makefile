# Every target sets up what it needs in .venv, given Python 3.11+, make and a C compiler.

PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
# The physical cores here, whatever OpenMP's variables tell nproc. Override it as in `make run RANKS=4`.
RANKS ?= $(shell lscpu -p=core,socket 2>/dev/null | grep -v '^\#' | sort -u | grep -c . \
	| awk -v n="$$(OMP_NUM_THREADS= OMP_THREAD_LIMIT= nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)" '{print ($$1 > 0 && $$1 < n) ? $$1 : n}')
SOURCES := setup.py $(wildcard csrc/*.[ch] csrc/*/*.[ch] bbgky_mpi/_backend/*.p[yx][xd])

.PHONY: run test lint sanitize manual gallery wheel build clean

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
	$(BIN)/lint-imports --no-cache

# A second copy of the package, built with the sanitizers. Python's own leaks are not of interest.
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
sanitize: $(VENV)/tested
	$(BIN)/python -m pip install --quiet 'setuptools>=77' Cython
	BBGKY_CFLAGS='-O1 -g1 $(SANITIZERS)' $(BIN)/python setup.py --quiet build --build-base build/sanitize \
		--build-lib build/sanitize/lib
	cd build/sanitize/lib && ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
		PYTHONPATH=$$PWD $(BIN)/python -m pytest -n $(RANKS) --capture=sys $(addprefix $(CURDIR)/tests/, \
		trajectories simulation/test_experiment.py simulation/test_correlated.py)

# The manual as a site, in build/manual. A broken link or equation is an error.
manual: $(VENV)/tested
	$(BIN)/python -m sphinx --quiet --fail-on-warning --doctree-dir build/doctrees docs build/manual

# Runs the commands on the manual's first page, and puts their pictures there.
GALLERY := $(shell sed -n 's/^    bbgky-mpi run \([^ ]*\) --plot$$/\1/p' docs/index.md)
gallery: build
	mkdir -p build/gallery
	cd build/gallery && for preset in $(GALLERY); do \
		$(BIN)/mpiexec -n $(RANKS) $(BIN)/python -m bbgky_mpi run $$preset --resume \
			--plot $(CURDIR)/docs/gallery/$$preset.png || exit; done

# One wheel in dist/, with OpenMP's library inside. It needs neither MPI nor the package itself here.
wheel: | $(BIN)/python
	$(BIN)/python -m pip install --quiet build auditwheel patchelf
	rm -rf build/wheel
	BBGKY_STABLE_ABI=1 $(BIN)/python -m build --outdir build/wheel
	PATH="$(BIN):$$PATH" $(BIN)/auditwheel repair --wheel-dir dist build/wheel/*.whl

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

# Installing the extras by name would compile the package again.
$(VENV)/tested: pyproject.toml | $(VENV)/built
	$(BIN)/python -m pip install --quiet $$($(BIN)/python -c "import tomllib; \
		extras = tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']; \
		print(*(need for name in ('test', 'mps', 'pulser', 'docs') for need in extras[name]))")
	touch $@

clean:
	rm -rf $(VENV) build dist *.egg-info bbgky_mpi/_backend/*.so
