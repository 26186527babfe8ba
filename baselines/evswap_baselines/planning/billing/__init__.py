"""The bill with peak charges and tiers, and the power limits that make it least."""
