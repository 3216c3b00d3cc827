"""Keeps every solve, so that none is made twice, and lists those that a user must make."""
