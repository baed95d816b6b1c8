PYTHON ?= python3
BIN := .venv/bin
INSTALL := pip install --quiet --prefer-binary
LOWEST := .venv-lowest
WEB := pipelines/webmap
GDAL := .gdal
PORT ?= 8000
# These cover the main job, and need few other libraries as references.
LOWEST_TESTS ?= tests/formats tests/cli tests/ingest/live tests/cube/test_variables.py \
	tests/export/test_grib.py tests/plots/test_map.py

.PHONY: demo webmap test test-web test-gdal test-install test-lowest test-slurm lint lint-web \
	benchmark skill docs

demo: .venv/installed
	$(BIN)/gridmos demo --out demo

webmap: demo $(WEB)/node_modules/installed
	npm --prefix $(WEB) run --silent build
	ln -s ../../../demo/wind.zarr $(WEB)/dist/wind.zarr
	$(BIN)/python -m http.server $(PORT) --bind 127.0.0.1 --directory $(WEB)/dist

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2

test-web: .venv/installed-dev $(WEB)/node_modules/installed
	npm --prefix $(WEB) run --silent build
	$(BIN)/pytest -q -m web tests/web

test-gdal: .venv/installed-dev $(GDAL)/installed
	$(BIN)/pytest -q -m gdal tests/export

test-install: .venv/installed-dev
	$(BIN)/pytest -q -m install

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/gridmos demo --out $(LOWEST)/demo --overwrite --quiet
	$(LOWEST)/bin/pytest -q $(LOWEST_TESTS)

test-slurm: .venv/installed-dev
	$(BIN)/pytest -q -m slurm

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lint-web: $(WEB)/node_modules/installed
	npm --prefix $(WEB) run --silent lint

benchmark: .venv/installed-dev
	$(BIN)/python -m benchmarks.trained
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.verify

skill: .venv/installed-dev
	$(BIN)/python -m benchmarks.skill

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m $(INSTALL) --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m $(INSTALL) --editable ".[dev]"
	touch $@ .venv/installed

$(WEB)/node_modules/installed: $(WEB)/package.json
	cd $(WEB) && npm install
	touch $@

$(GDAL)/installed:
	rm -rf $(GDAL)
	micromamba create --yes --quiet --prefix ./$(GDAL) --channel conda-forge "libgdal-core>=3.12" \
		libgdal-netcdf libgdal-grib
	touch $@

$(LOWEST)/installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py >$(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m $(INSTALL) --constraint $(LOWEST)/pins.txt --editable ".[all]" \
		cfgrib pytest trustme zarr-cm
	touch $@
