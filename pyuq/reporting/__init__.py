"""A run's report: one HTML page, or its main table as CSV or LaTeX."""
