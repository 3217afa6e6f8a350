# Each target sets up what it needs in .venv. Without make, see the README.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/installed
PYTEST := $(BIN)/python -m pytest
LOWEST := .venv/lowest
ORACLES := statsmodels mdit-py-plugins
# Python compiles each module once, on first use, in place of once in every kernel.
unexport PYTHONDONTWRITEBYTECODE
export OPENBLAS_NUM_THREADS := 1

.PHONY: book pdf test test-book test-release test-lowest lint install

book: $(READY)
	$(BIN)/meterbook build

pdf: $(READY)
	$(BIN)/meterbook build --pdf

test: $(READY)
	$(PYTEST) -n auto --dist worksteal -m "not release" --ignore tests/book

test-book: $(READY)
	$(PYTEST) tests/book

test-release: $(READY)
	$(PYTEST) -m release

# The oldest versions that pyproject.toml allows: first with only what `helpers` needs, then all.
test-lowest: $(READY)
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct pyproject.toml -o $(LOWEST)/pins.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) -c $(LOWEST)/pins.txt numpy scipy pytest $(ORACLES)
	$(LOWEST)/bin/python -m pytest -m "not release" tests/helpers
	$(BIN)/uv pip install --quiet --python $(LOWEST) -c $(LOWEST)/pins.txt --editable ".[test]"
	$(LOWEST)/bin/python -m pytest -m "not release or lowest" tests/meterbook tests/released tests/test_package.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml

install: $(READY)

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'Python 3.11 or later is needed: make PYTHON=/path/to/python')"
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@echo "Installing into .venv."
	$(BIN)/python -m pip install --quiet --constraint constraints.txt uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --constraint constraints.txt --editable ".[test]"
	touch $@
