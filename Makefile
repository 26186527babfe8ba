PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint speed leaderboard

demo: .venv/.installed  ## Train PPO on the paper's station and score it, in a new folder under runs/
	$(BIN)/evswap train

test: .venv/.installed
	$(BIN)/pytest -n 2

test-slow: .venv/.installed  ## The largest solves, and installing from a wheel and from git
	$(BIN)/pytest -m slow

lint: .venv/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

speed: .venv/.installed
	$(BIN)/python scripts/speed.py

leaderboard: .venv/.installed
	$(BIN)/evswap benchmark docs/leaderboard/benchmark.toml --out runs/leaderboard
	$(BIN)/python scripts/publish_leaderboard.py runs/leaderboard

.venv/.installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@
