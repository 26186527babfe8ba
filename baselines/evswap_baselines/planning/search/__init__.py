"""Finding the table with the lowest cost: its targets, its limits and its use of the sun."""
