# Needs only Python 3.11 or later, and make. `make PYTHON=python3.12` picks the interpreter.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
HAS_KIT4 := $(BIN)/python -c 'from polyeit_studies.datasets import kit4_cases as c; exit(not c())'
PUBLISHING := $(BIN)/python -m polyeit_studies.publishing
# In a folder of its own, so that no stored solve is reused.
AFRESH := scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && \
	$(BIN)/polyeit run paper --out "$$scratch/paper"
LAB_SETTINGS := .venv/share/jupyter/lab/settings/overrides.d

.PHONY: all paper kit4 setup test check record data lab bench

# Most stages use one core, so the two studies run side by side.
all: setup
	@$(MAKE) --no-print-directory -j 2 paper kit4
	@echo "The reports are in" results/*/index.html

paper: setup
	$(BIN)/polyeit run paper
	$(PUBLISHING) write results/paper results/paper-summary.json

kit4: setup
	@if $(HAS_KIT4); then \
		echo "$(BIN)/polyeit run kit4" && POLYEIT_PROGRESS=0 $(BIN)/polyeit run kit4 > /dev/null; \
	else \
		echo "No KIT4 data are at hand, so the kit4 study is left out. Get the public data with"; \
		echo "'make data', or set POLYEIT_DATA to a folder that holds kit4/datamat_*.mat."; \
	fi

setup: .venv/installed

test: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n 2

check: setup
	@$(AFRESH) && git show HEAD:results/paper-summary.json > "$$scratch/record.json" && \
		$(PUBLISHING) check "$$scratch/paper" "$$scratch/record.json"

# Renews all of results/ in git, as after an edit of a notebook. It needs the public data.
record: setup
	@$(AFRESH) && $(PUBLISHING) write "$$scratch/paper" results/paper-summary.json --all

data: setup
	$(BIN)/polyeit fetch

# The setting makes a double click open a .py file as a notebook.
lab: setup
	@mkdir -p $(LAB_SETTINGS)
	@echo '{"@jupyterlab/docmanager-extension:plugin": {"defaultViewers": {"python": "Jupytext Notebook"}}}' \
		> $(LAB_SETTINGS)/polyeit.json
	$(BIN)/jupyter lab notebooks

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "polyeit needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e .
	@touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e '.[$*]'
	@touch $@ .venv/installed
