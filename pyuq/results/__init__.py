"""What the estimators return, and its files."""
