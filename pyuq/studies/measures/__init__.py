"""Measure-valued solutions (Lye)."""
