PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
INSTALLED := .venv/installed
GBS_RUN := $(BIN)/gbs run $(if $(filter all,$(CORES)),,--cores $(CORES))

.PHONY: run install test lint paper bench

run: $(INSTALLED)
	$(GBS_RUN) config/config.yaml

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gbs needs Python 3.11 or newer: make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@echo 'Installing into .venv; the first time takes a few minutes.'
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[test]'
	touch $@

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakemake --lint

test: lint
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 8 --dist worksteal

paper: $(INSTALLED)
	$(GBS_RUN) config/paper-a.yaml
	$(GBS_RUN) config/paper-b.yaml
	$(BIN)/python benchmarks/paper.py

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks
