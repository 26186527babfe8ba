"""The exact optima: in continuous time, on a grid, and with the env's own steps."""
