"""A planner's questions, answered with the solvers."""
