name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        # The lowest that pyproject.toml allows, and the newest for which every dependency has wheels.
        python: ["3.12", "3.14"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 120
    steps:
      - name: Keep the line endings that tests compare
        run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - name: Install
        run: python -m pip install --editable ".[app,cluster,dev]"
      - name: Run a fit in the system's own encoding
        run: priorzoo fit insurance "quoted ~ product * years" --seed 1 --out results
      - name: Test
        run: python -m pytest -q -n auto --dist worksteal
        env:
          PYTHONUTF8: "1" # The tests read their own files as UTF-8.
      - name: Lint
        if: runner.os == 'Linux'
        run: ruff check . && ruff format --check . && mypy && lint-imports
