# Each target sets up what it needs in $(VENV). For another Python:
#   make test PYTHON=python3.13 VENV=.venv-3.13
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BENCHMARKS ?= speed sweep own_loop networks posteriors

.PHONY: demo docs figures test test-slow test-install lint experiments quick-experiments benchmark

demo: $(VENV)/.base
	$(BIN)/python -m experiments.demo

# The manual, as a site that needs no server and no network.
docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build
	@echo "Open site/index.html"

figures: $(VENV)/.docs
	for name in means draws gallery front_pages; do $(BIN)/python -m experiments.figures.$$name || exit; done

test: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n auto --dist loadgroup -m "not slow"

# The tests that take long, the examples in the docs and docstrings, and the site with its notebooks.
test-slow: $(VENV)/.dev $(VENV)/.docs
	$(BIN)/python -m pytest -q -rsfE -n auto --dist loadgroup -m slow
	$(BIN)/python -m pytest -q -n auto --doctest-modules jaxsim

# The README, the first pages and the command, installed from a wheel and from git, outside the checkout.
test-install: $(VENV)/.dev
	bash .ci/install $(BIN)/python

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

experiments: $(VENV)/.bench
	$(BIN)/python -m experiments

quick-experiments: $(VENV)/.bench
	$(BIN)/python -m experiments --quick

benchmark: $(VENV)/.bench
	for name in $(BENCHMARKS); do $(BIN)/python -m experiments.benchmarks.$$name || exit; done

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.dev: $(VENV)/.base
	$(BIN)/python -m pip install -q -e '.[dev]'
	touch $@

$(VENV)/.docs: $(VENV)/.base
	$(BIN)/python -m pip install -q -e '.[docs]'
	touch $@

$(VENV)/.bench: $(VENV)/.dev
	$(BIN)/python -m pip install -q -e '.[dev,bench]'
	touch $@
