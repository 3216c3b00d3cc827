"""Time averages of correlated signals."""
