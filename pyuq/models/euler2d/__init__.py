"""The Euler equations in two dimensions."""
