"""Many stations behind one pair of spaces: where they come from, what an agent sees of them, and their simulator."""
