PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo lint test benchmark

install: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

demo: install
	$(BIN)/codedcache demo

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The Kafka tests mostly wait, so more processes than cores still pays.
test: lint
	$(BIN)/pytest --numprocesses 3 --dist loadfile

benchmark: install
	$(BIN)/python -m benchmarks
