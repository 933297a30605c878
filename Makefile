PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
WHEELHOUSE ?= wheelhouse
HEADERS := $(shell find yatchew_sm -name '*.h')
BUILD_INPUTS := pyproject.toml setup.py $(HEADERS) $(shell find yatchew_sm -name '*.pyx' -o -name '*.pxd')
# One process for each core, so BLAS needs no threads of its own.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto
SANITIZERS := -fsanitize=address,undefined
CLANG := CC=clang LDSHARED="clang -shared"
INSTALL := $(BIN)/python -m pip install --quiet
# lifelines asks for pandas 2. Its Cox model runs on pandas 3, which the other tests must keep.
LIFELINES := $(INSTALL) --no-deps lifelines autograd autograd-gamma
BENCHMARKS := $(patsubst benchmarks/%.py,%,$(shell grep -l __main__ benchmarks/*/*.py))

.PHONY: demo test test-slow lint docs sanitize test-clang test-plain-c test-arm64 wheel clean \
  $(BENCHMARKS)

demo: $(VENV)/built
	$(BIN)/python docs/examples/demo.py demo_output

test: $(VENV)/built $(VENV)/test-ready
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/built $(VENV)/peers-ready
	$(PYTEST) -m slow

lint: $(VENV)/test-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

docs: $(VENV)/built $(VENV)/docs-ready
	rm -rf build/docs docs/reference/generated
	$(BIN)/sphinx-build --fail-on-warning --keep-going --quiet docs build/docs
	@echo "Open build/docs/index.html"

# Tests a copy that has bounds checks, ASan and UBSan. Needs GCC on Linux.
# CPython's own flags include -fwrapv, which would hide signed overflow from UBSan.
sanitize: $(VENV)/test-ready
	CC=gcc YATCHEW_SM_CHECKED=1 LDFLAGS="$(SANITIZERS)" \
	  CFLAGS="$(SANITIZERS) -fno-sanitize-recover=all -fno-wrapv -g" \
	  bash .ci/check-build sanitize $(BIN)/python \
	  env PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0 \
	  LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so.6)" \
	  $(PYTEST) --capture=sys

test-clang: $(VENV)/test-ready
	$(CLANG) bash .ci/check-build clang $(BIN)/python env $(PYTEST)

# Forces the branches that MSVC compiles, and refuses what MSVC lacks: variable-length arrays,
# arithmetic on void pointers and statement expressions. Here `char` is unsigned, as on ARM Linux.
test-plain-c: $(VENV)/test-ready
	for header in $(HEADERS); do \
	  clang -std=c99 -pedantic-errors -DYS_PLAIN_C -fsyntax-only $$header || exit 1; done
	$(CLANG) CFLAGS="-DYS_PLAIN_C -funsigned-char -Werror=vla -Werror=pointer-arith -Werror=gnu" \
	  bash .ci/check-build plain-c $(BIN)/python env $(PYTEST)

test-arm64: $(VENV)/test-ready
	bash .ci/check-arm64 $(BIN)/python

# A manylinux wheel for $(PYTHON), built from the sdist. auditwheel works on Linux only.
wheel:
	rm -rf build/wheel
	$(PYTHON) -m venv build/wheel/tools
	build/wheel/tools/bin/pip install --quiet build auditwheel patchelf
	build/wheel/tools/bin/python -m build --outdir build/wheel/dist
	PATH="$(abspath build/wheel/tools/bin):$$PATH" \
	  auditwheel repair --wheel-dir "$(WHEELHOUSE)" build/wheel/dist/*.whl

# Each script in benchmarks/ is a target: make simulations/size ARGS="--share 0.1"
$(BENCHMARKS): $(VENV)/built $(VENV)/benchmarks-ready
	$(BIN)/python -m benchmarks.$(subst /,.,$@) $(ARGS)

clean:
	rm -rf $(VENV) build dist demo_output wheelhouse docs/reference/generated *.egg-info
	find yatchew_sm -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# The only rule that compiles the package. The rules below need pip 25.1, for --group.
$(VENV)/built: $(BUILD_INPUTS) | $(BIN)/python
	@echo "Compiling the C kernels, then installing the dependencies into $(VENV): a few minutes."
	$(INSTALL) "pip>=25.1" --editable ".[plot]"
	@touch $@

$(VENV)/test-ready: pyproject.toml | $(VENV)/built
	$(INSTALL) --group test-quick --group lint
	@touch $@

$(VENV)/peers-ready: pyproject.toml | $(VENV)/built
	$(INSTALL) --group test
	$(LIFELINES)
	@touch $@

$(VENV)/benchmarks-ready: pyproject.toml | $(VENV)/peers-ready
	$(INSTALL) --group benchmarks
	@touch $@

$(VENV)/docs-ready: pyproject.toml | $(VENV)/built
	$(INSTALL) --group docs
	@touch $@
