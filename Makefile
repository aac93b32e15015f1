# Each target sets up what it needs in .venv.
PYTHON ?= python3
BOARD ?= pico
BIN := .venv/bin
READY := .venv/ready

.PHONY: demo test lint flash dist test-pico test-homeassistant test-pico2 test-esp32 bench soak soak-device-line fuzz docs clean

demo: $(READY)
	@$(BIN)/rtubridge demo

test: lint
	$(BIN)/pytest -n 3 --ignore tests/pico --ignore tests/pico2 --ignore tests/esp32

lint: $(READY)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

flash: $(READY)
	$(BIN)/rtubridge flash $(if $(filter file,$(origin BOARD)),,--board $(BOARD)) \
		$(if $(PORT),--port $(PORT)) $(if $(CONFIG),--config $(CONFIG))

dist: $(READY)
	$(BIN)/rtubridge dist dist/$(basename $(notdir $(BOARD))) --board $(BOARD) \
		$(if $(CONFIG),--config $(CONFIG))

test-pico: $(READY)-dev
	UF2="$(UF2)" $(BIN)/pytest -n 2 tests/pico

test-pico2: $(READY)-dev
	PICO2_UF2="$(UF2)" $(BIN)/pytest -n 2 tests/pico2

test-esp32: $(READY)-dev
	QEMU="$(QEMU)" BIN_IMAGE="$(BIN_IMAGE)" PSRAM_IMAGE="$(PSRAM_IMAGE)" $(BIN)/pytest tests/esp32

test-homeassistant: $(READY)-dev
	@test -n "$(HA_PYTHON)" || { echo "Give HA_PYTHON: a Python that has Home Assistant."; exit 2; }
	HA_PYTHON="$(HA_PYTHON)" $(BIN)/pytest tests/homeassistant

bench: $(READY)
	PYTHONPATH=tools $(BIN)/python -m bench "$(UF2)" $(if $(PEER),--peer "$(PEER)") $(ARGS)

soak: $(READY)-dev
	$(BIN)/python tests/soak/run.py $(ARGS)

soak-device-line: $(READY)-dev
	$(BIN)/python tests/soak/device_line/run.py $(ARGS)

fuzz: $(READY)-dev
	$(BIN)/pip install -q -e ".[fuzz]"
	$(BIN)/python tests/soak/fuzz.py $(ARGS)

docs: $(READY)
	$(BIN)/python tools/update_docs.py

clean:
	rm -rf .venv dist .mypy_cache .ruff_cache .pytest_cache .hypothesis

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q --disable-pip-version-check -e .
	@touch $@

$(READY)-dev: $(READY)
	$(BIN)/pip install -q --disable-pip-version-check -e ".[dev]"
	@touch $@
