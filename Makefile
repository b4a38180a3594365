# Each target installs what it needs into .venv.
BIN := .venv/bin
PORT := 8000

.PHONY: demo test test-long lint app bench site docs

demo: .venv/.core
	$(BIN)/priorzoo simulate cohort --replicates 20 --out runs/demo

test: .venv/.dev
	$(BIN)/pytest -q -n auto --dist worksteal -m "not long"

test-long: .venv/.dev
	$(BIN)/pytest -q -n auto --dist worksteal -m long

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

app: .venv/.app
	$(BIN)/priorzoo app

bench: .venv/.bench
	$(BIN)/python -m benchmarks

# Afresh, since Sphinx would not check an unchanged page's links to a heading that has changed.
site: .venv/.docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/site

docs: site
	$(BIN)/python -m http.server --bind 127.0.0.1 --directory build/site $(PORT)

$(BIN)/python:
	"$$(sh scripts/find-python.sh || echo false)" -m venv .venv

# Python compiles only the modules that are used, which is quicker, unless it may not keep the result.
LAZY := $(if $(PYTHONDONTWRITEBYTECODE),,--no-compile)

EXTRAS_core := .
EXTRAS_app := .[app]
EXTRAS_dev := .[app,cluster,dev]
EXTRAS_bench := .[app,cluster,bench]
EXTRAS_docs := .[docs]

.venv/.core .venv/.app .venv/.dev .venv/.bench .venv/.docs: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(LAZY) --editable '$(EXTRAS_$*)'
	touch $@
