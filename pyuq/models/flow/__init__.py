"""Incompressible flow past a rectangle."""
