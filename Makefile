# Needs only python3 (3.11 to 3.14) and make.
PYTHON ?= python3
BIN := .venv/bin
# Tests that need root, a browser or minutes are left out, unless SLOW=1.
SELECT := $(if $(SLOW),,-m "not slow")

INSTALL := $(PYTHON) scripts/install.py $(if $(NO_UV),--no-uv)

.PHONY: install demo test lint reference constraints python-version

install: .venv/installed

python-version:
	@$(PYTHON) -c 'import sys; (3, 11) <= sys.version_info < (3, 15) or sys.exit("coverlab needs Python 3.11 to 3.14: try make PYTHON=python3.12")'

# coverlab with the development tools.
.venv/installed: pyproject.toml constraints.txt | python-version
	@$(INSTALL) --extra dev
	@touch $@ .venv/usable

# coverlab alone. Compiling every module in advance would take longer than the demo.
.venv/usable: pyproject.toml constraints.txt | python-version
	@PYTHONDONTWRITEBYTECODE= $(INSTALL)
	@touch $@

demo: .venv/usable
	@echo "Running the demo. The first time, most of the wait is for the solvers to be compiled."
	@PYTHONDONTWRITEBYTECODE= $(BIN)/coverlab run demo
	@echo; echo "To use the commands above, first run: source .venv/bin/activate"

test: install
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist loadgroup $(SELECT)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual's pages on commands, keys and the Python interface.
reference: install
	$(BIN)/python scripts/reference.py

# Pins what is installed now. Not on Linux arm64, which would lose the pin of embreex.
constraints:
	$(BIN)/pip list --format freeze --exclude coverlab --exclude pip --exclude setuptools > constraints.txt
