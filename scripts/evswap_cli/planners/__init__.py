"""The commands for planners: inspect, plan, replay, size, bill and backtest."""
