# Every target makes its own venv. Commands run through the venv's scripts, or from inside it, so
# that they import the install and not the source tree.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml setup.py $(wildcard lwshm/*.* lwshm/cli/*.py)

.PHONY: demo test lint bench clean

demo: $(VENV)/installed
	$(BIN)/lwshm demo

test: $(VENV)/installed $(VENV)/tools
	cd $(VENV) && bin/python -c "import lwshm; assert lwshm.compiled, 'the build fell back'"
	$(BIN)/pytest
	LWSHM_PURE=1 $(BIN)/pytest

lint: $(VENV)/installed $(VENV)/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict lwshm

bench: $(VENV)/installed $(VENV)/tools
	$(BIN)/python benchmarks/run.py $(ARGS)

clean:
	rm -rf $(VENV) build lwshm.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: $(SOURCES) | $(BIN)/python
	@echo "Compiling lwshm; this takes about a minute."
	env -u LWSHM_PURE $(BIN)/pip install --quiet .
	touch $@

$(VENV)/tools: requirements-dev.txt | $(BIN)/python
	$(BIN)/pip install --quiet -r $<
	touch $@
