PYTHON ?= python3
BIN := .venv/bin
# tests/conftest.py groups the tests, and puts the longest groups first.
PYTEST := $(BIN)/pytest -n 2 --dist loadgroup --no-loadscope-reorder

.PHONY: demo docs install test test-quick test-newest-ibm lint

# Without noise, so that it needs no extra and ends in seconds.
demo: .venv/core.stamp
	$(BIN)/bvqpco run block-on-qpu --device lightning-shots --set mitigation.methods=none \
		--out runs/demo-block

install: .venv/all.stamp

# Always from nothing, since Sphinx would not notice a changed docstring or a deleted page.
docs: .venv/docs.stamp
	rm -rf site build/doctrees
	$(BIN)/python -m sphinx --fail-on-warning --quiet --doctree-dir build/doctrees docs site
	@echo "Open site/index.html"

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

.venv/docs.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install -c constraints.txt -e ".[docs]"
	touch $@ .venv/core.stamp

.venv/all.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install -c constraints.txt -e ".[all,dev,docs]"
	touch $@ .venv/core.stamp .venv/docs.stamp
