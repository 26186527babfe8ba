"""A policy's cost, exact or simulated, beside the optimum. The folders follow the way of a policy through ``evaluate``:

``agent`` finds out what it is, ``playing`` plays it, ``measuring`` has what it is measured against, and ``result``
makes the score. The modules here are the public functions and wrappers.
"""
