"""The commands for researchers: train, evaluate, benchmark and report."""
