# Every target makes its own venv. Commands run through the venv's scripts, or from inside it, so
# that they import the install and not the source tree.
PYTHON ?= python3
VENV ?= .venv
SEEDS ?= 2000
# The oldest that is allowed, the last of each later series, and one that mistook None for False.
CLICKS ?= 8.1.0 8.1.8 8.2.1 8.2.2 8.3.3 8.4.2
BIN := $(VENV)/bin
DIST := $(VENV)/dist
SOURCES := pyproject.toml setup.py tools/amalgamate.py MANIFEST.in \
	$(sort $(shell find lwshm -name __pycache__ -prune -o -type f -print))
EXPLORER := cd tests && $(abspath $(BIN))/python -m explorer
# Many tests spend their time waiting on other processes.
PYTEST := $(BIN)/pytest --quiet --numprocesses 3 --dist worksteal $(ARGS)
ASAN := $(abspath build/asan)
ASAN_TESTS := $(foreach name,garbage storms deaths contract structures bound_methods asyncio queues, \
	$(wildcard tests/*/test_$(name).py))

.PHONY: demo test lint bench paper explore bugs cpython differential soak asan picture dist-check wheels \
	compat clicks clean FORCE

demo: $(VENV)/installed
	$(BIN)/lwshm demo

test: $(VENV)/installed $(VENV)/tools
	cd $(VENV) && bin/python -c "import lwshm; assert lwshm.compiled, 'the build fell back'"
	$(PYTEST)
	LWSHM_PURE=1 $(PYTEST)

lint: $(VENV)/installed $(VENV)/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict lwshm

bench: $(VENV)/installed $(VENV)/tools
	$(BIN)/pip install --quiet faster-fifo lmdb loky pebble
	$(BIN)/python benchmarks/run.py $(ARGS)

paper: $(VENV)/installed $(VENV)/tools
	$(BIN)/python benchmarks/paper $(ARGS)

explore: $(VENV)/installed $(VENV)/tools
	$(EXPLORER) run mutex rwlock-wwr rwlock-wrr --preemptions 2 --deaths 1
	$(EXPLORER) run patient-pair patient-sleepers patient-saturated long-pair --preemptions 2 --deaths 1
	$(EXPLORER) run patient-timeout patient-default patient-queue-gives-up long-timeout \
		--preemptions 1 --exceptions 1
	$(EXPLORER) run patient-handler-timeout patient-handler-saturated-portable long-handler \
		--preemptions 1 --handlers 1
	$(EXPLORER) run --preemptions 4 --deaths 2 --seeds $(SEEDS)
	$(EXPLORER) run --preemptions 6 --timers 2 --cancels 1 --seeds $(SEEDS)
	$(EXPLORER) run --preemptions 5 --deaths 1 --stops 1 --timers 2 --exceptions 1 --handlers 1 \
		--seeds $(SEEDS)
	$(EXPLORER).structures run --preemptions 1 --deaths 1
	$(EXPLORER).structures run --preemptions 5 --deaths 2 --stops 1 --timers 2 --exceptions 1 \
		--handlers 1 --seeds $(SEEDS)
	$(EXPLORER).channels run --deaths 1
	$(EXPLORER).channels run unread audited wraps brim backlog worker --preemptions 1 --deaths 1
	$(EXPLORER).channels run swept-unread swept-and-reused --preemptions 1 --deaths 1
	$(EXPLORER).channels run --preemptions 6 --timers 2 --seeds $(SEEDS)
	$(EXPLORER).channels run --preemptions 5 --deaths 2 --stops 1 --timers 2 --exceptions 1 \
		--handlers 1 --seeds $(SEEDS)
	$(EXPLORER).records run --deaths 1
	$(EXPLORER).records run transfers-portable grows-undone-portable nested-portable \
		short-view-portable lost-short-view-portable add-gives-up-cut out-of-sight-cut --exceptions 1
	$(EXPLORER).records run --handlers 1
	$(EXPLORER).records run rolled-back out-of-sight lost-stale-witnesses --deaths 2
	$(EXPLORER).records run transfers undone grows witnesses mutex-runs rwlock-run-tried \
		--preemptions 1 --deaths 1
	$(EXPLORER).records run --preemptions 6 --timers 2 --seeds $(SEEDS)
	$(EXPLORER).records run --preemptions 5 --deaths 2 --stops 1 --timers 2 --exceptions 1 \
		--handlers 1 --seeds $(SEEDS)
	$(EXPLORER).keys lockstep
	$(EXPLORER).keys run --deaths 1
	$(EXPLORER).keys run --preemptions 1
	$(EXPLORER).keys run --stops 1
	$(EXPLORER).keys run --exceptions 1
	$(EXPLORER).keys run --handlers 1
	$(EXPLORER).keys run same-key evicted-alike overtaken waiter-portable forgotten --preemptions 2
	$(EXPLORER).keys run same-key evicted-alike dead-reader forgotten --preemptions 1 --deaths 1
	$(EXPLORER).keys run --preemptions 6 --timers 2 --seeds $(SEEDS)
	$(EXPLORER).keys run --preemptions 5 --deaths 2 --stops 1 --timers 2 --exceptions 1 \
		--handlers 1 --seeds $(SEEDS)

bugs: $(VENV)/installed $(VENV)/tools
	$(EXPLORER) bugs
	$(EXPLORER).structures bugs
	$(EXPLORER).channels bugs
	$(EXPLORER).records bugs
	$(EXPLORER).keys bugs

cpython: $(VENV)/installed $(VENV)/tools
	cd $(VENV) && for method in fork spawn forkserver; do \
		bin/python $(abspath tests/programs/cpython_cases.py) $$method || exit; done

differential: $(VENV)/installed $(VENV)/tools
	cd tests && $(abspath $(BIN))/python -m differential $(or $(ARGS),--seeds 100)

soak: $(VENV)/installed
	cd tests && $(abspath $(BIN))/python -m storm $(ARGS)

picture: $(VENV)/installed $(VENV)/tools
	$(BIN)/python tools/picture_of_top.py

dist-check: $(DIST)/built $(VENV)/tools
	$(BIN)/python tools/dist_check --dist $(DIST) $(ARGS)

wheels: $(DIST)/built $(VENV)/tools
	$(BIN)/python tools/dist_check/wheels.py --dist $(DIST) build/wheels $(ARGS)

compat: $(VENV)/installed $(VENV)/tools
	$(PYTEST) tools/compat

clicks: $(VENV)/installed $(VENV)/tools $(CLICKS:%=$(VENV)/click/%)
	for version in $(CLICKS); do echo "click $$version"; \
		PYTHONPATH=$(abspath $(VENV))/click/$$version $(PYTEST) tests/cli || exit; done

# Reports go to files, since the tests expect many of their processes to die unheard.
asan: $(ASAN)/installed
	rm -f $(ASAN)/report.*
	export LD_PRELOAD=$$($(CC) -print-file-name=libasan.so) PYTHONMALLOC=malloc LWSHM_PURE=0 \
		ASAN_OPTIONS=detect_leaks=0:quarantine_size_mb=16:log_path=$(ASAN)/report && \
	(cd $(ASAN) && venv/bin/python -c "import lwshm; assert lwshm.compiled, 'the build fell back'") && \
	$(ASAN)/venv/bin/pytest $(or $(ARGS),$(ASAN_TESTS)); \
	status=$$?; ! grep -sh "" $(ASAN)/report.* | grep . && exit $$status

clean:
	rm -rf $(VENV) build lwshm.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Changes when a source is added or removed or the flags differ, which no time stamp would show.
$(VENV)/inputs: export INPUTS = $(SOURCES) $(CFLAGS) $(LDFLAGS)
$(VENV)/inputs: FORCE | $(BIN)/python
	@echo "$$INPUTS" | cmp -s - $@ || echo "$$INPUTS" > $@

# The sdist, and the wheel from it. An old egg-info would add the files that it lists to the sdist.
# A wheel that fell back gets no stamp, so that the next run tries to compile again.
$(DIST)/built: $(SOURCES) $(VENV)/inputs
	@echo "Compiling lwshm; this takes a minute or two."
	rm -rf $(DIST) lwshm.egg-info && mkdir $(DIST)
	$(BIN)/pip install --quiet --no-compile build 'Cython>=3.1,<4' 'setuptools>=74'
	env -u LWSHM_PURE $(BIN)/pyproject-build --no-isolation --outdir $(DIST) > $(DIST)/log 2>&1 \
		|| ! cat $(DIST)/log
	@grep -B 20 "NOT compiled" $(DIST)/log || touch $@

$(VENV)/installed: $(DIST)/built
	$(BIN)/pip install --quiet --force-reinstall --no-deps $(DIST)/*.whl
	$(BIN)/pip install --quiet --no-compile $(DIST)/*.whl
	touch $@

$(VENV)/tools: requirements-dev.txt | $(BIN)/python
	$(BIN)/pip install --quiet -r $<
	touch $@

$(VENV)/click/%: | $(BIN)/python
	$(BIN)/pip install --quiet --no-deps --target $@ click==$*

$(ASAN)/venv/tools: requirements-dev.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet -r $<
	touch $@

# Built from a copy, so that its object files never mix with the ordinary build's.
$(ASAN)/installed: $(SOURCES) $(ASAN)/venv/tools
	rm -rf $(ASAN)/source && mkdir $(ASAN)/source
	cp -r --parents lwshm pyproject.toml setup.py tools/amalgamate.py README.md $(ASAN)/source
	env -u LWSHM_PURE CFLAGS="-O1 -fsanitize=address -fno-omit-frame-pointer" \
		LDFLAGS=-fsanitize=address $(ASAN)/venv/bin/pip install --quiet $(ASAN)/source
	touch $@
