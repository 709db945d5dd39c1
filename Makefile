PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-long lint docs

demo: $(VENV)/.installed
	$(BIN)/bridging run wave-1d --out out/demo --force
	@echo "The energy-transfer plot is $(CURDIR)/out/demo/energy.png"

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

test-long: $(VENV)/.installed-dev
	$(BIN)/pytest -m long -s

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-dev
	$(BIN)/python docs/case_reference.py
	$(BIN)/mkdocs build
	@echo "To read and search the site: $(BIN)/python -m http.server --bind 127.0.0.1 --directory out/site"

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed
