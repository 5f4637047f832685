PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs lowest

demo: .venv/.installed
	$(BIN)/daskextremes demo

test: .venv/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

lint: .venv/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/.installed-test
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs site
	@echo Open site/index.html

# The demo with every dependency at its lowest declared version, in an environment of its own.
lowest:
	$(PYTHON) -m venv --clear build/lowest
	$(PYTHON) pipelines/lowest.py > build/lowest/constraints.txt
	build/lowest/bin/pip install --quiet --disable-pip-version-check --only-binary numpy,scipy,netCDF4,h5py --constraint build/lowest/constraints.txt .
	cd build/lowest && bin/daskextremes demo

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed; name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

# The stamps are older than pyproject.toml whenever the dependencies may have changed.
.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/.installed-test: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[test]"
	touch .venv/.installed $@
