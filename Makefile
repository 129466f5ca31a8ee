# Every target sets up what it needs in .venv. Choose the interpreter with `make PYTHON=python3.12 ...`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BENCHMARKS ?= speed cap_fits trust solvers joint_fits cube out_of_sample bermudan callable book simulation error_coverage

.PHONY: run test lint docs bench bench-release

run: $(VENV)/.has-plot
	$(BIN)/ql-levy-fp calibrate --sample --out model.json --report fit.html

test: $(VENV)/.has-test
	$(BIN)/pytest -n auto --maxprocesses 4 $(PYTEST_ARGS)

lint: $(VENV)/.has-test $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.has-docs
	$(BIN)/python -m scripts.make_reference

# PyFENG is under the GPL. It is a peer in one benchmark, and no dependency or extra of the package.
bench: $(VENV)/.has-plot
	$(BIN)/pip install --quiet --requirement benchmarks/requirements.txt
	@set -e; for name in $(BENCHMARKS); do \
		printf '\n== %s\n' $$name; OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.$$name; \
	done

# Against release c917a4d. Pick rows with, for example, `make bench-release ROWS="eur import"`.
bench-release: $(VENV)/.has-plot
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.release $(ROWS)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@
