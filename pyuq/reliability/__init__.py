"""Small failure probabilities: the search for where a model fails, and weighted samples there."""
