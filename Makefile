# `make` installs everything into .venv; the other targets do that first if they need to.
PYTHON ?= $(shell command -v python3 || command -v python)
MPI ?= mpich
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --root-user-action=ignore
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal

.PHONY: install demo test test-long test-wheel validate lint docs pages benchmark figures

install: .venv/installed

.venv/environment: environment.yml
	"$(PYTHON)" tools/environment.py .venv $(MPI)
	touch $@

.venv/installed: pyproject.toml .venv/environment
	$(PIP) ./tools/own-dolfinx --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(PIP) --editable '.[$*]'
	touch $@

demo: .venv/installed
	$(BIN)/fe-swarm run fe_swarm/case/examples/channel.toml --out results/demo --overwrite
	$(BIN)/fe-swarm plot results/demo

test: .venv/installed-test
	$(PYTEST) -m 'not long and not slow'

test-long: .venv/installed-test
	$(PYTEST) -m 'long and not slow'

test-wheel: .venv/installed
	bash .ci/wheel

validate: .venv/installed-test
	$(BIN)/pytest -m slow

lint: .venv/installed-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict --config-file .mkdocs.yml

pages: .venv/installed-docs
	$(BIN)/python -m tools.pages

benchmark: .venv/installed-benchmark
	$(BIN)/python tests/benchmarks

figures: .venv/installed
	$(BIN)/python -m tools.figures
