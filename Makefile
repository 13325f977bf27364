# Every target sets up what it needs in .venv. PYTHON=python3.12 chooses the interpreter.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test docs lint test-slurm bytecode

demo: .venv/with-base
	$(BIN)/due-sweep experiment=quickstart

# On two cores, the third process fills the time that tests spend waiting.
test: bytecode
	$(BIN)/python -m pytest --numprocesses 3 --dist loadfile

# Every page is read afresh, so that a warning fails each build and not only the first.
docs: .venv/with-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . build/manual
	@echo "Open build/manual/docs/index.html"

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Needs root, and Debian's slurm-wlm, munge and iproute2.
test-slurm: bytecode
	bash tests/with_slurm.sh $(BIN)/python -m pytest -m slurm tests/sweep/execution/test_slurm.py

# The tests start hundreds of processes, which should not each compile the source.
bytecode: .venv/with-test
	$(BIN)/python -m compileall -q due_core sweep

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/with-base: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

.venv/with-test: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[test]'
	@touch $@

.venv/with-docs: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[docs]'
	@touch $@

.venv/with-lint: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[gis,gurobi,lint]'
	@touch $@
