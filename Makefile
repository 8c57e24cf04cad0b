PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# pip builds the core in an environment of its own; keeping the build folder saves recompiling.
EDITABLE := $(PIP) --config-settings build-dir=build/core --editable
CORE := CMakeLists.txt pyproject.toml $(shell find mccli/ext -type f ! -name '*.py*')

.PHONY: install demo pictures test lint emulation test-sanitized test-gpu test-portable test-packages clean

install: $(VENV)/installed

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade pip

$(VENV)/installed: $(CORE) | $(BIN)/python
	@echo "Building mccli. The first time takes a few minutes."
	$(EDITABLE) .
	@touch $@

$(VENV)/installed-dev: $(CORE) | $(BIN)/python
	$(EDITABLE) '.[dev]'
	@touch $@ $(VENV)/installed

demo: install
	@mkdir -p demo
	$(BIN)/python examples/make_example.py chair demo/chair.ply
	$(BIN)/mccli segment demo/chair.ply --preview demo/chair.png --overwrite
	$(BIN)/python examples/make_example.py town demo/town.laz
	$(BIN)/mccli segment demo/town.laz --classification --preview demo/town.png --overwrite
	$(BIN)/python examples/make_example.py building demo/building.ply
	$(BIN)/mccli segment demo/building.ply --preview demo/building.png --overwrite
	$(BIN)/python examples/make_example.py survey demo/tiles
	$(BIN)/mccli segment demo/tiles/ --tiles --classification --keep 7,9 --height --output-dir demo/classified/ --overwrite
	$(BIN)/mccli rasterize demo/classified/ --surface terrain --resolution 0.5 -o demo/dtm.tif --preview demo/dtm.png --overwrite
	@echo
	@echo "The results are in demo/, with their pictures chair.png, town.png, building.png and dtm.png."
	@echo "For your own scan: $(VENV)/bin/mccli segment scan.ply"
	@echo "There is a guide for each job in docs/guides/."

pictures: install
	$(BIN)/python examples/draw_manual.py

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test: lint emulation
	MCCLI_EMULATION=build/emulation OMP_NUM_THREADS=1 OMP_WAIT_POLICY=passive $(BIN)/pytest -n 2

# $(call emulate,FOLDER,SANITIZE) builds the CUDA kernels for the host.
define emulate
	$(BIN)/cmake -S tests/cuda_emulation -B $(1) -DSANITIZE=$(2) -DPython_EXECUTABLE=$(BIN)/python --log-level=WARNING
	$(BIN)/cmake --build $(1) --parallel 2
endef

emulation: $(VENV)/installed-dev
	$(call emulate,build/emulation,OFF)

test-sanitized: $(VENV)/installed-dev
	$(call emulate,build/emulation-asan,ON)
	MCCLI_EMULATION=build/emulation-asan ASAN_OPTIONS=detect_leaks=0 \
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	$(BIN)/pytest tests/core -k emulated-shuffled --capture=sys

test-gpu: $(VENV)/installed-dev
	$(BIN)/pytest -m gpu --require-gpu

test-portable: $(VENV)/installed-dev
	bash tests/portable/run $(BIN)

test-packages: $(VENV)/installed-dev
	$(BIN)/pytest -m packaging

clean:
	rm -rf build demo $(VENV)
