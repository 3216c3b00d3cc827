"""Runs a method: its stages, its limits, its checkpoints and its progress."""
