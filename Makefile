PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow test-bounds test-lowest lint

demo: .venv/.installed
	$(BIN)/fedts demo

test: .venv/.dev-installed
	$(BIN)/pytest -n auto --maxprocesses 4 -m "not slow"

# They wait a good deal, so three at a time suit even two cores.
test-slow: .venv/.dev-installed
	$(BIN)/pytest -n 3 --maxschedchunk 1 -m slow --durations 10

# The kernels' own tests, and those that reach the other kernels through the model.
KERNEL_TESTS := tests/kernels tests/models/test_backbones.py tests/models/test_gate.py \
	tests/training/test_step.py

# numba's cache does not tell checked code from unchecked, so this pass has its own.
test-bounds: .venv/.dev-installed
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR="$(CURDIR)/.bounds_cache" \
		$(BIN)/pytest -m "not slow" $(KERNEL_TESTS)

# The lowest versions that pyproject.toml allows go in a folder that comes before .venv's own.
# The plugins that .venv lists for pytest need not be in those versions, so none is loaded.
# The tests that go through every country's holidays would add half as much time again.
LOWEST := .lowest_cache

test-lowest: $(LOWEST)/.installed
	PYTHONPATH="$(CURDIR):$(CURDIR)/$(LOWEST)" PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 \
		$(BIN)/pytest -m "not slow" -k "not in_every_country" \
		tests/data tests/test_forecaster.py tests/released

lint: .venv/.dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("fedts needs Python 3.11 or later: run make PYTHON=/path/to/python")'
	$(PYTHON) -m venv .venv

$(LOWEST)/.installed: tests/lowest.py .venv/.dev-installed
	rm -rf $(LOWEST) && mkdir $(LOWEST)
	$(BIN)/python -m tests.lowest > $(LOWEST)/requirements.txt
	$(BIN)/python -m pip install --quiet --no-compile --no-warn-conflicts --only-binary :all: \
		--target $(LOWEST) -r $(LOWEST)/requirements.txt
	@touch $@

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -c constraints.txt -e .
	@touch $@

.venv/.dev-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -c constraints.txt -e '.[dev]'
	@touch .venv/.installed $@
