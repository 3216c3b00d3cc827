"""One file per method: which samples to ask for, and when to stop."""
