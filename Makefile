# `make demo` and `make test` each do all set-up. Elsewhere than Linux, see the README.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint setup

demo: .venv/.installed
	@scripts/system-packages run
	$(BIN)/closedloop demo $(ARGS)

test: setup
	$(BIN)/pytest $(ARGS)

lint: .venv/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

setup: .venv/.installed
	@scripts/system-packages test

.venv/.installed: pyproject.toml constraints.txt
	@scripts/system-packages venv
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
