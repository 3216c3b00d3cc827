"""Random inputs: keyed streams, Sobol points and random fields."""
