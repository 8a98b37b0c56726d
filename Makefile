PYTHON ?= python3
BIN := .venv/bin
NOTEBOOKS := $(addprefix docs/,$(wildcard notebooks/*.ipynb))

.PHONY: demo test test-all lint docs notebooks

demo: .venv/.installed
	$(BIN)/jaxrx demo

test: .venv/.installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

test-all: .venv/.installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(NOTEBOOKS) .venv/.installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/site
	@echo "Open build/site/index.html"

docs/notebooks/%.ipynb: notebooks/%.ipynb
	mkdir -p $(@D)
	cp $< $@

notebooks: .venv/.installed-dev
	$(BIN)/python notebooks/store_outputs.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed
