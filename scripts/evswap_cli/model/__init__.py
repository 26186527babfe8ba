"""The commands on the paper's model, for both kinds of user: scenarios, solve and reproduce."""
