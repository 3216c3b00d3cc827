"""Sobol points and the Burgers problems (Halvorsen)."""
