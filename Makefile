PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# pip leaves compiled kernels behind when it removes a plain install. Their folder would hide an
# editable package of the default mode, but not one that is on the path.
EDITABLE := --config-settings editable_mode=compat --editable
# Each worker takes a run of neighbouring tests, so that a file's models are mostly trained once.
WORKERS := -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slow test-all lint docs experiment

demo: $(VENV)/.base
	$(BIN)/woperator demo

# The quick tests, which take under five minutes on two cores.
test: $(VENV)/.dev
	$(BIN)/pytest $(WORKERS) -m "not slow"

# The others, with napari. The panel's tests fail, rather than being skipped, if they cannot run.
test-slow: $(VENV)/.dev $(VENV)/.napari
	WOPERATOR_REQUIRE_NAPARI=1 $(BIN)/pytest $(WORKERS) -m slow

test-all: test test-slow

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
	$(BIN)/pip install --quiet $(EDITABLE) .
	touch $@

$(VENV)/.dev $(VENV)/.docs $(VENV)/.napari $(VENV)/.plot: $(VENV)/.%: $(VENV)/.base
	$(BIN)/pip install --quiet $(EDITABLE) ".[$*]"
	touch $@
