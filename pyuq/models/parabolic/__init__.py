"""Parabolic equations that are driven by white noise."""
