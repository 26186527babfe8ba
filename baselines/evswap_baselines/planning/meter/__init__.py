"""From the chargers' energy to a bill, by month and by part."""
