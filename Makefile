PYTHON ?= python3
BIN := .venv/bin
# The tests leave the executed notebooks here, so that the site need not run them again.
export EXECUTED_NOTEBOOKS := $(CURDIR)/docs/notebooks
NOTEBOOKS := $(addprefix docs/,$(wildcard notebooks/*.ipynb))

.PHONY: demo test lint docs

demo: .venv/.installed
	$(BIN)/jaxrx demo

test: .venv/.installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(NOTEBOOKS) .venv/.installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/site
	@echo "Open build/site/index.html"

docs/notebooks/%.ipynb: notebooks/%.ipynb $(shell find jaxrx -name '*.py') | .venv/.installed-dev
	$(BIN)/pytest -q tests/notebooks -k $*

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed
