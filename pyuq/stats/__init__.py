"""Statistics that know nothing of models: moments, level summaries, rates and bias."""
