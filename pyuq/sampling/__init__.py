"""Runs blocks of samples, and merges their moments in index order."""
