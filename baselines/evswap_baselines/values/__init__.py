"""Exact values that explain a score: the model as arrays, a policy's own values, and where it loses."""
