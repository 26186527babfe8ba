"""Reading users' price exports, tariffs and logs."""
