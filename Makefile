PYTHON ?= python3
SOLVER_TESTS := api/test_solve.py api/test_forms.py memory pipeline methods bounds search passes problem distance thinning
BIN := .venv/bin

.PHONY: help setup demo test test-oldest test-services lint bench

help:  ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-14s %s\n", $$1, $$2}' Makefile

setup: .venv/ready  ## Build .venv from the pinned versions

demo: setup  ## Select from a synthetic Census-sized table, write Delta and read it back
	$(BIN)/fmmd demo

test: setup  ## Run the tests: solver, Spark, Delta, a cluster, Spark Connect and the notebooks
	$(BIN)/pytest $(ARGS)

test-oldest: .venv-oldest/ready  ## Run the portable tests on Spark 3.5, Delta 3.3 and Runtime 15.4's libraries
	.venv-oldest/bin/pytest -m portable tests/api tests/spark tests/job tests/promises
	.venv-oldest/bin/pytest $(addprefix tests/,$(SOLVER_TESTS))

test-services: setup  ## Run jobs on a local S3 server and a standalone cluster; downloads 700 MB of jars
	$(BIN)/pip install --quiet -r requirements/services.txt
	$(BIN)/pytest tests/services $(ARGS)

lint: setup  ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: setup  ## Print the benchmark tables (about 80 minutes); SUITES="speed quality" runs some
	$(BIN)/pip install --quiet -r requirements/bench.txt
	$(BIN)/python -m benchmarks $(SUITES)

.venv/ready: requirements/dev.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	@echo "Building .venv. The first time, pyspark takes a few minutes."
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -r requirements/dev.txt --editable .
	@touch $@

# Needs Python 3.11: numpy 1.23.5 has no wheels for later ones.
.venv-oldest/ready: requirements/oldest.txt pyproject.toml
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/pip install --quiet -r requirements/oldest.txt --editable .
	@touch $@
