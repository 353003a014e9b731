PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Each worker takes a run of neighbouring tests, so that a file's models are mostly trained once.
WORKERS := -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-all lint docs experiment

demo: $(VENV)/.base
	$(BIN)/woperator demo

test: $(VENV)/.dev
	$(BIN)/pytest $(WORKERS)

# With napari. The panel's tests then fail, where `test` would skip them, if they cannot run.
test-all: $(VENV)/.dev $(VENV)/.napari
	WOPERATOR_REQUIRE_NAPARI=1 $(BIN)/pytest $(WORKERS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site, in site/. A broken link or a page left out of mkdocs.yml fails it.
docs: $(VENV)/.docs
	$(BIN)/mkdocs build

experiment: $(VENV)/.plot
	$(BIN)/python scripts/experiment.py

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.docs $(VENV)/.napari $(VENV)/.plot: $(VENV)/.%: $(VENV)/.base
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
