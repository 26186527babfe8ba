"""Playing an agent: the plain loop that defines its score, the faster paths, and the checks that let them be used."""
