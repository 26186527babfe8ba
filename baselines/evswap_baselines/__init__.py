"""What can be computed exactly for a swap station: its optimum, simple rules, and any policy's gap."""

from evswap_baselines.planning.backtests import Backtest, PlanResult, backtest
from evswap_baselines.planning.bills import Bill, MonthBill, PeakCost, bill
from evswap_baselines.planning.sizing import Sizing, StationSize, size_station
from evswap_baselines.policies.approximation import approximate_policy
from evswap_baselines.running.progress import show_progress
from evswap_baselines.scoring.catalogue import POLICY_NAMES, make_policy
from evswap_baselines.scoring.episodes import Estimate
from evswap_baselines.scoring.regret import RegretMap, regret_map
from evswap_baselines.scoring.scores import Score, compare, evaluate
from evswap_baselines.scoring.suites import SuiteScore, evaluate_suite
from evswap_baselines.solvers.certificates import Certificate, Certificates, certify
from evswap_baselines.solvers.optimum import solve
from evswap_baselines.solvers.solution import Period, Solution
from evswap_baselines.solvers.stepped import stepped_optimum

__all__ = [
    "POLICY_NAMES",
    "Backtest",
    "Bill",
    "Certificate",
    "Certificates",
    "Estimate",
    "MonthBill",
    "PeakCost",
    "Period",
    "PlanResult",
    "RegretMap",
    "Score",
    "Sizing",
    "Solution",
    "StationSize",
    "SuiteScore",
    "approximate_policy",
    "backtest",
    "bill",
    "certify",
    "compare",
    "evaluate",
    "evaluate_suite",
    "make_policy",
    "regret_map",
    "show_progress",
    "size_station",
    "solve",
    "stepped_optimum",
]
