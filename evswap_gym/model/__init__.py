"""What a station is: the validated scenario, with its clock, schedules and charging distribution."""
