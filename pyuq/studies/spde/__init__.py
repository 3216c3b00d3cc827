"""The stochastic heat and Dean–Kawasaki equations (Carhuancho Mantripp)."""
