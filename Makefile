# Each target builds the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint notebooks benchmark

demo: $(VENV)/with-core
	$(BIN)/gsqopt example example2 | $(BIN)/gsqopt verify -

test: $(VENV)/with-test
	$(BIN)/pytest -n auto

lint: $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: $(VENV)/with-course
	$(BIN)/jupytext --to ipynb formulations/*.py

benchmark: $(VENV)/with-peers
	$(BIN)/python -m compileall -q gsqopt
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter core,$*),,[$*])"
	touch $@
