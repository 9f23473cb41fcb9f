PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := pytest -q -n 2 --dist loadfile
TESTS ?= tests

# A few fits of each kind, and all that leans on pandas and formulaic.
QUICK := tests/data tests/formula tests/io tests/cli tests/compiling/test_fits.py \
	tests/models/test_input.py tests/models/test_invariance.py tests/models/test_twostep.py \
	tests/engine/test_both_ways.py

# The tests of whole programs, for which users get optimised code.
PROGRAMS := tests/engine tests/studies tests/models/test_chunked.py \
	tests/models/test_copula_selection.py tests/models/test_bayesian.py tests/models/test_sliced.py

# The newest Python that runs here. Name another with NEWEST_PYTHON=.
NEWEST_PYTHON ?= $(shell for name in $$(seq -f 'python3.%g' 20 -1 12) $(PYTHON); do \
	$$name -c '' 2>/dev/null && echo $$name && break; done)

.PHONY: demo test test-optimised test-oldest test-oldest-quick test-newest lint docs notebooks

demo: $(VENV)/examples.installed
	$(BIN)/jaxsel demo

test: lint docs
	$(BIN)/$(PYTEST) $(TESTS)

test-optimised: $(VENV)/dev.installed
	XLA_FLAGS= $(BIN)/$(PYTEST) $(PROGRAMS)

test-oldest: .venv-oldest/installed
	XLA_FLAGS= .venv-oldest/bin/$(PYTEST) $(TESTS)

test-oldest-quick: .venv-oldest/installed
	XLA_FLAGS= .venv-oldest/bin/$(PYTEST) $(QUICK)

test-newest:
	$(NEWEST_PYTHON) -m venv .venv-newest
	.venv-newest/bin/pip install --quiet --upgrade --upgrade-strategy eager --editable ".[test]"
	XLA_FLAGS= .venv-newest/bin/$(PYTEST) $(TESTS)

lint: $(VENV)/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/dev.installed
	$(BIN)/mkdocs build --quiet --strict

notebooks: $(VENV)/dev.installed
	$(BIN)/jupyter-execute --inplace notebooks/*.ipynb

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/%.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@

# Every dependency and extra at its floor. These versions have wheels for Python 3.11 and 3.12.
.venv-oldest/installed: pyproject.toml
	$(PYTHON) -m venv .venv-oldest
	grep -oE '"[a-z-]+>=[^"]+' $< | sed 's/"//; s/>=/==/' > .venv-oldest/floors.txt
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/floors.txt --editable ".[test]"
	touch $@
