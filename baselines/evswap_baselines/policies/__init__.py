"""The built-in policies, and the adapter through which any agent plays."""
