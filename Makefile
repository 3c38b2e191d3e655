PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# Each process starts a Dask cluster of its own, so more would need much memory.
PYTEST = $(BIN)/python -m pytest --numprocesses 2 --dist loadfile

.PHONY: setup demo docs test test-slow test-all test-lowest kube-test lint clean peers benchmarks

setup: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
# An older environment has xgboost-cpu, whose files xgboost would overwrite.
	if $(BIN)/python -m pip show --quiet xgboost-cpu 2>/dev/null; then \
		$(BIN)/python -m pip uninstall --quiet --yes xgboost-cpu xgboost; \
	fi
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

demo: setup
	$(BIN)/itr simulate --scenario 4 --rows 120000 --features 10 --partitions 4 --out demo/cohort --overwrite
	$(BIN)/itr train demo/cohort --treatment treatment --outcome outcome --propensity randomized --out demo/model --overwrite
	$(BIN)/itr score demo/model demo/cohort --out demo/scores --overwrite

docs: setup
	$(BIN)/python docs/make_reference.py
	$(BIN)/mkdocs build --strict
	@echo "Open site/index.html. Its search works only when served: $(BIN)/mkdocs serve"

test: setup
	$(PYTEST) -m "not slow"

test-slow: setup
	$(PYTEST) -m slow

test-all: test test-slow

# With uv, since pip gives up on finding development tools that suit such old libraries.
test-lowest: VENV = .venv-lowest
test-lowest:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/python .ci/lowest-versions >$(VENV)/constraints.txt
	$(BIN)/uv pip install --quiet --python $(VENV) --constraint $(VENV)/constraints.txt --editable ".[dev]"
	$(PYTEST) -m "not slow"

# As root, on Debian. See docs/development.md.
kube-test: setup
	bash .ci/install-kube-tools
	bash .ci/install-chart-tools
	bash .ci/install-minio
# The first build can outlast the limit on one test. Each command has a limit of its own.
	$(BIN)/python -m pytest --verbose --override-ini faulthandler_timeout=0 tests/kube

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf $(VENV) demo build dist site

# EconML, CausalML, grf and the real tables, for the benchmarks alone.
peers: .venv-peers/.installed

.venv-peers/.installed: benchmarks/peers.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --requirement benchmarks/peers.txt
	micromamba create --quiet --yes --prefix $(CURDIR)/.venv-peers/grf --channel conda-forge r-grf=2.6.1
	touch $@

benchmarks: setup peers
	$(BIN)/python -m benchmarks.headlines
