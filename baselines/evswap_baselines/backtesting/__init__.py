"""Backtests: what each way of planning would have cost on prices that it had not seen."""
