"""From what a user hands in to something that can play: what is known of an agent, its wrappers, and how to call it."""
