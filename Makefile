PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-install test-slurm lint benchmark skill docs

demo: .venv/installed
	$(BIN)/gridmos demo --out demo

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2

test-install: .venv/installed-dev
	$(BIN)/pytest -q -m install

test-slurm: .venv/installed-dev
	$(BIN)/pytest -q -m slurm

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/installed-dev
	$(BIN)/python -m benchmarks.speed

skill: .venv/installed-dev
	$(BIN)/python -m benchmarks.skill

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed
