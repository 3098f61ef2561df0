# Each target sets up what it needs in .venv. None needs R, a compiler or SuiteSparse, except `bench`.
VENV ?= .venv
# On Windows, run make in Git Bash.
ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := $(VENV)/Scripts
export PYTHONUTF8 := 1
else
PYTHON ?= python3
BIN := $(VENV)/bin
endif
BENCHMARKS ?= lmer speed singular starts classes hard_designs inference checks follow_ups relations power glmer nonlinear families mmrm smooths trial related calibration crossed many reading mixture doubly_stochastic
# The UCI Combined Cycle Power Plant data as CSV, for the mixtures' benchmark.
POWER_PLANT ?=

.PHONY: demo test lint examples docs bench clean
.NOTPARALLEL:
.PRECIOUS: $(VENV)/with-%

demo: $(VENV)/installed
	$(BIN)/python -m rmixed fit sleepstudy "Reaction ~ Days + (Days | Subject)"

test: $(VENV)/with-test
	$(BIN)/python -m pytest -n auto $(PYTEST_ARGS)

lint: $(VENV)/with-test $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

examples: $(VENV)/with-test
	$(BIN)/python -m vignettes.build --jobs 2

docs: $(VENV)/with-docs
	$(BIN)/mkdocs build --strict

bench: $(BENCHMARKS:%=bench-%)

bench-mixture: OPTIONS += $(if $(POWER_PLANT),--power-plant $(POWER_PLANT))
bench-%: $(VENV)/with-bench
	$(BIN)/python -m benchmarks.$* $(OPTIONS)

clean:
	rm -rf $(VENV) build dist site

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/with-%: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
