# Each target sets up what it needs in .venv. None needs R, a compiler or SuiteSparse, except `bench`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BENCHMARKS ?= lmer singular inference glmer many mixture doubly_stochastic

.PHONY: demo test lint vignettes docs bench clean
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

vignettes: $(VENV)/with-test
	$(BIN)/python -m vignettes.build

docs: $(VENV)/with-docs
	$(BIN)/mkdocs build --strict

bench: $(VENV)/with-bench
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit 1; done

clean:
	rm -rf $(VENV) build dist site

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/with-%: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
