PYTHON ?= python3
BIN := .venv/bin
# tests/conftest.py groups the tests, and puts the longest groups first.
PYTEST := $(BIN)/pytest -n 2 --dist loadgroup --no-loadscope-reorder

.PHONY: demo install test test-quick test-newest-ibm lint

demo: .venv/core.stamp
	$(BIN)/bvqpco run heat --out runs/demo

install: .venv/all.stamp

test: install
	$(PYTEST)

test-quick: install
	$(PYTEST) @tests/quick_files.txt

test-newest-ibm:
	PYTHON=$(PYTHON) bash .ci/newest-ibm

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/core.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install -c constraints.txt -e .
	touch $@

.venv/all.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install -c constraints.txt -e ".[all,dev]"
	touch $@ .venv/core.stamp
