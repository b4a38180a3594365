"""Past tests, and the prior that they give the next one's lifts (empirical Bayes)."""
