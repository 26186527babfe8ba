PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint docs speed baselines leaderboard figures

demo: .venv/.installed  ## Train PPO on the paper's station and score it, in a new folder under runs/
	$(BIN)/evswap train

test: .venv/.installed  ## With one thread each, the two workers do not fight over the cores
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

test-slow: .venv/.installed  ## CONTRIBUTING.md says what these are
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[notebook,recipes]"
	$(BIN)/pytest -m slow

lint: .venv/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.installed  ## Build the manual into site/
	PATH=$(CURDIR)/$(BIN):$$PATH NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

speed: .venv/.installed
	$(BIN)/python scripts/speed.py

baselines: .venv/.installed  ## Train the baselines of the standard tasks, and put their summaries in the package
	$(BIN)/python scripts/train_baselines.py runs/baselines

BENCHMARKS := networks families benchmark regimes sac td3

leaderboard: .venv/.installed
	for name in $(BENCHMARKS); do $(BIN)/evswap benchmark docs/leaderboard/$$name.toml --out runs/leaderboard/$$name || exit; done
	$(BIN)/python scripts/publish_leaderboard.py $(BENCHMARKS:%=runs/leaderboard/%)

figures: .venv/.installed  ## Redraw the manual's pictures
	$(BIN)/evswap reproduce --out docs/paper --overwrite
	$(BIN)/python scripts/play_day.py docs/figures/render.png
	$(BIN)/evswap bill docs/example/depot.toml --plot docs/figures/example-bill.png
	$(BIN)/evswap backtest docs/example/month.toml --actual docs/example/made-up-real-time.csv --plot docs/figures/example-backtest.png
	run=$$(mktemp -d) && $(BIN)/evswap plan docs/example/depot.toml --csv $$run/table.csv --html docs/example/depot.html \
		&& $(BIN)/evswap plan docs/example/depot.toml --start 2025-03-17 --days 7 --plot docs/figures/example-plan.png \
		&& $(BIN)/evswap replay docs/example/depot.toml --start 2025-03-17 --days 7 --arrivals docs/example/made-up-swaps.csv --targets $$run/table.csv --plot docs/figures/example-replay.png \
		&& $(BIN)/python scripts/plain_ppo.py evswap/Premium-v0 --out $$run/plain-ppo \
		&& $(BIN)/evswap report $$run/plain-ppo --plot docs/figures/report.png && rm -r $$run
	$(BIN)/python scripts/animate_day.py docs/figures/day.gif
	$(BIN)/evswap solve network-10 --plot docs/figures/network.png
	$(BIN)/evswap solve spiky --plot docs/figures/spiky.png
	$(BIN)/evswap evaluate ppo:family hjb base-stock always-on --suite test --plot docs/figures/suite.png
	$(BIN)/evswap evaluate ppo hjb base-stock --scenario premium --plot docs/figures/comparison.png
	run=$$(mktemp -d) && $(BIN)/evswap train --out $$run && cp $$run/threshold.png docs/figures/ && rm -r $$run

.venv/.installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet $(PIP_FLAGS) -c constraints.txt -e ".[dev]"
	touch $@
