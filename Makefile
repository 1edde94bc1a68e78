PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e

.PHONY: demo install test test-slow test-alone test-containers faults partitions benchmark docs lint clean

demo: .venv/.installed  ## Watch it learn. Flags go in ARGS, as in: make demo ARGS="--port 9000"
	@exec $(BIN)/slicewise-sim demo $(ARGS)

install: .venv/.installed  ## Put the two commands in .venv/bin

test: .venv/.installed-dev
	$(BIN)/pytest -n 2 -m "not slow and not containers" $(ARGS)

test-slow: .venv/.installed-dev  ## Long runs, faults, the browser and fresh installs
	$(BIN)/pytest -n 2 --dist worksteal -m "slow and not alone" $(ARGS)

test-alone: .venv/.installed-dev  ## SLAs on real packets, in real time
	$(BIN)/pytest -m alone $(ARGS)

test-containers: .venv/.installed-dev  ## The image, the Compose files and partitions. Needs Docker.
	$(BIN)/pytest -m containers tests/containers $(ARGS)

faults: .venv/.installed-dev  ## 1,000 seeded faults on real servers, under a ledger
	$(BIN)/python -m tests.faults $(ARGS)

partitions: .venv/.installed-dev  ## 140 seeded partitions between containers, under the same ledger
	$(BIN)/python -m tests.faults --setups sentinel-hosts cluster-hosts --faults 140 $(ARGS)

benchmark: .venv/.installed  ## Speed and memory. Needs wrk.
	$(BIN)/python -m benchmarks $(ARGS)

docs: .venv/.installed  ## Write the parts of docs/reference that come from the code
	$(BIN)/python docs/generate.py

lint: .venv/.installed-dev  ## Needs luacheck
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	luacheck --quiet --no-color service benchmarks

clean:
	rm -rf .venv

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Slicewise needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Slicewise into .venv (once)…"
	@$(INSTALL) ".[plot]"
	@touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Slicewise and its test tools into .venv (once)…"
	@$(INSTALL) ".[dev]"
	@touch $@ .venv/.installed
