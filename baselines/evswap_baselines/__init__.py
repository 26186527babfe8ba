"""What can be computed exactly for swap stations: optima, bounds, simple rules, any policy's gap, and bills."""

from evswap_baselines.backtesting.backtests import Backtest, PlanResult, backtest
from evswap_baselines.networks.policies import NETWORK_POLICY_NAMES, NetworkPolicy
from evswap_baselines.networks.solution import NetworkSolution
from evswap_baselines.planning.views.bills import Bill, bill
from evswap_baselines.planning.views.plans import Plan, plan
from evswap_baselines.planning.views.replays import Replay, ReplayResult, replay
from evswap_baselines.planning.views.results import MonthBill, PeakCost, PlanFigures
from evswap_baselines.planning.views.sizing import Sizing, StationSize, size_station
from evswap_baselines.policies.approximation import approximate_policy
from evswap_baselines.policies.built_in import Policy
from evswap_baselines.policies.catalogue import POLICY_NAMES, make_policy
from evswap_baselines.reporting.reports import report
from evswap_baselines.reporting.results import Report, ReportSummary, TaskResult
from evswap_baselines.running.sampling import Estimate
from evswap_baselines.scoring.agent.team import Team
from evswap_baselines.scoring.parallel_record_gap import ParallelRecordGap
from evswap_baselines.scoring.record_gap import RecordGap, VectorRecordGap
from evswap_baselines.scoring.result.results import Score, SuiteScore
from evswap_baselines.scoring.scores import compare, evaluate
from evswap_baselines.scoring.suites import evaluate_suite
from evswap_baselines.solvers.certificates import Certificate, Certificates, certify
from evswap_baselines.solvers.solution import Solution, ThresholdPeriod
from evswap_baselines.solvers.stepped import stepped_optimum
from evswap_baselines.solving import solve
from evswap_baselines.values.policy_values import ExactValues, exact_values
from evswap_baselines.values.regret import RegretMap, regret_map
from evswap_baselines.values.tabular import TabularMDP, tabular_mdp
from evswap_gym import __version__ as __version__
from evswap_gym.base.waiting import show_progress

__all__ = [
    "NETWORK_POLICY_NAMES",
    "POLICY_NAMES",
    "Backtest",
    "Bill",
    "Certificate",
    "Certificates",
    "Estimate",
    "ExactValues",
    "MonthBill",
    "NetworkPolicy",
    "NetworkSolution",
    "ParallelRecordGap",
    "PeakCost",
    "Plan",
    "PlanFigures",
    "PlanResult",
    "Policy",
    "RecordGap",
    "RegretMap",
    "Replay",
    "ReplayResult",
    "Report",
    "ReportSummary",
    "Score",
    "Sizing",
    "Solution",
    "StationSize",
    "SuiteScore",
    "TabularMDP",
    "TaskResult",
    "Team",
    "ThresholdPeriod",
    "VectorRecordGap",
    "approximate_policy",
    "backtest",
    "bill",
    "certify",
    "compare",
    "evaluate",
    "evaluate_suite",
    "exact_values",
    "make_policy",
    "plan",
    "regret_map",
    "replay",
    "report",
    "show_progress",
    "size_station",
    "solve",
    "stepped_optimum",
    "tabular_mdp",
]
