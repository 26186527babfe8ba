"""``evswap report``: learning algorithms on the standard tasks, from the logs of their runs."""
