"""What comes of it: the score of a policy, or the log of a training run."""
