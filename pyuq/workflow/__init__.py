"""The engine of the workflow: a study's schema, its jobs, and their resources."""
