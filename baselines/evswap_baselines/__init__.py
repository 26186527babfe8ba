"""What can be computed exactly for a swap station: its optimum, simple rules, and any policy's gap."""

from evswap_baselines.approximation import approximate_policy
from evswap_baselines.catalogue import POLICY_NAMES, make_policy
from evswap_baselines.certificates import Certificate, Certificates, certify
from evswap_baselines.optimum import solve
from evswap_baselines.progress import show_progress
from evswap_baselines.regret import RegretMap, regret_map
from evswap_baselines.scoring import Score, compare, evaluate
from evswap_baselines.simulation import Estimate
from evswap_baselines.sizing import Sizing, StationSize, size_station
from evswap_baselines.solution import Period, Solution
from evswap_baselines.stepped import stepped_optimum

__all__ = [
    "POLICY_NAMES",
    "Certificate",
    "Certificates",
    "Estimate",
    "Period",
    "RegretMap",
    "Score",
    "Sizing",
    "Solution",
    "StationSize",
    "approximate_policy",
    "certify",
    "compare",
    "evaluate",
    "make_policy",
    "regret_map",
    "show_progress",
    "size_station",
    "solve",
    "stepped_optimum",
]
