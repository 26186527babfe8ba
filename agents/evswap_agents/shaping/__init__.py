"""Rewards that are easier to learn from, and that rank all policies as the true cost does.

The shaping is potential-based, less terms that have a mean of zero or that no policy can change. So over an episode the
expected shaped reward of every policy differs from its expected true reward by the same constant. Each potential comes
from the tariff, the demand and the charging times alone, and no solver is involved.
"""

# Env specs that were stored with a ShapedEnv name this module.
from evswap_agents.shaping.wrappers import ShapedEnv, ShapedVecEnv

__all__ = ["ShapedEnv", "ShapedVecEnv"]
