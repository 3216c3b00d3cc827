"""Sparse polynomials that stand in for a solver, as control variates."""
