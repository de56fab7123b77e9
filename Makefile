PYTHON ?= python3
BIN := .venv/bin

GUARD_TESTS := tests/control/safety
UNCOMPILED := -W ignore::RuntimeWarning -p support.quick_records

.PHONY: demo test quick lint bench coverage mutation

demo: .venv/base
	$(BIN)/armd demo

test: .venv/dev
	$(BIN)/python -m pytest -n 2

quick: .venv/dev
	$(BIN)/python -m pytest -m quick

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python -m pyright

bench: .venv/dev
	$(BIN)/python -m benchmarks

# Of the guard, the mode machine, braking and the gripper, with the compiler off.
coverage: .venv/dev
	NUMBA_DISABLE_JIT=1 $(BIN)/python -m coverage run -m pytest -q $(UNCOMPILED) $(GUARD_TESTS)
	$(BIN)/python -m coverage report

mutation: .venv/dev
	NUMBA_DISABLE_JIT=1 $(BIN)/python -m pytest -q $(UNCOMPILED) -s -p support.mutation $(GUARD_TESTS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/base
