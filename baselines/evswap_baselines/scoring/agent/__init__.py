"""What a user hands in: what is known of an agent, its wrappers, its state, and how to call it."""
