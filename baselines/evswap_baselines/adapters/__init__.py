"""Playing any agent: what is known of it, the wrappers that it plays through, and its table of decisions."""
