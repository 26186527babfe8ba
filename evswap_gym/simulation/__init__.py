"""A scenario as arrays, and the compiled simulator that every env steps."""
