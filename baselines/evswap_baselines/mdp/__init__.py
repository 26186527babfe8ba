"""The station as a Markov decision process: its states and transitions, one step backwards or
forwards, and how much work that is."""
