"""What a station's own records hold: arrivals, counts, counters and charging times."""
