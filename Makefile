VENV ?= .venv
BIN := $(VENV)/bin
CONSTRAINTS ?= constraints.txt
EXTRAS ?= dev
# Python compiles the modules that are imported, once. pip would compile them all, for a minute and 400 MB.
PIP_INSTALL := $(BIN)/pip install --quiet --no-compile --constraint $(CONSTRAINTS)
# tests/conftest.py puts the longest files first.
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

# PYTHON names another interpreter.
PYTHONS := $(or $(PYTHON),python3 python3.14 python3.13 python3.12 python3.11)
IS_SUPPORTED := -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 14))' 2>/dev/null

.PHONY: environment install demo test test-all test-matrix test-oldest test-newest test-public-ray test-oldest-ray lint docs bench bench-search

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
	$(PIP_INSTALL) --editable ".[$(EXTRAS)]"
	$(PIP_INSTALL) --no-deps --upgrade --target $(VENV)/oracle libemg librosa
	touch $@ $(VENV)/installed-core

install: $(VENV)/installed

demo: $(VENV)/installed-core
	$(BIN)/emg-tune demo

test: install
	$(PYTEST) -m "not slow"

test-all: test
	$(PYTEST) -m slow

test-matrix: test-oldest test-newest test-public-ray

$(VENV)/oldest.txt: pyproject.toml | environment
	sed -n '/^dependencies/,/^dev =/p' $< | grep -oE '"[a-z0-9-]+(\[[a-z,]+\])?>=[0-9.]+' | sed 's/"//; s/\[.*\]//; s/>=/==/' >$@

# Every lower bound in pyproject.toml at once, and so NumPy 1, beside which LibEMG can be installed whole.
test-oldest: $(VENV)/oldest.txt
	$(MAKE) test-all VENV=$(VENV)/oldest PYTHON=$(or $(OLDEST_PYTHON),python3.11) CONSTRAINTS=$< EXTRAS=dev,libemg

# The latest release of everything, as it was when the environment was made.
test-newest:
	$(MAKE) test-all VENV=$(VENV)/newest PYTHON=$(or $(NEWEST_PYTHON),python3.14) CONSTRAINTS=/dev/null

test-public-ray: install
	EMG_TUNE_RAY_SHORTCUTS=0 $(PYTEST) -m slow

# The matrix's short form. This environment holds only the oldest Ray, and borrows the rest.
$(VENV)/oldest-ray/installed: $(VENV)/oldest.txt $(VENV)/installed
	$(BIN)/python -m venv --clear --without-pip $(@D)
	$(BIN)/python -c 'import site; print(f"import site; site.addsitedir({site.getsitepackages()[0]!r})")' \
	  >"$$(echo $(@D)/lib/*/site-packages)/borrowed.pth"
	$(@D)/bin/python -m pip install --quiet --no-compile --no-deps --ignore-installed --constraint $< ray
	touch $@

test-oldest-ray: $(VENV)/oldest-ray/installed
	$(<D)/bin/python -m pytest tests/tuner/execution/test_locality.py tests/tuner/remote/test_requirements.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# Any warning, such as a link that leads nowhere, fails the build. tests/test_site.py builds it likewise.
docs: install
	$(BIN)/python -m docs.generator
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --write-all docs build/docs

bench: install
	$(BIN)/python -m benchmarks.run

bench-search: install
	$(BIN)/python -m benchmarks.run search
