PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
INSTALLED := .venv/installed
LOWEST := .venv-lowest
GBS_RUN := $(BIN)/gbs run $(if $(filter all,$(CORES)),,--cores $(CORES))
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 8 --dist worksteal

.PHONY: run install test test-slow test-lowest lint docs paper bench

run: $(INSTALLED)
	$(GBS_RUN) config/config.yaml

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gbs needs Python 3.11 or newer: make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@echo 'Installing into .venv; the first time takes a few minutes.'
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable '.[test]'
	@# pip would use one core, and compile the libraries' own tests too.
	-@$(BIN)/python -m compileall -qq -j 0 -x '/tests/' .venv/lib
	touch $@

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakemake --lint

test: lint
	$(BIN)/python -m compileall -q gbs_core
	$(PYTEST) -m 'not slow'

test-slow: $(INSTALLED)
	$(BIN)/python -m compileall -q gbs_core
	$(PYTEST) -m slow

$(LOWEST)/installed: pyproject.toml tests/lowest/pins.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python tests/lowest/pins.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check --requirement $(LOWEST)/pins.txt --editable . pytest
	touch $@

# The lowest version that pyproject.toml allows of each dependency.
test-lowest: $(LOWEST)/installed
	OPENBLAS_NUM_THREADS=1 $(LOWEST)/bin/pytest -q tests/lowest/tiny_study.py tests/io/test_locks.py tests/test_jit.py

.venv/docs-installed: $(INSTALLED)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[docs]'
	touch $@

# Every warning, such as that of a broken link, is an error.
docs: .venv/docs-installed
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/site --doctree-dir build/doctrees . build/site
	@echo 'Open build/site/index.html'

paper: $(INSTALLED)
	$(GBS_RUN) config/paper-a.yaml
	$(GBS_RUN) config/paper-b.yaml
	$(BIN)/python -m benchmarks figures paper

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks speed all
