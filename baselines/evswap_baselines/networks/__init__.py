"""Solving networks: the Lagrangian lower bound, the exact optimum of small ones, and the built-in policies."""
