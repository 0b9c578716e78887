# Each target sets up what it needs in .venv, at the tested versions.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
INSTALL := $(PIP) -c constraints.txt
TESTS ?= -n 2 --dist worksteal

.PHONY: demo test processors lint quick lowest

demo: $(VENV)/.demo
	$(BIN)/surrogate-multimodal demo

test: $(VENV)/.test
	$(BIN)/python -m pytest $(TESTS)

# The tests again with the rounding of other processors, on which no test may depend.
processors: $(VENV)/.test
	ATEN_CPU_CAPABILITY=default $(BIN)/python -m pytest $(TESTS)
	MKL_CBWR=COMPATIBLE $(BIN)/python -m pytest $(TESTS)

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

quick: $(VENV)/.test
	$(BIN)/python -m benchmarks quick --jobs 2

# The tests again, in an environment of its own with the oldest versions that pyproject.toml allows.
LOWEST ?= .venv-lowest
UV := $(LOWEST)/bin/uv --quiet pip

lowest:
	test -d $(LOWEST) || $(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check uv
	$(UV) compile pyproject.toml --python $(LOWEST) --resolution lowest-direct --no-deps \
		--extra dask --extra gest --extra openmdao --extra optuna --extra rdkit --upgrade --output-file $(LOWEST)/lowest.txt
	$(UV) install --python $(LOWEST) --constraint $(LOWEST)/lowest.txt --editable ".[test]"
	$(LOWEST)/bin/python -m pytest $(TESTS)

$(VENV)/.demo: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) -e .
	touch $@

$(VENV)/.test: $(VENV)/.demo
	$(INSTALL) -e ".[test,lint]"
	touch $@
