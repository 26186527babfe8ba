"""``plan``: a table of targets for a station as it is built, with known charging times, one bay and a queue."""
