# `make` installs everything into .venv; the other targets do that first if they need to.
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal

.PHONY: install demo test test-long validate lint docs pages benchmark figures

install: .venv/installed

$(BIN)/python:
	"$$(sh .ci/find-python)" -m venv .venv || { rm -rf .venv; exit 1; }

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

demo: .venv/installed
	$(BIN)/fe-swarm run fe_swarm/case/examples/channel.toml --out results/demo --overwrite
	$(BIN)/fe-swarm plot results/demo

test: .venv/installed-test
	$(PYTEST) -m 'not long and not slow'

test-long: .venv/installed-test
	$(PYTEST) -m 'long and not slow'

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
