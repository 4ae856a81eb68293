# `make demo` and `make test` need only Python 3.11+, make and a C compiler.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
C_SOURCES := csrc/mws.h $(wildcard csrc/*/*.[ch])
BUILD_INPUTS := pyproject.toml setup.py csrc/build_ffi.py $(C_SOURCES)

.PHONY: demo pictures test lint sanitize package faults versions bench bench-scaling bench-graph bench-blocks \
	bench-warnings bench-quality bench-files bench-measure paper-table clean

demo: $(VENV)/.base
	$(BIN)/mws example demo --overwrite
	$(BIN)/mws segment demo/affinities.zarr demo/labels.tif --auto --preview demo/preview.png --overwrite

# The README's picture is the first row of the demo's preview.
pictures: demo $(VENV)/.test $(VENV)/.train
	$(BIN)/python -m tests.guide
	$(BIN)/python -c "import imagecodecs as c; p = c.imread('demo/preview.png'); \
		c.imwrite('docs/demo.png', p[: len(p) // 3], level=9)"

test: $(VENV)/.test
	$(BIN)/pytest -q -n 3 --dist loadfile $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# ---- Environments: each stamp stands for one set of extras ----

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.dev $(VENV)/.train $(VENV)/.waterz $(VENV)/.cc3d: $(VENV)/.%: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $(VENV)/.base $@ $(if $(filter dev,$*),$(VENV)/.test)

# ---- The C core on its own ----

C_FLAGS := -std=c11 -g -Wall -Wextra -Werror -ffp-contract=off -pthread -Icsrc
FLAGS_release := -O3
FLAGS_arm := -O3
FLAGS_address := -O1 -fsanitize=address,undefined -fno-sanitize-recover=all
FLAGS_thread := -O1 -fsanitize=thread

# The sanitizers of older compilers cannot start under the address randomisation of newer kernels.
FIXED_ADDRESSES := $(shell setarch -R true 2>/dev/null && echo setarch -R)

build/test-core-%: tests/csrc/test_core.c $(C_SOURCES)
	mkdir -p build
	$(CC) $(C_FLAGS) $(FLAGS_$*) $(filter %.c,$^) -o $@

.PRECIOUS: build/test-core-%
run-core-%: build/test-core-%
	$(FIXED_ADDRESSES) $<

sanitize: run-core-release run-core-address run-core-thread

# Builds a manylinux wheel from the sdist, and runs it outside the checkout.
package: $(VENV)/.dev
	rm -rf dist
	$(BIN)/python -m build --installer uv --outdir dist . >/dev/null
	PATH="$(abspath $(BIN)):$$PATH" auditwheel repair --wheel-dir dist dist/*.whl
	rm dist/*-linux_*.whl
	.ci/check-wheel $(BIN)/python dist/*.whl

# The tests on the lowest versions in pyproject.toml, and on the newest Python with the newest ones.
NEWEST_PYTHON ?= $(shell .ci/newest-python)
PYTHON_lowest = $(BIN)/python
PYTHON_newest = $(NEWEST_PYTHON)

versions: versions-lowest versions-newest

versions-%: $(VENV)/.dev
	rm -rf build/$*
	$(BIN)/uv venv --quiet --python $(PYTHON_$*) build/$*
	$(BIN)/uv pip install --quiet --python build/$*/bin/python --editable '.[test]' \
		--resolution $(if $(filter lowest,$*),lowest-direct,highest)
	build/$*/bin/pytest -q -n 2 --dist loadfile $(ARGS)

faults: $(VENV)/.test
	$(BIN)/python -m tests.faults.rounds $(ARGS)

# ---- Benchmarks: ARGS='--help' lists each one's options ----

bench: $(VENV)/.dev
	$(BIN)/python -m tests.benchmarks.speed $(ARGS)

bench-scaling: $(VENV)/.dev
	$(BIN)/python -m tests.benchmarks.scaling $(ARGS)

bench-files: $(VENV)/.dev
	$(BIN)/python -m tests.benchmarks.files $(ARGS)

bench-graph: $(VENV)/.dev
	$(BIN)/python -m tests.benchmarks.graph $(ARGS)

bench-measure: $(VENV)/.dev $(VENV)/.cc3d
	$(BIN)/python -m tests.benchmarks.measure $(ARGS)

bench-blocks: $(VENV)/.dev
	$(BIN)/python -m tests.benchmarks.blocks $(ARGS)

bench-warnings: $(VENV)/.dev
	$(BIN)/python -m tests.benchmarks.misreadings $(ARGS)

bench-quality: $(VENV)/.dev $(VENV)/.train $(VENV)/.waterz
	$(BIN)/python -m tests.benchmarks.quality $(ARGS)

paper-table: $(VENV)/.dev $(VENV)/.train
	$(BIN)/python -m tests.benchmarks.paper_table $(ARGS)

clean:
	rm -rf $(VENV) build dist demo *.egg-info mws_cli/core/*.so
