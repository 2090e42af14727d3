VENV ?= .venv
BIN := $(VENV)/bin
CONSTRAINTS ?= constraints.txt
# Python compiles the modules that are imported, once. pip would compile them all, for a minute and 400 MB.
PIP_INSTALL := $(BIN)/pip install --quiet --no-compile --constraint $(CONSTRAINTS)
# tests/conftest.py puts the longest files first.
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

# PYTHON names another interpreter.
PYTHONS := $(or $(PYTHON),python3 python3.14 python3.13 python3.12 python3.11)
IS_SUPPORTED := -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 14))' 2>/dev/null

.PHONY: environment install demo test test-all lint bench bench-search

environment:
	@if [ -e $(BIN)/pip ]; then \
	  $(BIN)/python $(IS_SUPPORTED) && exit; \
	  echo "$(VENV) was not made with Python 3.11 to 3.14. Remove it, or name another folder with VENV=." >&2; exit 1; \
	fi; \
	for python in $(PYTHONS); do \
	  if $$python $(IS_SUPPORTED) && $$python -m ensurepip --version >/dev/null 2>&1; then \
	    echo "$$python -m venv $(VENV)"; exec $$python -m venv $(VENV); \
	  fi; \
	done; \
	echo "This needs Python 3.11 to 3.14 with its venv module, and found none among: $(PYTHONS)." >&2; \
	echo "Install one, or name it: make PYTHON=/path/to/python3.12" >&2; exit 1

$(VENV)/installed-core: pyproject.toml $(CONSTRAINTS) | environment
	$(PIP_INSTALL) --editable .
	touch $@

# The tests compare with LibEMG, of which they need only the files: see tests/support/oracle.py.
$(VENV)/installed: pyproject.toml $(CONSTRAINTS) | environment
	$(PIP_INSTALL) --editable ".[dev]"
	$(PIP_INSTALL) --no-deps --upgrade --target $(VENV)/oracle libemg librosa
	touch $@ $(VENV)/installed-core

install: $(VENV)/installed

demo: $(VENV)/installed-core
	$(BIN)/emg-tune demo

test: install
	$(PYTEST) -m "not slow"

test-all: test
	$(PYTEST) -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

bench: install
	$(BIN)/python -m benchmarks.run

bench-search: install
	$(BIN)/python -m benchmarks.run search
