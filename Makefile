PYTHON ?= python3
BIN := .venv/bin

.PHONY: all test test-slow lint benchmarks docs

all: .venv/installed
	@$(BIN)/noisyop run

test: .venv/installed
	$(BIN)/pytest --numprocesses auto -m "not slow"

test-slow: .venv/installed
	$(BIN)/pytest --numprocesses auto -m slow

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed
	rm -rf build/source build/site && mkdir -p build/source
	cp -r README.md CONTRIBUTING.md LICENSE CITATION.cff docs examples build/source
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs build/source build/site
	@echo "The manual is build/site/index.html"

benchmarks: .venv/installed
	$(BIN)/pip install --quiet --editable ".[benchmarks]"
	$(BIN)/python benchmarks/run.py

.venv/installed: pyproject.toml
	@echo "Installing into .venv"
	@$(PYTHON) -m venv .venv
	@$(BIN)/pip install --quiet --editable ".[dev]"
	@$(BIN)/python -m compileall -q src # every job imports it, and an editable install skips this
	@touch $@
