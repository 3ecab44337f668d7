PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses 2 --dist worksteal

.PHONY: demo quick test kernels oldest lint score bench soak

demo: .venv/.demo  ## A daemon, a synthetic market and the live page. TICKS=N ends it.
	$(BIN)/ngarch demo $(if $(TICKS),--ticks $(TICKS))

quick: kernels  ## The tests that need no process, browser or build.
	$(PYTEST) -m 'not (process or browser or build)'

test: kernels
	$(PYTEST)

kernels: .venv/.test  ## Compiles once, or each of pytest's workers would.
	$(BIN)/ngarch fit heston --ticks 1 >/dev/null

oldest:  ## A few of the tests, with each dependency at its lower bound.
	$(PYTHON) -m venv --clear build/oldest
	sed -n '/^dependencies/,/^]/s/^ *"\([a-z-]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > build/oldest/pins
	build/oldest/bin/pip install --quiet --constraint build/oldest/pins --editable . hypothesis psutil pytest
	build/oldest/bin/pytest tests/daemon/test_book.py tests/daemon/test_calendar.py \
		tests/daemon/test_prices.py tests/daemon/test_service_parts.py tests/surrogate/test_jit.py \
		tests/end_to_end/test_network.py

# mypy cannot follow pyproject's package-dir, so it reads the packages through links.
lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/src/ngarch
	ln -sf ../../../surrogate ../../../daemon ../../../replay build/src/ngarch/
	$(BIN)/mypy
	PYTHONPATH=build/src $(BIN)/lint-imports --no-cache

score: .venv/.test  ## Accuracy on real and made-up feeds. SHARED_DATA names the real ones.
	$(BIN)/python -m tests.score

bench: .venv/.test  ## Needs a quiet machine, for up to ten minutes.
	-$(BIN)/pip install --quiet --only-binary=:all: stochastic-rs
	$(BIN)/python -m tests.benchmarks

soak: .venv/.test
	$(BIN)/python -m tests.benchmarks.soak

EXTRAS.demo := [web]
EXTRAS.test := [test]
EXTRAS.lint := [test,lint]

.venv/.demo .venv/.test .venv/.lint: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.$(EXTRAS$(@F))'
	touch $@
