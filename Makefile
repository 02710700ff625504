PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: install serve test test-slow lint accuracy sweep bench bench-service paper bench-extra

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	$(BIN)/python -m motbounds.solvers.lattice.kernels
	$(BIN)/python -m motbounds.solvers.lp.iterative
	touch $@

# Options go in ARGS: make serve ARGS="--port 9000"
serve: $(INSTALLED)
	exec $(BIN)/motbounds serve $(ARGS)

test: $(INSTALLED)
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

test-slow: $(INSTALLED)
	$(BIN)/pytest --numprocesses 2 -m slow $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench-extra: $(INSTALLED)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[bench]"

bench: bench-extra
	$(BIN)/python -m benchmarks.term_sheets
	$(BIN)/python -m benchmarks.speed $(ARGS)
	$(BIN)/python -m benchmarks.lattice $(LATTICE_ARGS)

bench-service: $(INSTALLED)
	$(BIN)/python -m benchmarks.service $(ARGS)

paper: bench-extra
	$(BIN)/python -m benchmarks.paper $(ARGS)

accuracy: $(INSTALLED)
	$(BIN)/python -m benchmarks.accuracy $(ARGS)

sweep: $(INSTALLED)
	$(BIN)/python -m benchmarks.sweep $(ARGS)
