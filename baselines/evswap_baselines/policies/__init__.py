"""The built-in policies for one station."""
