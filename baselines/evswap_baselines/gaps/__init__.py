"""What a cost is measured against, and the gap of each episode as it is played, with its log."""
