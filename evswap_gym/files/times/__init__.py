"""From columns of text to instants and intervals."""
