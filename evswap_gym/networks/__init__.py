"""The task of ``EVSwapNetwork-v0``: stations that share a power limit, what an agent sees of them, and the grants."""
