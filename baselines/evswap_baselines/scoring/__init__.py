"""A policy's cost, exact or simulated, beside the optimum."""
