"""What a cost is measured against: the optima, the regrets of each step, and the intervals of their means."""
