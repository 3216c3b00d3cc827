"""Statistics of solves that already exist."""
