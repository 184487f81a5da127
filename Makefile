PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# Tests run side by side, so each keeps to one thread.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
PYTEST := pytest -n auto --maxprocesses 4 --dist loadfile
CHECK_PYTHON := $(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit( \
	"cia-graph needs Python 3.11 or later, and $(PYTHON) is %d.%d. Name a newer one, as in: " \
	"make demo PYTHON=python3.11" % sys.version_info[:2])'

.PHONY: benchmark demo fuzz test test-quick test-lowest lint docs notebooks results

demo: .venv/.installed
	$(BIN)/cia-graph demo

test: .venv/.installed-dev
	$(ONE_THREAD) $(BIN)/$(PYTEST)

# Without the notebooks, the examples, and whatever is marked slow.
test-quick: .venv/.installed-dev
	$(ONE_THREAD) $(BIN)/$(PYTEST) -m "not slow" tests

# All the tests, on the lowest version of each dependency that pyproject.toml allows.
test-lowest: .venv-lowest/.installed
	$(ONE_THREAD) .venv-lowest/bin/$(PYTEST)

# The parsers on new random inputs, round after round, until one fails or the minutes are up.
MINUTES ?= 60
fuzz: .venv/.installed-dev
	end=$$(($$(date +%s) + 60 * $(MINUTES))); while [ $$(date +%s) -lt $$end ]; do \
		$(ONE_THREAD) HYPOTHESIS_PROFILE=fuzz $(BIN)/pytest -q -m fuzz tests || exit; done

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.installed-dev
	$(BIN)/mkdocs build --strict

# Runs the notebooks, and saves them with their outputs.
notebooks: .venv/.installed-dev
	$(BIN)/python -m scripts.manual.notebooks

# The working tree, the last release and the peers, in turns. It flags what has slowed by over 15%.
benchmark: .venv/.installed-dev
	$(PIP) -e ".[benchmark]"
	$(ONE_THREAD) $(BIN)/python -m scripts.benchmarks.routing --docs build/benchmark
	$(ONE_THREAD) $(BIN)/python -m scripts.benchmarks.through_time --docs build/benchmark --public

results: .venv/.installed-dev
	$(PIP) -e ".[benchmark]"
	$(BIN)/python -m scripts.manual.results

.venv/.installed: pyproject.toml constraints.txt
	@$(CHECK_PYTHON)
	$(PYTHON) -m venv .venv
	@echo "Installing into .venv; with PyTorch, this takes a few minutes."
	$(PIP) -e ".[all]"
	touch $@

.venv/.installed-dev: .venv/.installed
	$(PIP) -e ".[dev]"
	touch $@

.venv-lowest/.installed: pyproject.toml .ci/install-lowest
	@$(CHECK_PYTHON)
	$(PYTHON) -m venv .venv-lowest
	.ci/install-lowest .venv-lowest
	touch $@
