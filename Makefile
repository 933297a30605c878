PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
BUILD_INPUTS := pyproject.toml setup.py $(shell find yatchew_sm -name '*.pyx' -o -name '*.pxd' -o -name '*.h')
SANITIZERS := -fsanitize=address,undefined

.PHONY: demo test lint sanitize speed path-length simulations groups dependence dependence-speed \
  glm glm-speed repair repair-speed clean

demo: $(VENV)/demo-ready
	$(BIN)/python docs/examples/demo.py demo_output

test: $(VENV)/test-ready
	$(BIN)/python -m pytest

lint: $(VENV)/test-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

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
	  tests/dependence/test_definition.py

speed: $(VENV)/test-ready
	$(BIN)/python benchmarks/speed.py

path-length: $(VENV)/test-ready
	$(BIN)/python benchmarks/path_length.py

simulations: $(VENV)/test-ready
	$(BIN)/python benchmarks/size_and_power.py

groups: $(VENV)/test-ready
	$(BIN)/python benchmarks/groups.py

dependence: $(VENV)/test-ready
	$(BIN)/python -m pip install --quiet binsreg
	$(BIN)/python benchmarks/dependence.py

dependence-speed: $(VENV)/test-ready
	$(BIN)/python benchmarks/dependence_speed.py

glm: $(VENV)/test-ready
	$(BIN)/python benchmarks/glm.py

glm-speed: $(VENV)/test-ready
	$(BIN)/python benchmarks/glm_speed.py

repair: $(VENV)/test-ready
	$(BIN)/python benchmarks/repair.py shapes settings real

repair-speed: $(VENV)/test-ready
	$(BIN)/python benchmarks/repair_speed.py

clean:
	rm -rf $(VENV) build dist demo_output *.egg-info
	find yatchew_sm -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/demo-ready: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[plot]"
	touch $@

$(VENV)/test-ready: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test,lint]"
	touch $@ $(VENV)/demo-ready
