# Needs only python3 (3.11 or newer) and make.
PYTHON ?= python3
BIN := .venv/bin
# Tests that need root, a browser or minutes are left out, unless SLOW=1.
SELECT := $(if $(SLOW),,-m "not slow")

.PHONY: install demo test lint constraints

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("coverlab needs Python 3.11 or newer: try make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev]'
	@touch $@

demo: install
	$(BIN)/coverlab run demo
	@echo; echo "To type those commands, first: source .venv/bin/activate"

test: install
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist loadgroup $(SELECT)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Pins what is installed now.
constraints:
	$(BIN)/pip list --format freeze --exclude coverlab --exclude pip --exclude setuptools > constraints.txt
