"""Stochastic oscillators, and their time averages."""
