PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
FOR_THE_DEMO := .venv/installed-for-the-demo
PIP_INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: help install demo test test-studies test-processes test-hosts test-wheel lint format bench constraints

help:
	@echo "make demo            install what the demo needs into .venv, simulate raw files and run the nightly flow"
	@echo "make install         install everything: torch, the libraries for a cluster, and the tools for tests"
	@echo "make test            run the quick tests; those of the pages need Chromium"
	@echo "make test-studies    run the slow tests that take each study from raw files to the registry, and upgrade"
	@echo "make test-processes  run the slow tests that kill, schedule and cluster; they need PostgreSQL"
	@echo "make test-hosts      run a night across network namespaces; it needs Linux, root and PostgreSQL"
	@echo "make test-wheel      run the demo, the pages and an example from a built wheel, without torch"
	@echo "make lint            ruff, mypy and the import layers"
	@echo "make format          let ruff reformat the code"
	@echo "make bench           run the benchmarks"
	@echo "make constraints     record the installed versions in constraints.txt"

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	@echo "Installing into .venv, which takes a few minutes the first time"
	$(PIP_INSTALL) --editable ".[deep,cluster,dev]"
	@touch $@ $(FOR_THE_DEMO)

# Python compiles what it imports, which is far less than what pip would.
$(FOR_THE_DEMO): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	@echo "Installing into .venv, which takes a minute or two the first time"
	$(PIP_INSTALL) --no-compile --editable .
	@touch $@

demo: $(FOR_THE_DEMO)
	$(BIN)/tickloom demo
	@echo "To put tickloom on your path: . $(BIN)/activate"

test: $(INSTALLED)
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(addprefix --ignore tests/,studies upgrade processes hosts)

# The longest file goes first, so that short ones keep both workers busy to the end.
test-studies: $(INSTALLED)
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder tests/upgrade tests/studies

test-processes: $(INSTALLED)
	$(BIN)/pytest --numprocesses 2 --dist loadfile tests/processes

test-hosts: $(INSTALLED)
	$(BIN)/pytest tests/hosts

test-wheel:
	PYTHON=$(PYTHON) .ci/wheel

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(INSTALLED)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks

constraints:
	{ echo "# The versions that the tests ran with. Written by: make constraints"; \
	  $(BIN)/python -m pip list --format freeze --exclude-editable --exclude pip | sed 's/+.*//'; } > constraints.txt
