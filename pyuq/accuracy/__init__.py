"""The error model: what the samples say about an estimate's variance and its bias."""
