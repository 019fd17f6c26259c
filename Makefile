# Each target sets up what it needs in .venv, given Python 3.11 or newer.
PYTHON ?= python3
# One process more than two cores, since tests of clusters and faults mostly wait.
PYTEST_ARGS ?= -n 3
BIN := .venv/bin
LOWEST := .venv/lowest
# The tests that lean hardest on other libraries, and take little time.
QUICK ?= tests/io/reading tests/io/exporting tests/cli/test_fit.py tests/report/test_page.py \
	tests/io/stores/test_format_1.py tests/compiling/test_signals.py \
	tests/cluster/test_paused.py tests/cluster/test_profiles.py \
	tests/io/stores/test_object_stores.py::test_simulated_data_goes_there_too
NEWEST := .venv/newest
# A version that uv finds or downloads, or the path of an interpreter.
NEWEST_PYTHON ?= 3.15
# Libraries that only tests use, and that are slow to build for a new Python. Their tests skip.
UNBUILT := cyvcf2 h5py
# Fits of each kind, and all that reads, stores and draws.
BROAD ?= tests/pipeline/test_tumours.py tests/pipeline/test_windows.py tests/cli tests/io \
	tests/report tests/compiling tests/cluster/test_paused.py -k 'not web_server'

PIP := $(BIN)/pip install --quiet --disable-pip-version-check
# uv is many times as quick, but only pip knows of a mirror or a proxy in pip's own settings.
install = $(BIN)/uv pip install --quiet --python .venv --editable '$(1)' \
	|| $(PIP) --editable '$(1)' && touch $@ .venv/package.stamp

# Without cached bytecode, each process that a test starts takes three times as long to import.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all test-lowest test-newest lint docs scoreboard clean

demo: .venv/package.stamp
	$(BIN)/mabs demo

test: .venv/dev.stamp
	$(BIN)/pytest -m 'not slow' $(PYTEST_ARGS)

test-all: .venv/dev.stamp
	$(BIN)/pytest $(PYTEST_ARGS)

# Each `name>=version` of pyproject.toml is installed as `name==version`.
test-lowest: .venv/dev.stamp
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	grep -oE '"[][[:alnum:],_.-]+>=[0-9.]+' pyproject.toml \
		| sed 's/"//; s/\[.*\]//; s/>=/==/' >$(LOWEST)/pins.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) \
		--constraints $(LOWEST)/pins.txt --editable '.[dev]'
	$(LOWEST)/bin/pytest $(PYTEST_ARGS) $(QUICK)

test-newest: | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(NEWEST_PYTHON) $(NEWEST)
	printf '%s\n' $(UNBUILT) >$(NEWEST)/unbuilt.txt
	$(BIN)/uv pip install --quiet --python $(NEWEST) \
		--excludes $(NEWEST)/unbuilt.txt --editable '.[dev]'
	$(NEWEST)/bin/pytest -m 'not slow' $(PYTEST_ARGS) $(BROAD)

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/docs.stamp
	PATH="$(abspath $(BIN)):$$PATH" NO_MKDOCS_2_WARNING=1 mkdocs build

# Fits every data set with a known answer. SCOREBOARD_ARGS=--help lists the options.
scoreboard: .venv/package.stamp
	$(BIN)/python -m workflows.scoreboard $(SCOREBOARD_ARGS)

clean:
	rm -rf .venv site .mypy_cache .pytest_cache .ruff_cache .hypothesis

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
		|| { echo "Python 3.11 or newer is needed: make PYTHON=/path/to/python" >&2; exit 1; }
	$(PYTHON) -m venv .venv
	$(PIP) uv

.venv/package.stamp: pyproject.toml | $(BIN)/uv
	$(call install,.)

.venv/dev.stamp .venv/docs.stamp: .venv/%.stamp: pyproject.toml | $(BIN)/uv
	$(call install,.[$*])
