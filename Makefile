PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
BUILD_INPUTS := pyproject.toml setup.py $(shell find yatchew_sm -name '*.pyx' -o -name '*.pxd' -o -name '*.h')
# One process for each core, so BLAS needs no threads of its own.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto
SANITIZERS := -fsanitize=address,undefined
COMMA := ,

define install
@echo "Compiling the C kernels, then installing the dependencies into $(VENV): a few minutes."
$(BIN)/python -m pip install --editable ".[$(1)]"
endef

.PHONY: demo test test-slow lint sanitize speed speed-guards path-length simulations size \
  groups dependence dependence-speed mixed glm glm-speed repair repair-speed clean

demo: $(VENV)/demo-ready
	$(BIN)/python docs/examples/demo.py demo_output

test: $(VENV)/test-ready
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/peers-ready
	$(PYTEST) -m slow

lint: $(VENV)/test-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

# Builds a separate copy with bounds checks, ASan and UBSan. Needs GCC on Linux.
# CPython's own flags include -fwrapv, which would hide signed overflow from UBSan.
sanitize: $(VENV)/test-ready
	rm -rf build/sanitize && mkdir -p build/sanitize/source
	cp -R yatchew_sm setup.py pyproject.toml MANIFEST.in README.md LICENSE build/sanitize/source
	CC=gcc YATCHEW_SM_CHECKED=1 LDFLAGS="$(SANITIZERS)" \
	  CFLAGS="$(SANITIZERS) -fno-sanitize-recover=all -fno-wrapv -g" \
	  $(BIN)/python -m pip install --quiet --no-deps --target build/sanitize/site build/sanitize/source
	cp -R tests pyproject.toml build/sanitize/site
	cd build/sanitize/site && PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0 \
	  LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so.6)" \
	  $(BIN)/python -m pytest --capture=sys tests/ordering tests/linearity/test_yatchew.py \
	  tests/linearity/test_wide_designs.py tests/dependence/test_definition.py

speed: $(VENV)/peers-ready
	$(BIN)/python benchmarks/speed.py

speed-guards: $(VENV)/test-ready
	$(BIN)/python benchmarks/speed_guards.py

path-length: $(VENV)/test-ready
	$(BIN)/python benchmarks/path_length.py

simulations: $(VENV)/test-ready
	$(BIN)/python benchmarks/size_and_power.py

size: $(VENV)/test-ready
	$(BIN)/python benchmarks/size.py

groups: $(VENV)/test-ready
	$(BIN)/python benchmarks/groups.py

dependence: $(VENV)/peers-ready
	$(BIN)/python -m pip install --quiet binsreg
	$(BIN)/python benchmarks/dependence.py

dependence-speed: $(VENV)/peers-ready
	$(BIN)/python benchmarks/dependence_speed.py

mixed: $(VENV)/peers-ready
	$(BIN)/python benchmarks/mixed.py

glm: $(VENV)/peers-ready
	$(BIN)/python benchmarks/glm.py

glm-speed: $(VENV)/test-ready
	$(BIN)/python benchmarks/glm_speed.py

repair: $(VENV)/peers-ready
	$(BIN)/python benchmarks/repair.py shapes settings real

repair-speed: $(VENV)/test-ready
	$(BIN)/python benchmarks/repair_speed.py

clean:
	rm -rf $(VENV) build dist demo_output *.egg-info
	find yatchew_sm -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Each extra holds the one before, so its install marks the earlier ones ready too.
$(VENV)/demo-ready: $(BUILD_INPUTS) | $(BIN)/python
	$(call install,plot)
	@touch $@

$(VENV)/test-ready: $(BUILD_INPUTS) | $(BIN)/python
	$(call install,test-quick$(COMMA)lint)
	@touch $@ $(VENV)/demo-ready

$(VENV)/peers-ready: $(BUILD_INPUTS) | $(BIN)/python
	$(call install,test$(COMMA)lint)
	@touch $@ $(VENV)/test-ready $(VENV)/demo-ready
